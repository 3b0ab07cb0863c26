// Before `npm pack`: puts the injectors, the probers and debugpy, with its licence, into prebuilt/.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { shipped } from '../src/base/package.js';
import { readSettings } from '../src/base/settings.js';
import { injectorBinary } from '../src/injector/binary.js';
import { proberBinary } from '../src/runtimes/go/prober.js';
import { debugpyArtifact, debugpyVersions, readBundle } from '../src/runtimes/python/debugpy.js';
import { architectures } from '../src/toolchain/artifact.js';
import { Cache } from '../src/toolchain/cache.js';
import { toolchainFor } from '../src/toolchain/toolchain.js';

const toolchain = toolchainFor(readSettings(process.env), (message) => console.error(`${message}…`));
const prebuilt = new Cache(shipped('prebuilt'));
rmSync(prebuilt.folder, { recursive: true, force: true });
mkdirSync(prebuilt.folder);

for (const artifact of [
  ...architectures.map(injectorBinary),
  ...architectures.map(proberBinary),
  ...debugpyVersions.map(debugpyArtifact),
]) {
  const content = await toolchain.cache.get(artifact, toolchain);
  await prebuilt.store(artifact, content);
  for (const [name, text] of Object.entries(artifact.name === 'debugpy' ? readBundle(content).notices : {})) {
    writeFileSync(join(prebuilt.folder, `debugpy-${artifact.version}-${basename(name)}`), text);
  }
}
