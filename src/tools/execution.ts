import { z } from 'zod';
import { count, lines, some } from '../base/text.js';
import { until } from '../base/waiting.js';
import type { Paused } from '../fleet/fleet.js';
import type { Session } from '../sessions/session.js';
import type { StepKind } from '../sessions/step.js';
import { describeBreakpoint, renderBreakpoint } from './breakpoints.js';
import { fitting } from './format.js';
import { renderEvent, toView, type EventView } from './history.js';
import { renderStop, reportOn, type StopReport } from './report.js';
import { idOf, oneSession, oneStop, sessionsNamed } from './select.js';
import { inSession, inStop, tool, type Call } from './tool.js';

const STEP_SECONDS = 15;
const CAPTURES_RETURNED = 20;
const RECENT_SECONDS = 120;
const ROUTINE = /^(?:attached|exited$|exited with 0|reconnected|stop )/;

/** The oldest stop among some sessions, waiting for one unless `otherwise` has something first. */
export function nextStop(
  wanted: (session: Session) => boolean,
  signal: AbortSignal,
  call: Call,
  otherwise = (): boolean => false,
): Promise<Paused | null | undefined> {
  const { fleet } = call;
  const look = (): Paused | null | undefined =>
    fleet.paused.find(({ session }) => wanted(session)) ?? (otherwise() ? null : undefined);
  return fleet.awaiting(() => until(fleet, look, signal));
}

const looked = (paused: Paused, call: Call): StopReport => (paused.stop.look(), reportOn(paused, call));

function whyNothingStopped(call: Call): string[] {
  const { breakpoints, history, bygone, sites } = call.fleet;
  if (!breakpoints.list.length) return [];
  const mishaps = [...history.since(Math.max(bygone, history.lastId - 50))].filter(
    ({ kind, time, text = '' }) =>
      kind === 'process' && Date.now() - time < RECENT_SECONDS * 1000 && !ROUTINE.test(text),
  );
  return [
    ...breakpoints.list.slice(0, 10).map((standing) => renderBreakpoint(describeBreakpoint(standing, call))),
    ...sites.flatMap(({ blindSpots }) => blindSpots).slice(0, 3),
    ...mishaps.slice(-2).map((event) => renderEvent(toView(event, call), call)),
  ];
}

export interface Waited {
  stop: StopReport | null;
  /** A stop that came and went with nobody looking. */
  lapsed?: StopReport;
  events: EventView[];
  /** Captures that there was no room for, or that are left in the history because a stop came first. */
  more: number;
  notes: string[];
}

export const wait = tool({
  name: 'wait',
  description:
    'Returns the current or next stop, with source, locals and stack, or else new captures and log lines. Trigger the code first, in the background. "Still running" loses nothing: call again.',
  input: z.strictObject({ timeout: z.number().min(0).max(86_400).default(30).describe('Seconds'), ...inSession }),
  hints: { readOnly: true },
  commands: [{ usage: 'wait', summary: 'Wait for a stop or for captures', examples: ['wait', 'wait --timeout 300'] }],

  async run({ timeout, session }, call): Promise<Waited> {
    const { fleet } = call;
    const named = await sessionsNamed(session, call);
    const wanted = (candidate: Session): boolean => session === undefined || named.includes(candidate);
    const missed = (): Paused | undefined =>
      fleet.lapsed && !fleet.lapsed.stop.seen && wanted(fleet.lapsed.session) ? fleet.lapsed : undefined;
    const fresh = (): EventView[] =>
      (fleet.news > fleet.delivered ? [...fleet.history.since(fleet.delivered)] : [])
        .filter((event) => ['capture', 'log', 'notice'].includes(event.kind) && !event.instead)
        .filter(({ breakpoint }) => breakpoint === undefined || fleet.breakpoints.find(breakpoint))
        .filter((event) => session === undefined || named.some(({ identity }) => identity.name === event.session))
        .map((event) => toView(event, call));

    const paused = await nextStop(
      wanted,
      call.within(timeout),
      call,
      () => missed() !== undefined || fresh().length > 0,
    );
    call.signal.throwIfAborted();
    if (paused) return { stop: looked(paused, call), events: [], more: fresh().length, notes: [] };
    const [lapsed, events] = [missed(), fresh()];
    if (events.length) fleet.delivered = fleet.history.lastId;
    if (paused === undefined) await fleet.refresh();
    return {
      stop: null,
      lapsed: lapsed && looked(lapsed, call),
      events: events.slice(-CAPTURES_RETURNED),
      more: Math.max(0, events.length - CAPTURES_RETURNED),
      notes: paused === undefined ? whyNothingStopped(call) : [],
    };
  },

  render({ stop, lapsed, events, more, notes }, call) {
    if (stop) return lines(renderStop(stop, call), more > 0 && `\`history\` has ${count(more, 'new capture')}.`);
    if (!lapsed && !events.length)
      return lines(`Still running: nothing has stopped.${notes.length ? '' : ' No breakpoint is set.'}`, notes);
    const shown = fitting(events.map((event) => renderEvent(event, call)).reverse(), 4000).reverse();
    const earlier = more + events.length - shown.length;
    return lines(
      lapsed && ['A stop resumed by itself before anyone looked at it.', renderStop(lapsed, call, true)],
      earlier > 0 && `\`history\` has ${earlier} earlier.`,
      shown,
    );
  },
});

export const resume = tool({
  name: 'resume',
  description: 'Resumes the paused thread. Breakpoints stay set.',
  input: z.strictObject(inStop),
  hints: {},
  commands: [{ usage: 'continue', summary: 'Resume the stop', examples: ['continue', 'continue --stop s2'] }],
  async run(args, call) {
    const { session, stop } = await oneStop(args, call);
    await session.debugger.resume(stop);
    return { resumed: stop.id, session: idOf(session, call), paused: call.fleet.paused.map((other) => other.stop.id) };
  },
  render: ({ resumed, session, paused }) =>
    `Resumed ${resumed} in ${session}.${paused.length ? ` Still paused: ${some(paused)}; \`wait\` shows the next.` : ''}`,
});

/** A caller who gives up, as with Ctrl-C, leaves no thread paused that they never saw. */
async function handOver(session: Session, stop: Paused['stop'] | undefined, call: Call): Promise<StopReport | null> {
  if (stop && call.signal.aborted) await session.debugger.resume(stop);
  return stop ? looked({ session, stop }, call) : null;
}

export async function stepFrom({ session, stop }: Paused, kind: StepKind, call: Call): Promise<StopReport | null> {
  const next = await session.debugger.step(stop, kind, call.within(STEP_SECONDS));
  if (!next && call.signal.aborted) session.debugger.cancelStep(stop.threadId);
  return handOver(session, next, call);
}

export const pauseIn = async (session: Session, call: Call, threadId?: number): Promise<StopReport | null> =>
  handOver(session, await session.pause(threadId), call);

export const step = tool({
  name: 'step',
  description: 'Steps the paused thread and reports the new stop, with the locals that changed.',
  input: z.strictObject({ direction: z.enum(['over', 'in', 'out']).default('over'), ...inStop }),
  hints: {},
  commands: [{ usage: 'step [direction]', summary: 'Step over, in or out', examples: ['step', 'step in'] }],
  async run({ direction, ...args }, call) {
    const from = await oneStop(args, call);
    const { client } = from.session.debugger;
    const stop = await stepFrom(from, direction, call);
    return { stop, lost: !stop && !client.open };
  },
  render({ stop, lost }, call) {
    if (stop) return renderStop(stop, call);
    return lost
      ? 'The process ended during the step, or its debugger did. `history` says how.'
      : 'Still running: the step has not ended. `wait` reports it when it does.';
  },
});

export const pause = tool({
  name: 'pause',
  description:
    'Stops a running process where it is. Use it for a hang or a busy loop; stack shows the same without pausing.',
  input: z.strictObject(inSession),
  hints: {},
  commands: [
    { usage: 'pause', summary: 'Stop a running process', examples: ['pause', 'pause --session shop-api-1/9'] },
  ],
  async run(args, call) {
    const session = await oneSession(args.session, call);
    const [stop] = session.stops;
    return { stop: stop ? looked({ session, stop }, call) : await pauseIn(session, call) };
  },
  render: ({ stop }, call) => (stop ? renderStop(stop, call) : 'The process ended before it could be paused.'),
});
