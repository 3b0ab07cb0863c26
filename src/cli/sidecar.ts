import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { z } from 'zod';
import { sha256 } from '../base/bytes.js';
import { shipped, version } from '../base/package.js';
import type { Outcome } from '../base/protocol.js';
import { readSettings } from '../base/settings.js';
import { lines } from '../base/text.js';
import { tarOf, type Files } from '../docker/archive.js';
import { buildImage } from '../docker/images.js';
import { runtimes } from '../runtimes/index.js';
import { architectureFor } from '../toolchain/artifact.js';
import { toolchainFor } from '../toolchain/toolchain.js';
import { composeLine } from './compose-line.js';
import { withProgress } from './output.js';
import { everything } from './setup.js';

const IMAGE = 'dockpry-sidecar';

function addFolder(files: Files, from: string, to: string): void {
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    if (entry.isDirectory() && entry.name !== 'node_modules')
      addFolder(files, join(from, entry.name), `${to}/${entry.name}`);
    else if (entry.isFile() && !/\.(?:map|d\.[cm]?ts|node)$/.test(entry.name))
      files[`${to}/${entry.name}`] = readFileSync(join(from, entry.name));
  }
}

function locate(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(folder)) return realpathSync(folder);
  return dirname(from) === from ? undefined : locate(name, dirname(from));
}

/** Copies the installed dependencies, however they were laid out, so that the build needs no registry. */
function addDependencies(files: Files): void {
  const placed = new Map<string, string>();
  const queue = [{ from: shipped(), to: 'app' }];
  for (const { from, to } of queue) {
    const manifest = z
      .object({ dependencies: z.record(z.string(), z.string()).default({}) })
      .parse(JSON.parse(readFileSync(join(from, 'package.json'), 'utf8')));
    for (const name of Object.keys(manifest.dependencies)) {
      const source = locate(name, from);
      const holders = to
        .split('/node_modules/')
        .map((_, depth, parts) => `${parts.slice(0, depth + 1).join('/node_modules/')}/node_modules/${name}`);
      const visible = holders.findLast((holder) => placed.has(holder));
      if (!source || placed.get(visible ?? '') === source) continue;
      const target = (visible ? holders.at(-1) : holders[0]) ?? '';
      placed.set(target, source);
      addFolder(files, source, target);
      queue.push({ from: source, to: target });
    }
  }
}

export const buildSidecar = (base: string): Promise<Outcome> =>
  withProgress(async (progress) => {
    const toolchain = toolchainFor(readSettings(process.env), progress);
    const engine = await toolchain.engine();
    const files: Files = {
      Dockerfile: readFileSync(shipped('containers', 'Dockerfile')),
      'app/package.json': readFileSync(shipped('package.json')),
    };
    const architecture = architectureFor(engine);
    const tools = runtimes.flatMap((runtime) => runtime.debugger?.tools?.(architecture) ?? []);
    for (const artifact of [...everything(architecture), ...tools]) {
      const content = await toolchain.cache.get(artifact, toolchain);
      Object.assign(files, {
        [`app/prebuilt/${artifact.file}`]: content,
        [`app/prebuilt/${artifact.file}.sha256`]: sha256(content),
      });
    }
    for (const folder of ['dist', 'containers']) addFolder(files, shipped(folder), `app/${folder}`);
    addDependencies(files);

    progress(`Building ${IMAGE}`);
    await buildImage(engine, { t: IMAGE, buildargs: { BASE: base } }, Readable.from([await tarOf(files)]));
    const { start, found, warning } = await composeLine();
    const command = `${start} up -d dockpry`;
    const text = lines(
      `Built ${IMAGE} (dockpry ${version}). From ${found ? 'this' : "your project's"} folder, start it beside your services:`,
      `  ${command}`,
      'MCP is then at http://127.0.0.1:7717/mcp. Set DOCKPRY_TOKEN first, or read the token that it makes:',
      `  ${start} exec dockpry cat /state/token`,
      warning,
    );
    return { result: Object.assign({ ok: true as const }, { image: IMAGE, command, warning }), text };
  });
