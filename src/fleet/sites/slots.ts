import { DockpryError, problem, toProblem, type Problem } from '../../base/errors.js';
import { limits } from '../../base/limits.js';
import { Retry, type Loop } from '../../base/loop.js';
import { printable } from '../../base/text.js';
import type { Injector } from '../../injector/injector.js';
import type { Loss, Process } from '../../injector/messages.js';
import type { Host } from '../../platforms/platform.js';
import type { Runtime } from '../../runtimes/runtime.js';
import { Session } from '../../sessions/session.js';
import { keyOf, type Classified } from '../workers.js';
import { megabytes, roomFor, shortageOf } from './headroom.js';
import type { Probing } from './probing.js';
import { debugFileOf, identityIn, isObserved, optionsFor, traceFor, type Site, type SiteContext } from './site.js';

/** One process that should have a session. */
interface Slot {
  worker: Classified;
  opening?: Promise<void>;
  session?: Session;
  problem?: Problem;
  /** Why its debugger went and stays away, until the user attaches again. */
  lost?: Problem;
  retry: Retry;
}

/** The site that the slots belong to. */
export interface SlotKeeper extends Site {
  readonly host: Host;
  readonly probing: Probing;
  /** A separate debugger is being started for a process. */
  onTraced(pid: number, runtime: Runtime, injector: Injector): void;
  /** The kernel refused ptrace. True if the site will come in again with more rights. */
  escalate(injector: Injector): boolean;
}

const LASTING = [
  'unsupported_process',
  'no_debug_info',
  'observe_only',
  'low_memory',
  'debugger_unavailable',
  'over_limit',
];

export const isLasting = ({ code }: Problem): boolean => LASTING.includes(code);

/** A site's serving processes, each with its session or the reason that it has none. */
export class Slots {
  readonly #slots = new Map<string, Slot>();

  constructor(
    private readonly site: SlotKeeper,
    private readonly loop: Loop,
    private readonly context: SiteContext,
  ) {}

  get sessions(): Session[] {
    return this.#all.flatMap(({ session }) => session ?? []);
  }

  /** Of the processes that were not refused. One that has just died may have lost its session already. */
  get pids(): number[] {
    return this.#all.flatMap(({ worker, retry }) => (retry.hasGivenUp ? [] : worker.process.pid));
  }

  get openings(): Promise<void>[] {
    return this.#all.flatMap(({ opening }) => opening ?? []);
  }

  get problems(): Problem[] {
    return this.#all.flatMap((slot) => {
      const found = slot.lost ?? slot.problem ?? slot.session?.problem;
      return found ? [{ ...found, message: `${this.#identityOf(slot).name}: ${found.message}` }] : [];
    });
  }

  get behind(): string[] {
    return this.#all
      .filter(({ opening, session }) => opening !== undefined || session?.catchingUp)
      .map((slot) => this.#identityOf(slot).name);
  }

  has(process: Process): boolean {
    return this.#slots.has(keyOf(process));
  }

  retry(): void {
    for (const slot of this.#all) {
      slot.retry.stopWaiting();
      slot.lost = undefined;
    }
  }

  /** A debugger that was short of memory or was killed is not started again, since the same would happen. */
  async onLoss(loss: Loss): Promise<void> {
    const { context } = this;
    const slot = this.#all.find(({ worker }) => worker.process.pid === loss.pid);
    if (!slot) return;
    const record = (text: string): void => context.record(this.#identityOf(slot), { kind: 'process', text });
    if (loss.cause === 'crashed') return record('lost its debugger, which crashed');
    if (loss.cause === 'memory') {
      const { used, limit } = loss.memory;
      const cause = `memory was running out (${megabytes(used)} of ${megabytes(limit)} in use${loss.rising ? ', and rising fast' : ''})`;
      record(`was let go, with its breakpoints removed: ${cause}`);
      const fix = `${this.site.host.fixes.debuggerMemory} Then attach again.`;
      slot.lost = problem('low_memory', `dockpry let go of it, because ${cause}.`, fix);
    } else {
      record('lost its debugger, which was killed');
      slot.lost = problem('debugger_failed', 'Its debugger was killed.', 'Attach again.');
    }
    const { session } = slot;
    slot.session = undefined;
    await session?.close();
    context.changed();
  }

  /** Closes the sessions of all other processes. */
  async keepOnly(wanted: Classified[]): Promise<void> {
    const keys = new Set(wanted.map(({ process }) => keyOf(process)));
    const dropped = [...this.#slots].filter(([key]) => !keys.has(key));
    for (const [key] of dropped) this.#slots.delete(key);
    await Promise.all(dropped.map(async ([, { session }]) => session?.close()));
    this.context.changed();
  }

  /** Begins to open a session for each that is due one, if there is room for them all. */
  async fill(wanted: Classified[], injector: Injector): Promise<void> {
    const { context, site } = this;
    const observe = isObserved(site, context);
    const due = wanted.flatMap((worker) => {
      const slot: Slot = this.#slots.get(keyOf(worker.process)) ?? { worker, retry: new Retry(this.loop, 'slow') };
      this.#slots.set(keyOf(worker.process), slot);
      if (slot.session || slot.opening || slot.lost || slot.retry.isWaiting) return [];
      const refusal = worker.runtime?.refusal(worker.process, observe);
      if (refusal) this.#fail(slot, refusal);
      return refusal ? [] : [slot];
    });
    const [first] = due;
    if (!first) return;

    const costs = this.#all
      .filter((slot) => slot.opening !== undefined || due.includes(slot))
      .map(({ worker }) => context.spent.costOf(worker, observe, site.host));
    const shortage = shortageOf(await roomFor(injector, first.worker.process.pid), costs, site.host.fixes);
    for (const slot of due) {
      if (shortage) this.#fail(slot, shortage);
      else
        slot.opening = this.#open(slot, injector)
          .catch((error: unknown) => this.#fail(slot, toProblem(error), injector))
          .finally(() => {
            slot.opening = undefined;
            context.changed();
          });
    }
  }

  get #all(): Slot[] {
    return [...this.#slots.values()];
  }

  #identityOf({ worker }: Slot): ReturnType<typeof identityIn> {
    return identityIn(this.site.host, worker.process.pid);
  }

  #fail(slot: Slot, failure: Problem, injector?: Injector): void {
    if (slot.lost) return;
    // The slot ends with its process, which may be too soon for anyone to see its problem.
    if (isLasting(failure) && failure.message !== slot.problem?.message)
      this.context.record(this.#identityOf(slot), {
        kind: 'process',
        text: printable(`was not attached: ${failure.message}`),
      });
    slot.problem = failure;
    if (failure.code === 'no_rights' && injector) {
      if (this.site.escalate(injector)) return;
      const policy = injector.hello.mayTrace && this.site.host.container?.whyDenied();
      if (policy) slot.problem = problem('no_rights', `${policy.cause}.`, `${policy.fix}.`);
    }
    if (isLasting(failure)) slot.retry.giveUp();
    else slot.retry.failed();
  }

  async #open(slot: Slot, injector: Injector): Promise<void> {
    const { context, site } = this;
    const { attachments, host } = site;
    const { process, runtime, label, forksJobs, deadline: warning } = slot.worker;
    if (!runtime) return;
    if (context.sessionCount() >= limits.sessions)
      throw new DockpryError('over_limit', `The service already has ${limits.sessions} sessions.`);
    const warnings = [warning ?? [], host.deadlines().map((one) => one.warning)].flat();
    const identity = { ...this.#identityOf(slot), label, warnings };
    const options = optionsFor(site, context, host);

    if (runtime.cost(options.observe, process).separate) site.onTraced(process.pid, runtime, injector);
    const debuggee = await runtime.open(process, {
      injector,
      workspace: options.workspace,
      debugFile: debugFileOf(attachments),
      attach: attachments.at(-1),
      toolchain: host.toolchain,
      withProbeRights: (work) => site.probing.use(work),
      observe: options.observe,
      withForks: forksJobs && attachments.some(({ pid }) => pid === undefined),
      trace: traceFor(site, context, identity.name),
    });
    const session = new Session(identity, runtime, debuggee, options, (made) => context.ownerFor(site, made));
    try {
      if (this.#slots.get(keyOf(process)) !== slot) throw new DockpryError('process_gone', 'It has exited.');
      slot.session = session;
      await session.start();
    } catch (error) {
      slot.session = undefined;
      await session.close();
      throw error;
    }
    slot.problem = undefined;
    slot.retry.succeeded();
    if (debuggee.residue) context.spent.add(slot.worker, options.observe, host);
    context.record(identity, { kind: 'process', text: `attached (${label}, ${runtime.versionOf(process)})` });
    void debuggee.lost?.then(async () => {
      if (slot.session !== session) return;
      slot.session = undefined;
      // Mostly the process has ended, which the injector reports in a moment.
      slot.retry.waitFor(0.5);
      await session.close();
      context.changed();
    });
  }
}
