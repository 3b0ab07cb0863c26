import { DockpryError, raise } from '../../base/errors.js';
import { ignore } from '../../base/waiting.js';
import { Refusal, type DapClient } from '../../dap/client.js';
import { attach } from '../../dap/handshake.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { SourceFacts } from '../../sources/facts.js';
import type { Debuggee, Debugger } from '../debuggee.js';
import type { Dial, Entry } from '../runtime.js';
import { buildOf, isOptimised, minorOf, sourcesOf } from './binary.js';
import { debugInfoFor, type DebugInfo } from './debug-info.js';
import { delve, heapFor, startDelve } from './delve.js';
import { dialect } from './dialect.js';
import { LoadedCode } from './loaded-code.js';
import { toFacts } from './modules.js';
import { canBeProbed } from './prober.js';
import { openUnhalted } from './unhalted.js';

const OPTIONS = { stackTraceDepth: 60, hideSystemGoroutines: true, showGlobalVariables: false };

const OPTIMISED =
  'The build is optimised: some values are unreadable, a local may show another’s value, and a line that was inlined or folded away takes no breakpoint. ' +
  "For all of them, build with -gcflags='all=-N -l'.";

const WITHOUT_DEBUG_INFO =
  'So nothing can pause it or read its variables. `stack` and `profile` work, and --capture gives hit counts and stacks.';

const LARGE_DWARF = 20 << 20;
const SLOW_TO_LOAD =
  'The program is large: each time that a pause brings Delve in, the process is halted for some seconds while Delve reads it.';

export function caveats(process: Process): string[] {
  // Before Go 1.18 a binary does not record its flags.
  if (minorOf(process) < 18) return [OPTIMISED.replace('is optimised:', 'may be optimised: then')];
  return isOptimised(process) ? [OPTIMISED] : [];
}

const DELVE: Omit<Debugger, 'connect' | 'disconnect'> = {
  dialect,
  rebindsOnConnect: true,
  captureCost:
    'It goes through Delve, which halts the whole process for a millisecond or more at each pass, even if a condition is false.',
  // Delve halts when a condition fails, and each is then tried on its own.
  anyOf: (conditions) =>
    conditions.every(Boolean) ? conditions.map((condition) => `(${condition})`).join(' || ') : undefined,
};

async function attachOrClose(client: DapClient, args: object): Promise<DapClient> {
  try {
    await attach(client, { ...OPTIONS, ...args });
    // Delve would hold a crashing process for as long as the lease. Older versions ignore this.
    await client.send('setExceptionBreakpoints', { filters: [] }).catch(ignore);
    return client;
  } catch (error) {
    client.close();
    if (!(error instanceof Refusal)) throw error;
    if (/not permitted|ptrace_scope/.test(error.message)) throw new DockpryError('no_rights', error.message);
    if (error.message.includes('no writable folder')) {
      const message =
        'The debugger needs a folder, such as /dev/shm, to keep a link to the debug information for a moment.';
      throw new DockpryError('no_rights', message, 'Start the container without `--ipc=none`, or with `--tmpfs /tmp`.');
    }
    const fix =
      'Start it with `dlv --headless --accept-multiclient --continue`, or give the pid for `dlv dap` to attach to.';
    throw error.message.includes('no debugger found')
      ? new DockpryError('debugger_failed', 'That Delve debugs no process yet.', fix)
      : error;
  }
}

async function disconnect(client: DapClient): Promise<void> {
  await client.send('disconnect', { terminateDebuggee: false }, 10).catch(ignore);
  client.close();
}

export const factsInBinary = async (process: Process, injector: Injector): Promise<SourceFacts> =>
  toFacts(await sourcesOf(process.pid, injector), buildOf(process)?.main ?? '');

/** Delve is fetched now, and attaches only when something needs it. */
async function delveFor(
  process: Process,
  info: DebugInfo,
  files: string[],
  entry: Entry,
): Promise<Debugger | undefined> {
  const { injector, toolchain, trace, observe } = entry;
  if (observe || info.missing) return undefined;
  const [{ pid }, version] = [process, delve.versionFor(process) ?? ''];
  await injector.checkTraceable(pid);
  await toolchain.cache.get(delve.artifact(version, injector.architecture), toolchain);
  // Delve drops the dot from the ./main.go of a program that was built from files.
  const substitutePath = files.filter((from) => from.startsWith('./')).map((from) => ({ from, to: from.slice(2) }));
  return {
    ...DELVE,
    rebindsOnConnect: false,
    async connect() {
      const needs = { pid, heap: heapFor(info.dwarfBytes), file: info.file };
      const client = await startDelve(version, needs, injector, toolchain, trace);
      return attachOrClose(client, { mode: 'local', processId: pid, substitutePath });
    },
    async disconnect(client) {
      // Not DAP's disconnect: containers/delve/leave.go says why.
      client.close();
      await injector.untraced(pid).catch(ignore);
    },
  };
}

function notesOn(process: Process, info: DebugInfo, observe: boolean): string[] {
  if (info.missing) return [`${info.missing.message} ${WITHOUT_DEBUG_INFO} ${info.missing.fix}`];
  return [...info.notes, ...caveats(process), ...(info.dwarfBytes > LARGE_DWARF && !observe ? [SLOW_TO_LOAD] : [])];
}

export async function open(process: Process, entry: Entry): Promise<Debuggee> {
  const { injector, observe } = entry;
  const info = await debugInfoFor(process, entry);
  const code = await LoadedCode.of(process, injector);
  const { files } = await code.survey();
  // A packed program, or an old one, has no line table that the prober can read.
  const isProbed = canBeProbed(process) && files.length > 0;
  if (info.missing && !isProbed) raise(info.missing);
  const holder = await delveFor(process, info, files, entry);
  const unhalted = isProbed ? await openUnhalted(process, info, entry) : undefined;
  return {
    ...unhalted,
    notes: notesOn(process, info, observe),
    noDebugInfo: info.missing,
    files: injector.filesOf(process.pid),
    survey: () => code.survey(),
    onNewCode: (listener) => code.watch(listener),
    debugger: holder && {
      ...holder,
      async connect() {
        await unhalted?.beforeDelve();
        return holder.connect();
      },
    },
    async close() {
      code.close();
      await unhalted?.close();
    },
  };
}

export function dialled(dial: Dial, pid?: number): Debuggee {
  let facts: SourceFacts = toFacts({ files: [], packages: {} }, '');
  return {
    notes: [
      'Unless Delve was started with --accept-multiclient, it exits when we detach, and ends a program that it launched.',
    ],
    files: { read: () => Promise.resolve(undefined), digests: () => Promise.resolve([]) },
    survey: () => Promise.resolve(facts),
    debugger: {
      ...DELVE,
      async connect() {
        const client = await attachOrClose(await dial(), pid ? { mode: 'local', processId: pid } : { mode: 'remote' });
        // Attaching has halted it, which is the only time that Delve lists sources.
        const { result } = await client.ask('evaluate', { expression: 'dlv sources', context: 'repl' });
        facts = toFacts({ files: result.split('\n').filter((file) => file.endsWith('.go')), packages: {} }, '');
        return client;
      },
      disconnect,
    },
    close: () => Promise.resolve(),
  };
}
