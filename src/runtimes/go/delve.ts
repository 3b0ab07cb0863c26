import { DapClient, type Trace } from '../../dap/client.js';
import { initialize } from '../../dap/handshake.js';
import { startLocally } from '../../injector/child.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { Architecture, Artifact } from '../../toolchain/artifact.js';
import { follow, goBuild } from '../../toolchain/recipe.js';
import { readShipped } from '../../toolchain/shipped-files.js';
import type { Toolchain } from '../../toolchain/toolchain.js';
import type { Cost, DebuggerKind } from '../runtime.js';
import { expectedSizes, minorOf } from './binary.js';
import type { DebugFile } from './debug-info.js';

const MODULE = 'github.com/go-delve/delve';

/**
 * Newest first, each with the Go 1.N that it is used for and its module checksum, which the go command enforces.
 * Delve 1.25 promises only Go 1.22 and later, but still has the code for older ones.
 */
const PINS = [
  { version: '1.27.2', from: 25, to: 27, sum: 'h1:dhcjFjiVoQI53uwsG7EqYiMhdvFuywsBZx4KDOK+sYE=' },
  { version: '1.25.2', from: 13, to: 25, sum: 'h1:EI6EIWGKUEC7OVE5nfG2eQSv5xEgCRxO1+REB7FKCtE=' },
];

export const SUPPORTED = `1.${PINS.at(-1)?.from} to 1.${PINS[0]?.to}`;

const { files: sources, digest } = readShipped('delve', /(?<!_test)\.go$/);

/** The go.mod and go.sum that pin one version. */
export const moduleFor = (version: string): Record<string, string> => ({
  'go.mod': `module dockpry/delve\n\ngo 1.21\n\nrequire ${MODULE} v${version}\n`,
  'go.sum': `${MODULE} v${version} ${PINS.find((pin) => pin.version === version)?.sum}\n`,
});

function artifact(version: string, architecture: Architecture): Artifact {
  const files = { ...sources, ...moduleFor(version) };
  const recipe = goBuild(`Building Delve ${version} for ${architecture}`, files, '.', architecture);
  return {
    name: 'delve',
    version,
    file: `dlv-${version}-${digest}-${architecture}`,
    make: (workshop) => follow(recipe, workshop),
  };
}

const MB = 1 << 20;

/**
 * Delve keeps about three bytes for each of uncompressed DWARF, from the smallest programs to those of 250 MB.
 * The rest is room for garbage, without which loading would take many times as long.
 */
export const heapFor = (dwarfBytes: number): number => 32 * MB + 4 * Math.min(dwarfBytes, 2 ** 40);

/** Besides the heap: any debug file, Delve's own with room to send it, and what containers/injector/relay/memory.go keeps free. */
export const costFor = (process: Process): Cost => ({
  bytes: heapFor(expectedSizes(process).dwarf) + expectedSizes(process).debugFile + 2 * 12 * MB + 24 * MB,
  threads: 16,
  separate: true,
});

/** Starts containers/delve beside a process. It has not attached yet. */
export async function startDelve(
  version: string,
  { pid, heap, file }: { pid: number; heap?: number; file?: DebugFile },
  injector: Injector,
  toolchain: Toolchain,
  trace?: Trace,
): Promise<DapClient> {
  const program = artifact(version, injector.architecture);
  const client = new DapClient(
    await injector.trace(pid, program.file, () => toolchain.cache.get(program, toolchain), heap, file),
    trace,
  );
  await initialize(client);
  return client;
}

export const delve: DebuggerKind = {
  name: 'delve',
  versions: PINS.map(({ version }) => version),
  artifact,
  versionFor(process) {
    const minor = minorOf(process);
    return PINS.find(({ from, to }) => minor >= from && minor <= to)?.version;
  },
  async check(version, toolchain) {
    const injector = await startLocally(process.pid, toolchain);
    try {
      (await startDelve(version, { pid: process.pid }, injector, toolchain)).close();
      return 'dlv dap answered';
    } finally {
      await injector.close();
    }
  },
};
