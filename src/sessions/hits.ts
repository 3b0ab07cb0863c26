import { ignore } from '../base/waiting.js';
import type { DapClient } from '../dap/client.js';
import type { AgentEvent, Dialect, Explanation, NamedValue, RawFrame } from '../runtimes/runtime.js';
import type { Bindings } from './bindings.js';
import { expressionsOf, fillTemplate, type Breakpoint } from './breakpoint.js';
import type { Owner } from './owner.js';
import type { Presenter } from './presenter.js';
import { firstOwn, placeOf, type Frame } from './records.js';
import { Values } from './values.js';

export const LOCALS = { start: 0, count: 30 };
const CAPTURED_FRAMES = 8;
const CHATTER = /^(?:Type 'dlv help'|Detaching|Closing client|Too many goroutines|Step interrupted)/;

/** A thread that the debugger has halted, before we know whether it stays. */
export interface Halted {
  threadId: number;
  raw: (RawFrame & { id: number })[];
  frames: Frame[];
  /** The frame whose variables matter. */
  focus: number;
}

/** The parts of a session that handling a halt needs. */
export interface Parts {
  dialect: Dialect;
  bindings: Bindings;
  presenter: Presenter;
  owner: Owner;
}

/** Turns hits into captures and log lines, whether they come from the debugger or from a probe. */
export class Hits {
  constructor(private readonly parts: Parts) {}

  values(client: DapClient): Values {
    const { dialect, presenter, bindings } = this.parts;
    return new Values(client, dialect, presenter, (work) => bindings.muted(client, work));
  }

  /** The breakpoints that this halt is a hit of, with conditions and hit counts applied. */
  async match(
    client: DapClient,
    { raw, focus }: Halted,
    { raised, types }: Explanation,
    verify: boolean,
  ): Promise<Breakpoint[]> {
    const { bindings, dialect, owner } = this.parts;
    const inClosure = ({ place }: Breakpoint): boolean | undefined =>
      'anchor' in place &&
      'function' in place.anchor &&
      dialect.isClosureIn?.(raw[0]?.name ?? '', place.anchor.function);
    const fits = ({ type }: { type: string }): boolean =>
      !types?.length || types.includes(type.split('.').at(-1) ?? '');
    const here = raised
      ? bindings
          .onRaise()
          .filter(fits)
          .map(({ breakpoint }) => breakpoint)
      : raw[0]
        ? bindings.at(raw[0])
        : [];
    const hit: Breakpoint[] = [];
    for (const breakpoint of here.filter((one) => !inClosure(one))) {
      // A lone condition on a line has already been checked by the debugger.
      const unchecked = breakpoint.condition && (verify || raised !== undefined || here.length > 1);
      const holds = !unchecked || (await this.values(client).holds(raw[focus]?.id ?? 0, breakpoint.condition ?? ''));
      if (typeof holds === 'string') owner.conditionFailed(breakpoint.id, holds);
      else if (holds && owner.hit(breakpoint.id)) hit.push(breakpoint);
    }
    return hit;
  }

  async capture(
    client: DapClient,
    { raw, frames, focus }: Halted,
    breakpoint: Breakpoint,
    raised?: string,
  ): Promise<void> {
    if (!this.parts.owner.admit(breakpoint.id, false)) return;
    const values = this.values(client);
    const frameId = raw[focus]?.id ?? 0;
    const scope = breakpoint.action === 'log' ? undefined : await values.scope(frameId, 'locals', LOCALS).catch(ignore);
    const locals = (scope?.variables ?? []).map((local) => this.parts.presenter.value(local, breakpoint.limits.size));
    const watches = await values.watches(frameId, expressionsOf(breakpoint), breakpoint.limits.size);
    this.#record(breakpoint, frames.slice(focus), locals, watches, raised);
  }

  onOutput({ output, category }: { output: string; category?: string }): void {
    const { dialect, owner, presenter } = this.parts;
    const failed = dialect.failedCondition?.(output);
    if (failed) {
      for (const { id } of owner.breakpoints().filter(({ condition }) => condition === failed.condition))
        owner.conditionFailed(id, presenter.text(failed.error, 300));
    } else if (category !== 'telemetry' && output.trim() && !CHATTER.test(output))
      owner.record({ kind: 'output', text: presenter.text(output.trimEnd()) });
  }

  onAgentEvent(event: AgentEvent): void {
    const { bindings, owner, presenter } = this.parts;
    if (event.event === 'log') return owner.record({ kind: 'output', text: presenter.text(event.text.trimEnd()) });
    if (event.event === 'tooCostly') return owner.tooCostly(event.id, event.percent);
    if (event.event === 'conditionFailed') {
      const here = bindings.at({ name: '', path: event.path ?? '', line: event.line ?? 0 });
      const failed = here.filter(({ condition }) => condition === event.condition).map(({ id }) => id);
      for (const id of event.id === undefined ? failed : [event.id])
        owner.conditionFailed(id, presenter.text(event.error, 300));
      return;
    }
    const breakpoint = bindings.breakpoint(event.id);
    if (!breakpoint || !owner.hit(breakpoint.id) || !owner.admit(breakpoint.id, true)) return;
    const present = (values: NamedValue[]): NamedValue[] =>
      values.map((value) => presenter.value(value, breakpoint.limits.size + 200));
    this.#record(breakpoint, presenter.frames(event.frames), present(event.locals), present(event.watches));
  }

  #record(
    breakpoint: Breakpoint,
    frames: Frame[],
    locals: NamedValue[],
    evaluated: NamedValue[],
    raised?: string,
  ): void {
    const { id, action, log, watch } = breakpoint;
    this.parts.owner.record({
      kind: action === 'log' ? 'log' : 'capture',
      breakpoint: id,
      ...placeOf(frames[0]),
      locals,
      watches: evaluated.filter(({ name }) => watch.includes(name)),
      stack: action === 'log' ? undefined : frames.slice(0, CAPTURED_FRAMES),
      text: log === undefined ? raised : this.parts.presenter.text(fillTemplate(log, evaluated)),
      instead: action === 'pause' || undefined,
    });
  }
}

export function toHalted(threadId: number, raw: Halted['raw'], presenter: Presenter, atTop: boolean): Halted {
  const frames = presenter.frames(raw);
  return { threadId, raw, frames, focus: atTop ? 0 : firstOwn(frames) };
}
