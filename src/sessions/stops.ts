import PQueue from 'p-queue';
import { DockpryError } from '../base/errors.js';
import { limits } from '../base/limits.js';
import { log } from '../base/log.js';
import { deadline, deferred, ignore, unlessAborted, type Deferred } from '../base/waiting.js';
import type { DapClient } from '../dap/client.js';
import { interruptedEvent, outputEvent, stoppedEvent, threadEndedEvent, type Stopped } from '../dap/messages.js';
import type { Dialect } from '../runtimes/debuggee.js';
import { readFrames } from '../runtimes/frames.js';
import type { Breakpoint } from './breakpoint.js';
import type { SessionContext } from './context.js';
import { decide, type Decision, type Step, type StepKind } from './decide.js';
import { FRAMES, toHalted, type Halted } from './halted.js';
import { Hits } from './hits.js';
import { readHalted } from './read-halted.js';
import { changesSince, detailOf, type Snapshot } from './snapshot.js';
import { Stop } from './stop.js';
import { LOCALS, Values } from './values.js';

const STEP_COMMANDS = { over: 'next', in: 'stepIn', out: 'stepOut' } as const;
const MAX_QUEUED = 10_000;

/** A thread that we told to step or pause, and that has not stopped yet. */
interface Expected {
  arrival: Deferred<Stop | undefined>;
  step?: Step & { from: Snapshot };
  /** Until then the process counts as paused, so that no other takes its turn between two steps. */
  reservedUntil: number;
}

/** The paused threads behind one connection to a debugger. Everything that moves a thread goes through one queue. */
export class Stops {
  list: Stop[] = [];
  readonly #queue = new PQueue({ concurrency: 1 });
  readonly #expected = new Map<number, Expected>();
  readonly #hits: Hits;
  /** Set while all threads are being halted on our request: the next halt is handed over as it is. */
  #halting: Deferred<Stopped> | undefined;

  constructor(
    readonly client: DapClient,
    readonly dialect: Dialect,
    private readonly context: SessionContext,
    onIdle: () => void,
  ) {
    this.#hits = new Hits(dialect, () => this.values, context);
    this.#queue.on('idle', onIdle);
  }

  get paused(): boolean {
    return this.list.length > 0 || [...this.#expected.values()].some(({ reservedUntil }) => reservedUntil > Date.now());
  }

  /** A thread is paused, or is to be at the end of its step. */
  get isHolding(): boolean {
    return this.list.length + this.#expected.size > 0;
  }

  get busy(): boolean {
    return this.isHolding || this.#queue.size + this.#queue.pending > 0;
  }

  get values(): Values {
    const { client, dialect } = this;
    const { debuggee, presenter, bindings } = this.context;
    const reader = debuggee.values ?? dialect.values(client);
    return new Values(client, reader, dialect, presenter, (work) => bindings.muted(client, work));
  }

  onEvent(event: string, body: unknown): void {
    if (event === 'stopped') this.#onStopped(stoppedEvent.parse(body));
    else if (event === 'interrupted') this.#onInterrupted(interruptedEvent.parse(body));
    else if (event === 'threadEnded') this.#onThreadEnded(threadEndedEvent.parse(body).threadId);
    else if (event === 'output') this.#hits.onOutput(outputEvent.parse(body));
  }

  #onStopped(event: Stopped): void {
    if (this.#halting) return this.#halting.resolve(event);
    if (this.#queue.size > MAX_QUEUED)
      return this.client.close('it reported stops faster than any process could make them');
    void this.#queue.add(() => this.#handle(event));
  }

  #onInterrupted({ threadId, by }: { threadId: number; by: string }): void {
    const { owner, presenter } = this.context;
    if (this.#queue.size > MAX_QUEUED) return;
    void this.#queue.add(() => {
      const stop = this.list.find((one) => one.threadId === threadId);
      if (!stop) return;
      const text = `stop ${stop.id} ended: the app raised ${presenter.text(by, 80)} in that thread, as a timeout does`;
      owner.record({ kind: 'process', stop: stop.id, text });
      this.#end(stop, 'lost');
    });
  }

  #onThreadEnded(threadId: number): void {
    if (this.#queue.size > MAX_QUEUED) return;
    void this.#queue.add(() => {
      const expected = this.#expected.get(threadId);
      this.#expected.delete(threadId);
      const from = expected?.step?.from.id;
      if (from)
        this.context.owner.record({ kind: 'process', stop: from, text: `the step from ${from} ended with its thread` });
      expected?.arrival.resolve(undefined);
    });
  }

  /** Whether a step from the stop has been asked for and has not ended. */
  isStepping(from: Stop): boolean {
    return !from.ended || this.#expected.get(from.threadId)?.step?.from === from.snapshot;
  }

  resume(stop: Stop, why: 'resumed' | 'lapsed' = 'resumed'): Promise<void> {
    return this.#queue.add(async () => {
      if (stop.ended) return;
      this.#end(stop, why);
      await this.#continue(stop.threadId);
      await this.context.debuggee.values?.stuck?.(stop.frameIds).catch(ignore);
    });
  }

  /** Resolves with the new stop, or undefined if the signal fires first. The stop then comes like any other. */
  async step(stop: Stop, kind: StepKind, signal: AbortSignal): Promise<Stop | undefined> {
    const { arrival } = await this.#queue.add(async () => {
      if (stop.ended) throw new DockpryError('stale_stop', `Stop ${stop.id} is over.`);
      stop.checkCanStep();
      if (this.context.debuggee.values?.isStuckIn?.(stop.frameIds))
        throw new DockpryError(
          'process_busy',
          'The thread is stuck in an expression, so it can’t step. `status` says where.',
        );
      const frameIds = this.dialect.keepsFrameIds ? stop.frameIds : undefined;
      const expected = this.#expect(stop.threadId, { kind, from: stop.snapshot, frameIds });
      this.#end(stop, 'stepped');
      await this.#move(stop.threadId, kind);
      return expected;
    });
    return unlessAborted(arrival.promise, signal);
  }

  /** Reads a stop's locals again, after something may have changed them. */
  async reread(stop: Stop): Promise<void> {
    const { snapshot } = stop;
    const { values } = this;
    const scope = stop.ended
      ? undefined
      : await values.scope(stop.frameId(), 'locals', LOCALS, detailOf(snapshot), snapshot.mentioned).catch(ignore);
    if (scope) snapshot.locals = scope.variables.map(({ name, value }) => ({ name, value }));
  }

  /** The thread will be let go when its step ends. */
  cancelStep(threadId: number): void {
    this.#expected.delete(threadId);
  }

  /** Where all threads stop together. The stop is of the one given, or else of one in the user's code. */
  pauseAll(threadId?: number): Promise<Stop> {
    return this.#queue.add(async () => {
      if (this.list[0]) return this.list[0];
      const event = await this.#halt();
      if (threadId === undefined) return this.#keep(await this.#inUserCode(event), 'pause', []);
      const halted = await this.#read(threadId, false).catch(ignore);
      if (halted) return this.#keep(halted, 'pause', []);
      await this.#handle(event);
      throw new DockpryError('bad_arguments', `There is no thread ${threadId}.`, 'Give its name as `stack` shows it.');
    });
  }

  async pause(threadId: number): Promise<Stop | undefined> {
    const held = this.list.find((stop) => stop.threadId === threadId);
    if (held) return held;
    const { arrival } = this.#expect(threadId);
    await this.client.send('pause', { threadId });
    const arrived = await unlessAborted(arrival.promise, deadline(1));
    if (arrived) return arrived;
    // It is in a native call. It can run no more of its own code, so it counts as stopped there.
    return this.#queue.add(async () => {
      const halted = await this.#read(threadId, false);
      return this.list.find((stop) => stop.threadId === threadId) ?? this.#keep(halted, 'pause', [], { blocked: true });
    });
  }

  /** Runs work that needs a whole-process debugger to be halted, and lets the process go on if it was running. */
  whileHalted<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue.add(async () => {
      if (!this.dialect.stopsWholeProcess || this.list.length) return work();
      const event = await this.#halt();
      try {
        return await work();
      } finally {
        await this.#handle(event);
      }
    });
  }

  /** Resumes every thread, for a debugger that is about to be left. */
  async release(): Promise<void> {
    await Promise.all(this.list.map((stop) => this.resume(stop)));
    await this.#queue.onIdle();
  }

  /** The connection has ended, and the debugger has let its threads go. */
  lose(): void {
    for (const stop of this.list) this.#end(stop, 'lost');
    for (const { arrival } of this.#expected.values()) arrival.resolve(undefined);
    this.#expected.clear();
  }

  #expect(threadId: number, step?: Expected['step']): Expected {
    const expected = { arrival: deferred<Stop | undefined>(), step, reservedUntil: Date.now() + 10_000 };
    this.#expected.set(threadId, expected);
    return expected;
  }

  async #halt(): Promise<Stopped> {
    const halting = deferred<Stopped>();
    this.#halting = halting;
    try {
      await this.client.send('pause', { threadId: -1 });
      // It sends no event if it had just halted by itself. That one is then waiting in the queue.
      const halted = await unlessAborted(halting.promise, deadline(this.#queue.size ? 0.2 : 5));
      return halted ?? { reason: 'queued', threadId: 1, allThreadsStopped: true };
    } finally {
      this.#halting = undefined;
    }
  }

  /** A halt lands anywhere, mostly in the runtime's idle loop, so look for a thread in the user's code. */
  async #inUserCode({ threadId }: Stopped): Promise<Halted> {
    const { threads } = await this.client.ask('threads', {});
    for (const id of [threadId, ...threads.slice(0, 50).map((thread) => thread.id)]) {
      const halted = await this.#read(id, false).catch(ignore);
      if (halted?.frames.some((frame) => !frame.library)) return halted;
    }
    return this.#read(threads[0]?.id ?? threadId, false);
  }

  async #read(threadId: number, atTop: boolean): Promise<Halted> {
    return toHalted(threadId, await readFrames(this.client, threadId, FRAMES), this.context.presenter, atTop);
  }

  /** Whatever goes wrong, the thread is not left paused unseen. */
  async #handle(event: Stopped): Promise<void> {
    if (event.reason === 'queued' || (this.dialect.stopsWholeProcess && this.list.length)) return;
    const began = performance.now();
    const captured: Breakpoint[] = [];
    try {
      if ((await this.#actOn(event, captured)) !== 'resume') return;
    } catch (error) {
      if (this.client.open) log.warn({ err: error, event }, 'a stop could not be read');
    }
    await this.#continue(event.threadId);
    for (const { id } of captured) this.context.owner.counts.spent(id, performance.now() - began);
  }

  /** Does all that a halt calls for, short of resuming its thread. */
  async #actOn(event: Stopped, captured: Breakpoint[]): Promise<Decision['to']> {
    const { owner, presenter } = this.context;
    const { threadId, reason } = event;
    const blocked = this.list.find((stop) => stop.threadId === threadId);
    const expected = this.#expected.get(threadId);
    const step = expected?.step;
    if (reason === 'pause' && !expected && !blocked) return 'resume';

    const raw = await readFrames(this.client, threadId, FRAMES);
    const explanation = await this.values.reader.explain(event, raw);
    const { spurious } = explanation;
    const raised = explanation.raised && presenter.text(explanation.raised, 300);
    const atTop = !raised && (step !== undefined || reason.includes('breakpoint') || spurious === 'condition');
    const halted = toHalted(threadId, raw, presenter, atTop);

    const isHit = raised !== undefined || reason === 'breakpoint' || spurious === 'condition';
    const hit = isHit ? await this.#hits.match(halted, explanation, spurious !== undefined) : [];
    const pausing = hit.filter(({ action }) => action === 'pause');
    for (const breakpoint of hit.filter(({ action }) => action !== 'pause')) {
      await this.#hits.capture(halted, breakpoint, raised);
      captured.push(breakpoint);
    }
    if (reason === 'breakpoint') await this.#accountForBystanders(threadId);

    const isOtherStepping = this.dialect.stopsWholeProcess && this.paused;
    const decision = decide({
      halted,
      step,
      byBreakpoint: isHit || spurious !== undefined,
      pauses: pausing.length > 0,
      raised: Boolean(raised),
      wasAsked: expected !== undefined,
      wasBlocked: blocked !== undefined,
      hasRoom: !isOtherStepping && this.list.length < limits.stopsPerSession && owner.mayPause(),
    });
    if (decision.to === 'step') {
      if (step) step.isReturning = decision.isReturning;
      await this.#move(threadId, decision.kind);
    } else if (decision.to === 'stop') {
      if (blocked) this.#end(blocked, 'stepped');
      await this.#keep(halted, decision.reason, pausing, { raised, strayed: decision.strayed });
    } else for (const breakpoint of pausing) await this.#hits.capture(halted, breakpoint, raised);
    return decision.to;
  }

  /** Where all threads stop together, the debugger reports one hit and would pass over the others. */
  async #accountForBystanders(reported: number): Promise<void> {
    for (const id of (await this.dialect.bystanders?.(this.client)) ?? []) {
      const halted = id === reported ? undefined : await this.#read(id, true).catch(ignore);
      if (!halted) continue;
      for (const breakpoint of await this.#hits.match(halted, {}, true)) await this.#hits.capture(halted, breakpoint);
    }
  }

  async #keep(
    halted: Halted,
    reason: Snapshot['reason'],
    hit: Breakpoint[],
    extra: Partial<Snapshot> = {},
  ): Promise<Stop> {
    const { owner, presenter } = this.context;
    const { threadId, raw } = halted;
    // Expected from here on, so that no other process takes the turn while this one's values are read.
    const expected = this.#expected.get(threadId) ?? this.#expect(threadId);
    try {
      const seen = await readHalted(halted, hit, this.values, this.context, expected.step?.from);
      // It is as secret as the function that made it is named.
      const left = expected.step?.from.frames[0]?.function ?? '';
      if (seen.returned) seen.returned = presenter.value({ name: left, value: seen.returned }).value;
      if (!this.client.open) throw new DockpryError('debugger_failed', 'The connection to the debugger ended.');
      const lease = owner.newLease();
      const snapshot = { id: lease.id, reason, ...seen, ...extra };
      snapshot.changed = expected.step && changesSince(expected.step.from, snapshot);

      const frameIds = raw.map(({ id }) => id);
      const stop: Stop = new Stop(snapshot, threadId, frameIds, lease, () => void this.resume(stop, 'lapsed'));
      this.list = [...this.list, stop];
      expected.arrival.resolve(stop);
      owner.stopped(stop);
      return stop;
    } finally {
      this.#expected.delete(threadId);
    }
  }

  #end(stop: Stop, why: NonNullable<Stop['ended']>): void {
    stop.end(why);
    this.list = this.list.filter((other) => other !== stop);
    this.context.owner.resumed(stop);
  }

  #move(threadId: number, kind: StepKind): Promise<unknown> {
    return this.client.send(STEP_COMMANDS[kind], { threadId, singleThread: true });
  }

  /** A debugger that can't resume a thread is hung up on, which makes it let go of all. */
  async #continue(threadId: number): Promise<void> {
    await this.client.send('continue', { threadId, singleThread: true }).catch((error: unknown) => {
      if (!this.dialect.alreadyRunning?.test(String(error))) this.client.close('it did not resume a thread');
    });
  }
}
