import { DockpryError, problem, raise, toProblem, type Problem } from '../base/errors.js';
import { Loop, Retry } from '../base/loop.js';
import { deadline, deferred, ignore, unlessAborted } from '../base/waiting.js';
import { Refusal } from '../dap/client.js';
import type { Origin, Place } from '../platforms/platform.js';
import type { AgentEvent, Debuggee, Debugger } from '../runtimes/debuggee.js';
import { shortPath } from '../runtimes/index.js';
import type { Runtime } from '../runtimes/runtime.js';
import type { Stuck } from '../runtimes/values.js';
import { Sources, type SourceSetting } from '../sources/sources.js';
import { Bindings } from './bindings.js';
import type { Breakpoint } from './breakpoint.js';
import { Captures } from './captures.js';
import type { SessionContext } from './context.js';
import type { Owner } from './owner.js';
import { Presenter } from './presenter.js';
import { firstOwn } from './records.js';
import type { Stop } from './stop.js';
import { Stops } from './stops.js';
import { busiest, named, withStacks } from './thread-choice.js';
import { TurnTaking } from './turn-taking.js';
import type { Values } from './values.js';

const GIVE_UP_SECONDS = 120;

export interface Identity {
  /** `<container>/<pid>` or `host:port`, without its origin. */
  name: string;
  origin?: Origin;
  /** The one that it runs in, or that publishes its port. */
  container?: Place;
  pid?: number;
  label: string;
  /** Deadlines that a stop can't hold off. */
  warnings: string[];
}

export interface SessionOptions extends SourceSetting {
  observe: boolean;
  reveal: boolean;
}

/** Our connection to one process. One loop keeps its debugger and breakpoints as they are wanted. */
export class Session {
  readonly sources: Sources;
  readonly bindings: Bindings;
  readonly presenter: Presenter;

  readonly #loop = new Loop(() => this.#pass());
  readonly #retry = new Retry(this.#loop);
  readonly #started = deferred();
  readonly #context: SessionContext;
  readonly #captures: Captures;
  readonly #turnTaking: TurnTaking | undefined;
  #stops: Stops | undefined;
  #problem: Problem | undefined;
  #unfollowedForks = 0;
  #stuck: string[] = [];
  #holders = 0;
  #isPinging = false;
  #fresh = true;
  #arming = false;

  constructor(
    readonly identity: Identity,
    readonly runtime: Runtime,
    readonly debuggee: Debuggee,
    readonly options: SessionOptions,
    ownerFor: (session: Session) => Owner,
  ) {
    this.sources = new Sources(options, (thorough) => debuggee.survey(thorough), debuggee.files, debuggee.movedLines);
    this.presenter = new Presenter(this.sources, options.reveal);
    this.bindings = new Bindings({ runtime, debuggee, sources: this.sources, observe: options.observe });
    const { sources, bindings, presenter } = this;
    this.#context = { runtime, debuggee, sources, bindings, presenter, owner: ownerFor(this) };
    this.#captures = new Captures(this.#context);
    this.#turnTaking =
      debuggee.turns &&
      new TurnTaking(debuggee.turns, this.#context, {
        isInUse: () => this.#holders > 0 || (this.#stops?.isHolding ?? false),
        end: () => this.#disconnect(),
      });
    debuggee.listen?.((event) => this.#onAgentEvent(event));
    debuggee.onNewCode?.(() => {
      bindings.retryAbsent();
      this.wake();
    });
  }

  /** Resolves once the breakpoints that exist now are in place. Rejects if the debugger can't be reached at all. */
  start(): Promise<void> {
    this.wake();
    return this.#started.promise;
  }

  wake(): void {
    this.#loop.wake();
  }

  settled(): Promise<void> {
    return this.#loop.settled();
  }

  /** Why the debugger is not connected though it should be. */
  get problem(): Problem | undefined {
    return this.#problem;
  }

  get unfollowedForks(): number {
    return this.#unfollowedForks;
  }

  /** Threads that an expression of the user's still holds, a sentence for each. */
  get stuck(): string[] {
    return this.#stuck;
  }

  get stopsWholeProcess(): boolean {
    return this.debuggee.debugger?.dialect.stopsWholeProcess ?? false;
  }

  get catchingUp(): boolean {
    return this.#loop.busy && (this.#fresh || this.bindings.lacks(this.#context.owner.breakpoints()) || this.#arming);
  }

  get connected(): boolean {
    return this.#stops !== undefined;
  }

  /** It is connected, or will be whenever something needs the debugger. */
  get isReady(): boolean {
    return this.connected || (this.debuggee.turns !== undefined && this.#context.owner.staysConnected());
  }

  get stops(): Stop[] {
    return this.#stops?.list ?? [];
  }

  get paused(): boolean {
    return this.#stops?.paused ?? false;
  }

  /** The paused threads, and the debugger that holds them. */
  get debugger(): Stops {
    if (this.#stops) return this.#stops;
    if (this.options.observe)
      throw new DockpryError('observe_only', `${this.identity.name} is only observed, so nothing may pause it.`);
    if (this.debuggee.noDebugInfo) raise(this.debuggee.noDebugInfo);
    if (!this.debuggee.debugger)
      throw new DockpryError('not_paused', `${this.identity.name} can't be paused.`, 'Break with --capture or --log.');
    const { code, message, fix } = this.problem ?? {
      code: 'not_paused',
      message: `${this.identity.name} is not connected.`,
    };
    throw new DockpryError(code, message, fix);
  }

  get values(): Values {
    return this.debugger.values;
  }

  /** Keeps even an ephemeral session connected for the length of some work. */
  async holding<T>(work: (stops: Stops) => Promise<T>): Promise<T> {
    this.#holders++;
    try {
      if (!this.#stops || this.debuggee.turns) this.wake();
      await this.settled();
      return await work(this.debugger);
    } finally {
      this.#holders--;
      this.wake();
    }
  }

  /** Has a debugger that takes turns stay out for the length of some work. Refuses while it is needed. */
  async withoutDebugger<T>(work: () => Promise<T>): Promise<T> {
    if (!this.#turnTaking) return work();
    return this.#turnTaking.excluding(async () => {
      this.wake();
      await this.settled();
      if (this.connected)
        throw new DockpryError('already_debugged', `${this.debuggee.turns?.takenBecause} Clear or end that first.`);
      return work();
    });
  }

  /** A thread by the debugger's id, or by its name. Without one, it is the one that runs the user's code. */
  pause(thread?: number | string): Promise<Stop | undefined> {
    return this.holding(async (stops) => {
      if (!this.stopsWholeProcess) return stops.pause(await this.#threadFor(thread, stops));
      // While it runs, such a debugger lists only a placeholder, so an id that comes from there means nothing.
      return stops.pauseAll(typeof thread === 'string' ? Number(/\d+$/.exec(thread)?.[0] ?? -1) : undefined);
    });
  }

  /** Brings `stuck` up to date. */
  async findStuck(): Promise<string[]> {
    const found = await this.debuggee.values?.stuck?.().catch(ignore);
    this.#stuck = found?.map((one) => this.#describeStuck(one)) ?? this.stuck;
    return this.stuck;
  }

  /** Asks the process for what it doesn't report unasked: files loaded since, forks, and hits that probes dropped. */
  async refresh(): Promise<void> {
    await Promise.all([this.bindings.promote(), this.findStuck()]);
    if (!this.#loop.busy && !this.#problem && this.bindings.lacks(this.#context.owner.breakpoints())) this.wake();
    this.#unfollowedForks = (await this.debuggee.forks?.unfollowed()) ?? 0;
    if (!this.#context.owner.breakpoints().some(({ action }) => action !== 'pause')) return;
    for (const [id, count] of Object.entries((await this.debuggee.probes?.dropped()) ?? {}))
      this.#context.owner.counts.dropped(id, count);
    await this.#captures.settled();
  }

  /**
   * TCP says nothing when a peer freezes or its machine vanishes. A silent peer is reported soon but
   * hung up on late: it may thaw, and may not be able to take an old and a new connection at that moment.
   */
  ping(): void {
    const client = this.#stops?.client;
    if (!client || this.catchingUp) return;
    if (this.#isPinging) {
      this.#problem ??= problem('timed_out', `${this.identity.name} has stopped answering.`, 'dockpry keeps trying.');
      return;
    }
    this.#isPinging = true;
    client
      .send('threads', {}, GIVE_UP_SECONDS)
      .catch((error: unknown) => error instanceof Refusal || client.close('it stopped answering'))
      .finally(() => {
        this.#isPinging = false;
        if (client.open) this.#problem = undefined;
      });
  }

  async close(): Promise<void> {
    this.#started.reject(new DockpryError('cancelled', 'It was detached.'));
    await unlessAborted(this.#loop.stop(), deadline(2));
    if (!this.#stops) await unlessAborted(this.findStuck(), deadline(1));
    await this.#disconnect();
    await this.debuggee.close();
    // A pass that was still connecting must not leave its connection behind.
    void this.#loop.settled().then(() => this.#disconnect());
  }

  async #threadFor(thread: number | string | undefined, { client, dialect }: Stops): Promise<number> {
    if (typeof thread === 'number') return thread;
    const { threads } = await client.ask('threads', {});
    if (thread !== undefined) return named(threads, thread).id;
    const { stacks } = await (this.debuggee.stacks?.() ?? dialect.stacks(client));
    const running = withStacks(threads, stacks).filter(({ id }) => !this.stops.some((stop) => stop.threadId === id));
    return (busiest(running, (path) => this.sources.isLibrary(path), dialect.topLevelFrame) ?? threads[0])?.id ?? 1;
  }

  #describeStuck({ expression, frames }: Stuck): string {
    const shown = this.presenter.frames(frames);
    const places = [...new Set([shown[0], shown[firstOwn(shown)]])].flatMap((frame) =>
      frame ? `${frame.function} (${shortPath(frame.file, this.sources.workspace.root)}:${frame.line})` : [],
    );
    const where = places.length ? ` in ${places.join(' < ')}` : '';
    return `A thread of ${this.identity.name} is stuck in the expression \`${this.presenter.text(expression, 100)}\`: it waits in a native call${where}, and goes on only when that returns.`;
  }

  #onAgentEvent(event: AgentEvent): void {
    if (event.event !== 'turn' && event.event !== 'probesLost') return this.#captures.onAgentEvent(event);
    this.bindings.onProbesLost();
    if (event.event === 'turn') return this.wake();
    const text = `lost its probes, so hits are missed until they are set again: ${event.reason}`;
    this.#context.owner.record({ kind: 'process', text });
    this.#retry.failed();
  }

  /** Whether the debugger is wanted depends on the breakpoints, so they are placed before it is connected. */
  async #takeTurn(turnTaking: TurnTaking, breakpoints: Breakpoint[]): Promise<boolean> {
    await this.options.workspace.index();
    if (this.#fresh) await this.sources.refresh();
    await this.bindings.place(breakpoints);
    return turnTaking.take();
  }

  async #pass(): Promise<void> {
    const { owner } = this.#context;
    const { debugger: holder, forks, turns } = this.debuggee;
    const needed = (): boolean => this.#holders > 0 || owner.staysConnected() || (this.#stops?.busy ?? false);
    const breakpoints = owner.breakpoints();
    try {
      const isWanted = !this.#turnTaking || (await this.#takeTurn(this.#turnTaking, breakpoints));
      // An ephemeral session connects for a moment to have new breakpoints checked.
      const isDue = this.#fresh || needed() || this.bindings.lacks(breakpoints);
      const connects = holder && !this.#stops && isWanted && isDue;
      if (connects && this.#retry.isWaiting && !this.#holders) return turns?.setArmed(false);
      this.#arming = connects || this.bindings.lacks(breakpoints);
      const [stops] = await Promise.all([connects ? this.#connect(holder) : undefined, this.options.workspace.index()]);
      const renewed = stops && holder?.rebindsOnConnect;
      if (renewed) this.bindings.forget();
      if ((this.#fresh && !turns) || renewed) await this.sources.refresh();
      await this.bindings.update(breakpoints, this.#stops?.client);
      await forks?.arm(this.bindings.anyArmed);
      await stops?.client.send('configurationDone');
      if (this.#fresh && (await forks?.ready())?.late && breakpoints.length)
        owner.record({ kind: 'process', text: 'began work before its breakpoints were set, and may have missed hits' });
      if (!needed()) await this.#disconnect();
      if (!isWanted || !this.#stops) turns?.setArmed(false);
      // The debugger may have refused what it was brought in for.
      if (this.#turnTaking?.shouldHandBack) this.wake();
      if (this.#problem && stops) owner.record({ kind: 'process', text: 'reconnected' });
      this.#fresh = false;
      this.#problem = undefined;
      this.#retry.succeeded();
      this.#started.resolve();
    } catch (error) {
      this.#started.reject(error);
      this.#stops?.client.close();
      if (!this.#stops) turns?.setArmed(false);
      this.#retryLater(toProblem(error));
    } finally {
      this.#arming = false;
      owner.changed();
    }
  }

  #retryLater(cause: Problem): void {
    this.#problem = cause;
    this.#retry.failed();
  }

  async #connect(holder: Debugger): Promise<Stops> {
    const { owner } = this.#context;
    const client = await holder.connect();
    const stops = new Stops(client, holder.dialect, this.#context, () => {
      if (!owner.staysConnected() || this.#turnTaking?.shouldHandBack) this.wake();
    });
    this.#stops = stops;
    client.listen((event, body) => {
      // A debugger may also say this as we leave, and exit for good if we hang up before it has answered.
      if (event === 'terminated' && this.#stops === stops) client.close('the process ended');
      else stops.onEvent(event, body);
    });
    void client.closed.then((reason) => {
      stops.lose();
      if (this.#stops !== stops) return;
      this.#stops = undefined;
      if (!this.#retry.hasFailed)
        this.#retryLater(problem('debugger_failed', `The debugger is gone: ${reason}.`, 'dockpry keeps reconnecting.'));
      if (!this.identity.pid) owner.record({ kind: 'process', text: `connection lost: ${reason}` });
      owner.changed();
    });
    return stops;
  }

  async #disconnect(): Promise<void> {
    const stops = this.#stops;
    // One that failed to attach, or has died, has no breakpoints either.
    if (!stops) return this.debuggee.turns?.setArmed(false);
    this.#stops = undefined;
    const tidied = this.bindings
      .disarm(stops.client)
      .then(() => stops.release())
      .then(() => this.findStuck());
    await unlessAborted(tidied.catch(ignore), deadline(3));
    await this.debuggee.debugger?.disconnect(stops.client);
    this.debuggee.turns?.setArmed(false);
  }
}
