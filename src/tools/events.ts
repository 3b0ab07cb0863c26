import { clip, count, lines, oneLine } from '../base/text.js';
import type { HistoryEvent } from '../fleet/history.js';
import type { NamedValue } from '../runtimes/values.js';
import { captureDefaults } from '../sessions/breakpoint.js';
import { isCut, isModel, spelled } from './cuts.js';
import { assignment, chain, packed, place } from './format.js';
import { layOut } from './layout.js';
import { briefRecording, wholeRecording } from './recording.js';
import { qualified } from './select.js';
import type { Call } from './tool.js';

export type EventView = Omit<HistoryEvent, 'engine' | 'session' | 'file' | 'line' | 'locals'> & {
  session: string | null;
  file: string | null;
  line: number | null;
  locals: NamedValue[];
};

const VALUES_BUDGET = 600;
const TEXT_LENGTH = 400;

export const toView = ({ engine, session, file, line, locals, ...rest }: HistoryEvent, call: Call): EventView => ({
  ...rest,
  session: session === undefined ? null : qualified(session, engine, call),
  file: file ?? null,
  line: line ?? null,
  locals: locals ?? [],
});

export const where = ({ file, line }: EventView, call: Call): string =>
  file && line ? place({ file, line }, call) : '';

function heading(event: EventView, call: Call): string {
  const { id, time, kind, session, stop, breakpoint, thread, instead } = event;
  const clock = new Date(time).toISOString().slice(11, 23);
  const parts = [`#${id}`, clock, kind, kind === 'stop' && stop, breakpoint, session, thread, where(event, call)];
  return [...parts, instead && '(could not pause)'].filter(Boolean).join(' ');
}

/** A breakpoint that was given a larger size was set to see long values. */
function valuesBudget({ size = 0 }: EventView, call: Call): number {
  if (size <= captureDefaults.size) return VALUES_BUDGET;
  return isModel(call) ? VALUES_BUDGET + 3 * size : Infinity;
}

/** The characters that a list may have beyond the usual, so that a long capture fits beside its neighbours. */
export const extraRoom = (events: EventView[]): number =>
  4 * Math.max(0, ...events.map(({ size = 0 }) => (size > captureDefaults.size ? size : 0)));

function abridgeRecording(event: EventView, call: Call): { text: string; shortened: boolean } {
  const { title, rows, shortened } = briefRecording(event, call);
  const watches = layOut(event.watches ?? [], [], VALUES_BUDGET);
  return {
    text: lines(`${heading(event, call)} ${title}`, rows, packed('', watches.items), event.text && `  ${event.text}`),
    shortened: shortened || watches.shortened,
  };
}

function abridge(event: EventView, call: Call): { text: string; shortened: boolean } {
  if (event.kind === 'recording') return abridgeRecording(event, call);
  const { kind, locals, watches = [], stack = [], mentioned = [] } = event;
  const said = oneLine(event.text ?? '');
  const room = kind === 'log' || kind === 'capture' ? Infinity : TEXT_LENGTH;
  const asked = [...mentioned, ...watches.map(({ name }) => name)];
  const values = layOut([...watches, ...locals], asked, valuesBudget(event, call));
  const below = stack.flatMap((frame) =>
    frame.locals ? [{ frame, ...layOut(frame.locals, [], VALUES_BUDGET / 2) }] : [],
  );
  const callers =
    kind === 'capture' && !below.length && stack.slice(1).some(({ library }) => !library) ? chain(stack, call, 4) : '';
  return {
    text: lines(
      [heading(event, call), clip(said, room)].filter(Boolean).join(' '),
      packed('', values.items),
      callers && `        in ${callers}`,
      below.flatMap(({ frame, items }) => [
        `  called by ${frame.function} ${place(frame, call)}`,
        ...packed('', items),
      ]),
    ),
    shortened: [values, ...below].some(({ shortened }) => shortened) || said.length > room || callers.endsWith('…'),
  };
}

/** An event as one of a list. */
export const renderEvent = (event: EventView, call: Call): string => abridge(event, call).text;

/** What was cut from events before they were stored, and so can only be had from the next hit. */
export function notKept(events: EventView[], call: Call): string | false {
  const hits = events.filter(({ kind }) => ['capture', 'recording', 'log', 'stop'].includes(kind));
  const valueCut = hits.some(
    ({ locals, watches = [], text = '', steps, returned = '' }) =>
      isCut(text) || isCut(returned) || [...watches, ...(steps ? [] : locals)].some(({ value }) => isCut(value)),
  );
  const localsCut = Math.max(0, ...hits.map(({ moreLocals = 0 }) => moreLocals));
  const flag = (name: string): string => (isModel(call) ? name : `--${name}`);
  const notes = [
    valueCut &&
      `Some values were cut when recorded: capture with a larger ${flag('size')} or ${flag('depth')}, or ${flag('watch')} the part you need.`,
    localsCut > 0 && `${count(localsCut, 'more local')} went unrecorded: name any in ${flag('watch')}.`,
  ];
  return notes.filter(Boolean).join(' ') || false;
}

/** How to get what a list of events leaves out, said once for them all. */
export function howToSeeWhole(events: EventView[], call: Call): string {
  const shortened = events.findLast((event) => abridge(event, call).shortened);
  const whole = shortened && `Shortened to fit: ${spelled(call, 'history', { event: shortened.id })} shows one whole.`;
  return [whole, notKept(events, call)].filter(Boolean).join(' ');
}

/** All that is stored of an event. */
export function renderWhole(event: EventView, call: Call): string {
  const { kind, text, watches = [], locals, stack = [] } = event;
  const recording = kind === 'recording' ? wholeRecording(event, call) : undefined;
  return lines(
    [heading(event, call), recording?.title, text?.replaceAll('\n', '\n  ')].filter(Boolean).join(' '),
    recording?.rows,
    [...watches, ...(recording ? [] : locals)].map((value) => `  ${assignment(value, Infinity)}`),
    stack.flatMap((frame) => [
      `  in ${frame.function} ${place(frame, call)}${frame.library ? ' (library)' : ''}`,
      ...(frame.locals ?? []).map((value) => `    ${assignment(value, Infinity)}`),
    ]),
    notKept([event], call),
  );
}
