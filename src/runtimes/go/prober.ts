// containers/prober, which reads a Go process with no halt.
import { DockpryError } from '../../base/errors.js';
import { DapClient } from '../../dap/client.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { Architecture, Artifact } from '../../toolchain/artifact.js';
import { follow, goBuild } from '../../toolchain/recipe.js';
import { readShipped } from '../../toolchain/shipped-files.js';
import type { Cost, Entry } from '../runtime.js';
import { expectedSizes, minorOf } from './binary.js';
import type { DebugInfo } from './debug-info.js';

const MB = 1 << 20;
/** The line table that it reads has had its form since Go 1.18. */
export const OLDEST_PROBED = 18;
/** Reading a large program's debug information comes first. */
export const SLOW_SECONDS = 120;

const { files, digest } = readShipped('prober', /(?<!_test)\.(go|mod|sum)$/);

export const proberBinary = (architecture: Architecture): Artifact => ({
  name: 'prober',
  version: digest,
  file: `dockpry-prober-${digest}-${architecture}`,
  make: (workshop) => follow(goBuild(`Building the prober for ${architecture}`, files, '.', architecture), workshop),
});

export const canBeProbed = (process: Process): boolean => minorOf(process) >= OLDEST_PROBED;

/** Besides the DWARF and its index: the prober's file, its ring of records, and what the injector keeps free. */
export function proberCost(process: Process): Cost {
  const { dwarf, debugFile } = expectedSizes(process);
  return { bytes: 2 * dwarf + debugFile + 64 * MB, threads: 12, separate: true };
}

export async function startProber(
  injector: Injector,
  process: Process,
  info: DebugInfo,
  { toolchain, trace }: Entry,
): Promise<DapClient> {
  const { pid } = process;
  const { limit, used } = (await injector.quotas(injector.hello.pid)).memory;
  if (limit && used + proberCost(process).bytes > limit)
    throw new DockpryError('low_memory', 'Its memory limit leaves no room for the prober.');
  const binary = proberBinary(injector.architecture);
  const file = info.missing ? undefined : info.file;
  const client = new DapClient(
    await injector.run(binary.file, () => toolchain.cache.get(binary, toolchain), file),
    trace,
  );
  try {
    await client.send('open', { pid, dwarf: info.missing ? 'none' : file ? 'file' : 'own' });
    return client;
  } catch (error) {
    client.close();
    throw error;
  }
}
