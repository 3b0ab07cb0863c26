import { DockpryError, problem, toProblem, type Problem } from '../base/errors.js';
import { limits } from '../base/limits.js';
import { log } from '../base/log.js';
import { Loop } from '../base/loop.js';
import { backOff, deadline, ignore, unlessAborted } from '../base/waiting.js';
import type { ContainerEvent } from '../docker/engine.js';
import type { Injector } from '../injector/injector.js';
import type { Exit, Process } from '../injector/messages.js';
import { obstacleTo, type Obstacle } from '../injector/rights.js';
import { Session, type Identity } from '../sessions/session.js';
import type { Attachment } from './attachment.js';
import { Endings } from './endings.js';
import type { Host } from './hosts.js';
import { costOf, memoryShortage, noteSpent } from './memory.js';
import { optionsFor, signatureOf, type Site, type Surroundings } from './site.js';
import { classify, nothingToDebug, type Classified } from './workers.js';

/** One process that should have a session. */
interface Slot {
  worker: Classified;
  opening?: Promise<void>;
  session?: Session;
  problem?: Problem;
  failures: number;
  /** Infinity for a failure that trying again can't mend. */
  retryAt: number;
}

const LASTING = [
  'unsupported_process',
  'no_debug_info',
  'observe_only',
  'low_memory',
  'debugger_unavailable',
  'over_limit',
];
const keyOf = ({ pid, start, exe }: Process): string => `${pid} ${start} ${exe}`;

/** A container or a local process tree: one injector, and a session for each of its serving processes. */
export class InjectedSite implements Site {
  attachments: Attachment[] = [];
  injector: Injector | undefined;
  readonly #loop = new Loop(() => this.#pass());
  readonly #slots = new Map<string, Slot>();
  /** Supervisors whose new children wait for their breakpoints, until the injector ends. */
  readonly #followed = new Map<string, Promise<void>>();
  readonly #endings: Endings;
  #problem: Problem | undefined;
  #obstacle: Obstacle | undefined;
  #because: string | undefined;
  #failures = 0;
  #signature = '';
  #closed = false;

  constructor(
    readonly host: Host,
    private readonly around: Surroundings,
  ) {
    this.#endings = new Endings(host, (pid, text) => around.record(this.#identity(pid), { kind: 'process', text }));
  }

  get name(): string {
    return this.host.name;
  }

  get ending(): boolean {
    return this.#endings.underWay;
  }

  get sessions(): Session[] {
    return [...this.#slots.values()].flatMap(({ session }) => session ?? []);
  }

  get problems(): Problem[] {
    const named = [...this.#slots.values()].flatMap(({ worker, problem: failed, session }) => {
      const found = failed ?? session?.problem;
      return found ? [{ ...found, message: `${this.#identity(worker.process.pid).name}: ${found.message}` }] : [];
    });
    return [this.#problem ?? [], named].flat();
  }

  get notes(): string[] {
    const guessed = classify(this.injector?.processes ?? []).filter(
      (one) => one.role === 'supervisor' && one.guessed && !this.#slots.has(keyOf(one.process)),
    );
    return [
      ...(this.#because ? [`${this.name} is reached through a companion container, because ${this.#because}.`] : []),
      ...guessed.map(
        ({ process }) =>
          `${this.name}: process ${process.pid} seems only to supervise. If it serves too, attach with --pid ${process.pid}.`,
      ),
    ];
  }

  get behind(): string[] {
    const slots = [...this.#slots.values()].filter(
      ({ opening, session }) => opening !== undefined || session?.catchingUp,
    );
    return this.#loop.busy && !this.injector
      ? [this.name]
      : slots.map(({ worker }) => this.#identity(worker.process.pid).name);
  }

  want(attachments: Attachment[]): void {
    this.attachments = attachments;
    this.#loop.wake();
  }

  retry(): void {
    for (const slot of this.#slots.values()) slot.retryAt = 0;
    this.#loop.wake();
  }

  async settled(): Promise<void> {
    const openings = (): Promise<void>[] => [...this.#slots.values()].flatMap(({ opening }) => opening ?? []);
    do {
      await Promise.all(openings());
      await this.#loop.settled();
    } while (openings().length && !this.#closed);
    await Promise.all([...this.#followed.values(), ...this.sessions.map((session) => session.settled())]);
  }

  onEvent(event: ContainerEvent): void {
    this.#endings.onEvent(event);
    // A paused process can't shut down in time.
    if (this.ending) for (const session of this.sessions) if (session.paused) void session.debugger.release();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await unlessAborted(this.#loop.stop(), deadline(5));
    await this.#leave();
    void this.#loop.settled().then(() => this.#leave());
  }

  #identity(pid: number): Pick<Identity, 'name' | 'endpoint' | 'container' | 'pid'> {
    return { name: `${this.name}/${pid}`, endpoint: this.host.endpoint, container: this.host.container, pid };
  }

  async #leave(): Promise<void> {
    const { injector } = this;
    this.injector = undefined;
    this.#followed.clear();
    await this.#drop([...this.#slots.keys()]);
    await injector?.close();
  }

  async #drop(keys: string[]): Promise<void> {
    const sessions = keys.map((key) => this.#slots.get(key)?.session);
    for (const key of keys) this.#slots.delete(key);
    await Promise.all(sessions.map(async (session) => session?.close()));
    this.around.changed();
  }

  async #pass(): Promise<void> {
    try {
      if (signatureOf(this.attachments) !== this.#signature) await this.#drop([...this.#slots.keys()]);
      this.#signature = signatureOf(this.attachments);
      // A worker may drop its rights only after we have come in.
      const lacking =
        this.injector?.way === 'exec' && obstacleTo('trace', this.injector.hello, this.injector.processes);
      if (lacking && this.around.settings.companion !== 'never') this.#obstacle = lacking;
      if (this.#obstacle && this.injector?.way === 'exec' && !this.sessions.some(({ paused }) => paused))
        await this.#leave();
      await this.#reconcile(this.injector ?? (await this.#start()));
      this.#failures = 0;
    } catch (error) {
      this.#problem = toProblem(error);
      log.warn({ site: this.name, err: error }, 'a site is not attached');
      if (!LASTING.includes(this.#problem.code)) this.#loop.wakeIn(backOff(++this.#failures + 1));
    }
    this.around.changed();
  }

  async #start(): Promise<Injector> {
    const { injector, because } = await this.host.start(this.#obstacle);
    [this.injector, this.#because] = [injector, because];
    injector.on('processes', (exits) => {
      for (const exit of exits) this.#onExit(exit, injector);
      this.#loop.wake();
    });
    void injector.closed.then(async (reason) => {
      if (this.injector !== injector) return;
      const pids = this.sessions.flatMap(({ identity }) => identity.pid ?? []);
      this.#problem = problem(
        'injector_failed',
        `The injector in ${this.name} ended: ${reason}.`,
        'dockpry keeps trying to start it again.',
      );
      await this.#leave();
      this.#loop.wakeIn(0.3);
      await this.#endings.ofAll(pids, reason);
    });
    return injector;
  }

  #onExit(exit: Exit, injector: Injector): void {
    if ([...this.#slots.values()].some(({ worker }) => worker.process.pid === exit.pid))
      void this.#endings.ofOne(exit, injector);
  }

  async #reconcile(injector: Injector): Promise<void> {
    const all = classify(injector.processes);
    const pids = this.attachments.flatMap(({ pid }) => pid ?? []);
    const everyWorker = pids.length < this.attachments.length;
    const wanted = all.filter(({ process, runtime, role, guessed }) => {
      const kept = this.#slots.has(keyOf(process)) && (guessed ?? role !== 'supervisor');
      return runtime && (pids.includes(process.pid) || (everyWorker && (role === 'worker' || kept)));
    });
    const keys = wanted.map(({ process }) => keyOf(process));
    void this.#drop([...this.#slots.keys()].filter((key) => !keys.includes(key)));
    this.#problem = wanted.length
      ? undefined
      : (this.host.nothingFound(all, everyWorker ? undefined : pids[0]) ?? nothingToDebug(this.name, all));

    const { observe } = optionsFor(this.attachments, this.around, this.name);
    const due = wanted.flatMap((worker) => {
      const slot = this.#slots.get(keyOf(worker.process)) ?? { worker, failures: 0, retryAt: 0 };
      this.#slots.set(keyOf(worker.process), slot);
      if (slot.session || slot.opening || slot.retryAt > Date.now()) return [];
      const refusal = worker.runtime?.refusal(worker.process, observe);
      return refusal ? (this.#fail(slot, refusal), []) : [slot];
    });
    const [first] = due;
    if (first) {
      const costs = [...this.#slots.values()]
        .filter((slot) => slot.opening !== undefined || due.includes(slot))
        .map(({ worker }) => costOf(worker, observe, this.around.spent, this.host.container));
      const shortage = await this.host
        .memory(injector, first.worker.process.pid)
        .then((memory) => memory && memoryShortage(memory, costs));
      for (const slot of due) {
        if (shortage) this.#fail(slot, shortage);
        else
          slot.opening = this.#open(slot, injector)
            .catch((error: unknown) => this.#fail(slot, toProblem(error), injector))
            .finally(() => ((slot.opening = undefined), this.around.changed()));
      }
    }
    if (everyWorker && [...this.#slots.values()].some(({ opening, session }) => opening !== undefined || session))
      this.#follow(all, injector);
  }

  #follow(all: Classified[], injector: Injector): void {
    for (const { process, runtime, forks } of all) {
      if (!forks || this.#followed.has(keyOf(process)) || this.#slots.has(keyOf(process))) continue;
      if (runtime?.follow && !runtime.refusal(process, false))
        this.#followed.set(keyOf(process), runtime.follow(process, injector).catch(ignore));
    }
  }

  #fail(slot: Slot, failure: Problem, injector?: Injector): void {
    slot.problem = failure;
    if (failure.code === 'no_rights' && injector?.way === 'exec' && this.around.settings.companion !== 'never') {
      this.#obstacle = { cause: 'ptrace was refused', fix: '' };
      return this.#loop.wake();
    }
    const seconds = LASTING.includes(failure.code) ? Infinity : backOff(++slot.failures + 1);
    slot.retryAt = Date.now() + seconds * 1000 - 20;
    if (seconds < Infinity) this.#loop.wakeIn(seconds);
  }

  async #open(slot: Slot, injector: Injector): Promise<void> {
    const { around, attachments, host } = this;
    const { process, runtime, label, deadline: warning } = slot.worker;
    if (!runtime) return;
    if (around.sessionCount() >= limits.sessions)
      throw new DockpryError('over_limit', `The service already has ${limits.sessions} sessions.`);
    const identity = { ...this.#identity(process.pid), label, warnings: [warning ?? [], host.warnings()].flat() };
    const options = optionsFor(attachments, around, this.name, host.container);
    const trace = attachments.some((attachment) => attachment.trace) ? around.traceFor(identity.name) : undefined;

    const debuggee = await runtime.open(process, {
      injector,
      pad: around.launchpad(host.endpoint),
      observe: options.observe,
      trace,
    });
    const session = new Session(identity, runtime, debuggee, options, (made) => around.ownerFor(this, made));
    try {
      if (this.#slots.get(keyOf(process)) !== slot) throw new DockpryError('process_gone', 'It has exited.');
      slot.session = session;
      await session.start();
    } catch (error) {
      slot.session = undefined;
      await session.close();
      throw error;
    }
    [slot.problem, slot.failures] = [undefined, 0];
    if (debuggee.residue) noteSpent(slot.worker, options.observe, around.spent, host.container);
    around.record(identity, { kind: 'process', text: `attached (${label}, ${runtime.recognise(process)})` });
    void debuggee.lost?.then(async () => {
      if (slot.session !== session) return;
      slot.session = undefined;
      // Mostly the process has ended, which the injector reports in a moment.
      slot.retryAt = Date.now() + 450;
      this.#loop.wakeIn(0.5);
      await session.close();
      around.changed();
    });
  }
}
