import { problem, toProblem, type Problem } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { Loop, Retry } from '../../base/loop.js';
import { deadline, ignore, unlessAborted } from '../../base/waiting.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import { obstacleTo, type Obstacle } from '../../injector/rights.js';
import type { Host, HostEvent, Started } from '../../platforms/platform.js';
import type { Runtime } from '../../runtimes/runtime.js';
import type { Session } from '../../sessions/session.js';
import type { Attachment } from '../attachment.js';
import { classify, keyOf, whyNoWorker, type Classified } from '../workers.js';
import { blindSpots } from './blind-spots.js';
import { Endings } from './endings.js';
import { placeOutside, sharedLimit, sharingNote } from './outside-limit.js';
import { Probing } from './probing.js';
import { identityIn, isObserved, optionsFor, signatureOf, type SiteContext } from './site.js';
import { isLasting, Slots, type SlotKeeper } from './slots.js';
import { Strangers } from './strangers.js';

/** A container or a local process tree: one injector, and a session for each of its serving processes. */
export class InjectedSite implements SlotKeeper {
  attachments: Attachment[] = [];
  injector: Injector | undefined;
  readonly probing: Probing;
  readonly #loop = new Loop(() => this.#pass());
  /** Any event on the platform wakes the site, also one that a failed start causes. */
  readonly #retry = new Retry(this.#loop, 'slow');
  readonly #stopListening: () => void;
  readonly #slots: Slots;
  /** Supervisors whose new children wait for their breakpoints, until the injector ends. */
  readonly #followed = new Map<string, Promise<void>>();
  readonly #endings: Endings;
  readonly #strangers = new Strangers();
  #problem: Problem | undefined;
  #obstacle: Obstacle | undefined;
  #because: string | undefined;
  /** The memory limit that debuggers share with the app, or 0, and why no companion takes them out of it. */
  #sharedLimit = 0;
  #staysBecause: string | undefined;
  /** Processes whose debugger may have died with the last injector, as it does when a companion is killed. */
  #abandoned: Process[] = [];
  #signature = '';
  #moving = false;
  #closed = false;

  constructor(
    readonly host: Host,
    private readonly context: SiteContext,
  ) {
    this.probing = new Probing(host, context.settings);
    this.#slots = new Slots(this, this.#loop, context);
    this.#stopListening = host.onEvent((event) => this.#onEvent(event));
    this.#endings = new Endings(host, (pid, text) => context.record(identityIn(host, pid), { kind: 'process', text }));
  }

  get name(): string {
    return this.host.place.name;
  }

  get ending(): boolean {
    return this.#endings.underWay;
  }

  /** Why the injector runs in a companion, if it does. */
  get because(): string | undefined {
    return this.#because;
  }

  get sessions(): Session[] {
    return this.#slots.sessions;
  }

  get problems(): Problem[] {
    return [this.#problem ?? [], this.#slots.problems, this.#strangers.problemsIn(this.name)].flat();
  }

  get notes(): string[] {
    if (this.#sharedLimit && this.#staysBecause && this.sessions.length)
      return [sharingNote(this.name, this.#sharedLimit, this.#staysBecause)];
    return this.#because ? [`${this.name} is reached through a companion container, because ${this.#because}.`] : [];
  }

  get blindSpots(): string[] {
    return blindSpots(this.name, classify(this.injector?.processes ?? []), this.#slots);
  }

  get behind(): string[] {
    return this.#loop.busy && (!this.injector || this.#moving) ? [this.name] : this.#slots.behind;
  }

  want(attachments: Attachment[]): void {
    this.attachments = attachments;
    this.#loop.wake();
  }

  retry(): void {
    this.#staysBecause = undefined;
    this.#retry.stopWaiting();
    this.#slots.retry();
    this.#strangers.forget();
    this.#loop.wake();
  }

  escalate({ way }: Injector): boolean {
    if (way !== 'exec' || this.context.settings.companion === 'never') return false;
    this.#obstacle = { cause: 'ptrace was refused', fix: '' };
    this.#loop.wake();
    return true;
  }

  onTraced(pid: number, runtime: Runtime, { way }: Injector): void {
    this.#endings.onTraced(pid, runtime, way === 'exec');
  }

  async settled(): Promise<void> {
    do {
      await Promise.all(this.#slots.openings);
      await this.#loop.settled();
    } while (this.#slots.openings.length && !this.#closed);
    await Promise.all([...this.#followed.values(), ...this.sessions.map((session) => session.settled())]);
  }

  onPaused(): void {
    this.host.container?.pollForEnding?.(() => !this.#closed && this.sessions.some(({ paused }) => paused));
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopListening();
    // The platform may tell of the container's end before the injector's has been seen.
    if (this.injector && this.#endings.isDead) {
      void this.#endings.ofAll(this.#slots.pids, 'its container ended');
      await this.#leave();
    }
    await unlessAborted(this.#loop.stop(), deadline(5));
    await this.#leave();
    void this.#loop.settled().then(() => this.#leave());
  }

  #onEvent(event: HostEvent): void {
    this.#endings.onEvent(event);
    // It may have other limits or processes now.
    if (event.kind === 'limitsChanged' || event.kind === 'started') {
      this.#retry.stopWaiting();
      this.#loop.wake();
    }
    const text = this.#whyLetGo(event);
    if (text) for (const { identity } of this.sessions) this.context.record(identity, { kind: 'process', text });
    // A paused process can't shut down in time.
    if (this.ending) for (const session of this.sessions) if (session.paused) void session.debugger.release();
  }

  #whyLetGo(event: HostEvent): string | undefined {
    if (event.kind === 'frozen') return `was frozen by ${event.by}, and is let go until it thaws`;
    const hasEscaped = event.kind === 'renamed' && this.attachments.every(({ selector }) => event.escapes(selector));
    return hasEscaped ? `detached: its container is now called ${event.name}` : undefined;
  }

  async #leave(): Promise<void> {
    const { injector } = this;
    this.injector = undefined;
    this.#followed.clear();
    await this.#slots.keepOnly([]);
    await Promise.all([injector?.close(), this.probing.close()]);
  }

  async #pass(): Promise<void> {
    if (!this.injector && this.#retry.isWaiting) return;
    try {
      if (signatureOf(this.attachments) !== this.#signature) {
        this.#strangers.forget();
        await this.#slots.keepOnly([]);
      }
      this.#signature = signatureOf(this.attachments);
      if (this.context.settings.companion !== 'never') await this.#findObstacle();
      if (this.#obstacle && this.injector?.way === 'exec' && !this.sessions.some(({ paused }) => paused))
        await this.#leave();
      const injector = this.injector ?? this.#adopt(await this.host.enter('trace', this.#obstacle));
      for (const process of this.#abandoned) await injector.removeStrayTraps(process);
      this.#abandoned = [];
      await this.#reconcile(await this.#outsideLimit(injector));
      this.#retry.succeeded();
    } catch (error) {
      this.#problem = toProblem(error);
      log.warn({ site: this.name, err: error }, 'a site is not attached');
      if (isLasting(this.#problem)) this.#retry.giveUp();
      else this.#retry.failed();
    }
    this.context.changed();
  }

  /** A worker may drop its rights only after we have come in. One that is left alone needs no right to trace. */
  async #findObstacle(): Promise<void> {
    const isBroad = this.attachments.every(({ broad }) => broad);
    if (isBroad && !this.injector && !this.#obstacle) this.#adopt(await this.host.enter('look'));
    const { injector } = this;
    if (injector?.way !== 'exec') return;
    const need = isBroad && !(await this.#wanted(injector)).length ? 'look' : 'trace';
    this.#obstacle = obstacleTo(need, injector.hello, injector.processes) ?? this.#obstacle;
  }

  /** Moves to a companion if debuggers would share the app's memory limit. Returns the injector to go on with. */
  async #outsideLimit(injector: Injector): Promise<Injector> {
    const { context } = this;
    const enterBeside = this.host.container?.enterBeside;
    const observe = isObserved(this, context);
    this.#sharedLimit = await sharedLimit(injector, await this.#wanted(injector), observe);
    if (!this.#sharedLimit || this.#staysBecause || !enterBeside) return injector;
    if (this.sessions.some(({ paused }) => paused)) {
      this.#loop.wakeIn(0.5);
      return injector;
    }
    this.#moving = true;
    const placement = await placeOutside(this.#sharedLimit, context.settings, enterBeside);
    this.#moving = false;
    if (!placement.companion) {
      this.#staysBecause = placement.staysBecause;
      return injector;
    }
    const text = `is attached anew through a companion container, because ${placement.because}`;
    for (const { identity } of this.sessions) context.record(identity, { kind: 'process', text });
    await this.#leave();
    this.#sharedLimit = 0;
    return this.#adopt({ injector: placement.companion, because: placement.because });
  }

  #adopt({ injector, because }: Started): Injector {
    [this.injector, this.#because] = [injector, because];
    injector.on('debuggerLost', (loss) => {
      this.#endings.onLoss(loss);
      void this.#slots.onLoss(loss);
    });
    injector.on('processes', (exits) => {
      for (const exit of exits) if (this.#slots.pids.includes(exit.pid)) void this.#endings.ofOne(exit, injector);
      this.#loop.wake();
    });
    void injector.closed.then(async (reason) => {
      if (this.injector !== injector) return;
      const { pids } = this.#slots;
      this.#abandoned = injector.processes.filter(({ pid }) => this.#endings.wasTraced(pid));
      this.#problem = problem(
        'injector_failed',
        `The injector in ${this.name} ended: ${reason}.`,
        'dockpry keeps trying to start it again.',
      );
      await this.#leave();
      this.#retry.stopWaiting();
      this.#loop.wakeIn(0.3);
      await this.#endings.ofAll(pids, reason);
    });
    return injector;
  }

  /** The pids that attachments name, and whether some attachment names none. */
  get #asked(): { pids: number[]; everyWorker: boolean } {
    const pids = this.attachments.flatMap(({ pid }) => pid ?? []);
    return { pids, everyWorker: pids.length < this.attachments.length };
  }

  async #wanted(injector: Injector, all = classify(injector.processes)): Promise<Classified[]> {
    const { pids, everyWorker } = this.#asked;
    const workers = all.filter(({ process, runtime, role, guessed }) => {
      const kept = this.#slots.has(process) && (guessed ?? role !== 'supervisor');
      return runtime && (pids.includes(process.pid) || (everyWorker && (role === 'worker' || kept)));
    });
    const isNamed = ({ process }: Classified): boolean =>
      this.attachments.some(({ pid, broad }) => (pid === undefined ? !broad : pid === process.pid));
    const look = { injector, workspace: optionsFor(this, this.context).workspace };
    const unnamed = workers.filter((worker) => !isNamed(worker));
    const own = await this.#strangers.leaveOut(unnamed, look, isObserved(this, this.context));
    return workers.filter((worker) => isNamed(worker) || own.includes(worker));
  }

  async #reconcile(injector: Injector): Promise<void> {
    const all = classify(injector.processes);
    const { pids, everyWorker } = this.#asked;
    const wanted = await this.#wanted(injector, all);
    // It may have ended meanwhile, and its slots with it.
    if (this.injector !== injector) return;
    void this.#slots.keepOnly(wanted);
    const isExplained = wanted.length > 0 || this.#strangers.problemsIn(this.name).length > 0;
    this.#problem = isExplained ? undefined : whyNoWorker(this.host, all, everyWorker ? undefined : pids[0]);

    await this.#slots.fill(wanted, injector);
    if (everyWorker && this.#slots.openings.length + this.sessions.length > 0) this.#follow(all, injector);
  }

  #follow(all: Classified[], injector: Injector): void {
    for (const { process, runtime, forks } of all) {
      if (!forks || this.#followed.has(keyOf(process)) || this.#slots.has(process)) continue;
      if (runtime?.follow && !runtime.refusal(process, false))
        this.#followed.set(keyOf(process), runtime.follow(process, injector).catch(ignore));
    }
  }
}
