import { decode } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import type { DapClient } from '../../dap/client.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { Abilities, AgentEvent, Debuggee } from '../debuggee.js';
import type { Entry } from '../runtime.js';
import { buildOf, isOptimised } from './binary.js';
import type { DebugInfo } from './debug-info.js';
import { proberBinary, startProber } from './prober.js';
import { GoProbes } from './probes.js';
import { GoReader } from './reader.js';
import { GoTurns } from './turns.js';

/** All that a Go process offers without Delve. */
export interface Unhalted extends Abilities, Pick<Debuggee, 'listen' | 'close'> {
  beforeDelve(): Promise<void>;
}

export async function openUnhalted(process: Process, info: DebugInfo, entry: Entry): Promise<Unhalted> {
  const { injector, toolchain, withProbeRights, observe } = entry;
  // Now, while the user waits for an attach anyway. Where Delve will do, the prober's lack is told only when it matters.
  const fetching = toolchain.cache.get(proberBinary(injector.architecture), toolchain).then(ignore);
  await (observe || info.missing ? fetching : fetching.catch(ignore));
  const boot = await injector.filesOf(process.pid).read('/proc/sys/kernel/random/boot_id');

  let listener: (event: AgentEvent) => void = ignore;
  const start = (on: Injector): Promise<DapClient> => fetching.then(() => startProber(on, process, info, entry));
  const reader = new GoReader(() => start(injector), info.missing);
  const probes = new GoProbes({
    withProbeRights,
    start,
    whenFree: () => turns.whenFree(),
    emit: (event) => listener(event),
    noDebugInfo: info.missing,
  });
  const turns: GoTurns = new GoTurns(
    `${boot ? decode(boot) : ''} ${buildOf(process)?.id}`,
    () => probes.makeWay(),
    () => listener({ event: 'turn' }),
  );
  return {
    probes,
    turns,
    sampler: reader,
    stacks: () => reader.stacks(),
    findFunction: (name, path) => reader.findFunction(name, path),
    isSureToStop: isOptimised(process) && !info.missing ? (path, line) => reader.isSureToStop(path, line) : undefined,
    evaluateIn: (module, expressions) => reader.evaluateIn(module, expressions),
    beforeDelve: () => reader.makeWay(),
    listen: (given) => (listener = given),
    async close() {
      reader.close();
      await probes.close();
      turns.close();
    },
  };
}
