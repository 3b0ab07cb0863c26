import { ignore } from '../base/waiting.js';
import type { AgentEvent, Passed } from '../runtimes/debuggee.js';
import type { RawFrame } from '../runtimes/frames.js';
import type { NamedValue } from '../runtimes/values.js';
import type { Breakpoint } from './breakpoint.js';
import type { SessionContext } from './context.js';
import { fillTemplate } from './log-line.js';
import { Recordings } from './recordings.js';
import { mentionedAmong, placeOf, type Frame } from './records.js';
import { CUT_MARK } from './values.js';

const CAPTURED_FRAMES = 8;
/** Each field is within its breakpoint's size already. */
const LOG_LINE = 20_000;

/** What a hit saw. `watches` has the fields of its log line too. */
interface Seen {
  locals: NamedValue[];
  moreLocals: number;
  watches: NamedValue[];
  raised?: string;
  thread?: string;
}

/** Turns what a hit saw into a capture or a log line, whether it comes from a probe or from the debugger. */
export class Captures {
  readonly #recordings: Recordings;

  constructor(private readonly context: SessionContext) {
    this.#recordings = new Recordings(context);
  }

  /** Resolves when the hits that have come in are in the history. */
  settled(): Promise<void> {
    return this.#recordings.settled();
  }

  onAgentEvent(event: Exclude<AgentEvent, { event: 'turn' | 'probesLost' }>): void {
    const { bindings, owner, presenter } = this.context;
    if (event.event === 'log') return owner.record({ kind: 'output', text: presenter.text(event.text.trimEnd()) });
    if (event.event === 'passed') return void this.#onPassed(event).catch(ignore);
    if (event.event === 'coverage') {
      bindings.onCoverage(event.probes);
      return owner.changed();
    }
    if (event.event === 'tooCostly') return owner.counts.tooCostly(event.id, event.percent);
    if (event.event === 'conditionFailed') {
      const here = bindings.at({ name: '', path: event.path ?? '', line: event.line ?? 0 });
      const failed = here.filter(({ condition }) => condition === event.condition).map(({ id }) => id);
      for (const id of event.id === undefined ? failed : [event.id])
        owner.counts.conditionFailed(id, presenter.text(event.error, 300));
      return;
    }
    const breakpoint = bindings.breakpoint(event.id);
    if (!breakpoint || !owner.counts.hit(breakpoint.id) || !owner.counts.admit(breakpoint.id, true)) return;
    if (event.event === 'recording') this.#recordings.add(breakpoint, event);
    else this.#recordFromAgent(breakpoint, event);
  }

  record(breakpoint: Breakpoint, frames: Frame[], { locals, moreLocals, watches, raised, thread }: Seen): void {
    const { bindings, runtime, owner, presenter } = this.context;
    const { id, action, log, watch, limits } = breakpoint;
    const line = log === undefined ? undefined : fillTemplate(log, watches, runtime);
    owner.record({
      kind: action === 'log' ? 'log' : 'capture',
      breakpoint: id,
      ...placeOf(frames[0]),
      thread,
      locals,
      mentioned: mentionedAmong(locals, bindings.wordsAt(id)),
      moreLocals: moreLocals || undefined,
      size: limits.size,
      watches: watches.filter(({ name }) => watch.includes(name)),
      stack: action === 'log' ? undefined : frames.filter((frame, index) => index < CAPTURED_FRAMES || frame.locals),
      text: line === undefined ? raised : presenter.text(line, LOG_LINE),
      instead: action === 'pause' || undefined,
    });
  }

  /** What would have paused is captured where that was possible, and every other hit is counted as dropped. */
  async #onPassed(event: Passed): Promise<void> {
    const { bindings, owner, presenter } = this.context;
    const [top] = event.frames;
    const onLine = event.types ? [] : await bindings.onLine(top);
    const hit = event.types
      ? bindings.onRaising(event.types)
      : onLine.filter(({ condition = '' }) => event.conditions.includes(condition));
    for (const breakpoint of hit) {
      if (event.types || !event.locals || breakpoint.action !== 'pause') owner.counts.dropped(breakpoint.id, 1);
      else if (owner.counts.hit(breakpoint.id) && owner.counts.admit(breakpoint.id, false))
        this.#recordFromAgent(breakpoint, { ...event, watches: [] });
    }
    if (event.why === 'recursion')
      owner.record({
        kind: 'output',
        text: presenter.text(`A hit in ${top?.name} was passed over: it is at the recursion limit.`),
      });
  }

  #recordFromAgent(
    breakpoint: Breakpoint,
    { frames, locals = [], moreLocals = 0, watches, thread }: Partial<Seen> & { frames: RawFrame[] },
  ): void {
    const { presenter } = this.context;
    const length = breakpoint.limits.size + CUT_MARK;
    this.record(breakpoint, presenter.frames(frames), {
      locals: presenter.values(locals, length),
      moreLocals,
      thread: thread && presenter.text(thread, 80),
      watches: (watches ?? []).map((watch) => presenter.value(watch, length)),
    });
  }
}
