import { z } from 'zod';
import { DockpryError } from '../base/errors.js';
import { clip, count, didYouMean, groupBy, lines, nearest, oneLine, some } from '../base/text.js';
import type { HistoryEvent } from '../fleet/history.js';
import type { NamedValue } from '../runtimes/runtime.js';
import { assignment, chain, fitting, packed, place } from './format.js';
import { qualified } from './select.js';
import { name, tool, whole, type Call } from './tool.js';

export type EventView = Omit<HistoryEvent, 'engine' | 'session' | 'file' | 'line' | 'locals'> & {
  session: string | null;
  file: string | null;
  line: number | null;
  locals: NamedValue[];
};

const SHOWN = 20;
const SUMMARISED = 12;

export const toView = ({ engine, session, file, line, locals, ...rest }: HistoryEvent, call: Call): EventView => ({
  ...rest,
  session: session === undefined ? null : qualified(session, engine, call),
  file: file ?? null,
  line: line ?? null,
  locals: locals ?? [],
});

const where = ({ file, line }: EventView, call: Call): string => (file && line ? place({ file, line }, call) : '');

export function renderEvent(event: EventView, call: Call): string {
  const { id, time, kind, session, stop, breakpoint, text, locals, watches = [], stack = [], instead } = event;
  const clock = new Date(time).toISOString().slice(11, 23);
  const head = [
    `#${id}`,
    clock,
    kind,
    kind === 'stop' && stop,
    breakpoint,
    session,
    where(event, call),
    instead && '(could not pause)',
    text && clip(oneLine(text), 400),
  ];
  return lines(
    head.filter(Boolean).join(' '),
    packed(
      '',
      [...watches, ...locals].map((value) => assignment(value, 160)),
      500,
    ),
    kind === 'capture' && stack.slice(1).some(({ library }) => !library) && `        in ${chain(stack, call, 4)}`,
  );
}

/** A value counts only as a whole word, so that order 12 is not found in order 123. */
function mentions({ text, locals = [], watches = [] }: HistoryEvent, value: string): boolean {
  const pattern = new RegExp(`(?<!\\w)${value.replace(/[^\w\s]/g, '\\$&')}(?!\\w)`);
  return [text ?? '', ...[...locals, ...watches].map((one) => one.value)].some((candidate) => pattern.test(candidate));
}

function summarise(events: EventView[], call: Call): string[] {
  const groups = groupBy(events, (event) =>
    [event.kind, event.breakpoint, where(event, call)].filter(Boolean).join(' '),
  );
  const rows = [...groups].slice(0, SUMMARISED).map(([title, group]) => {
    const values = groupBy(
      group.flatMap(({ watches = [], locals }) => [...watches, ...locals]),
      (value) => value.name,
    );
    const spread = [...values].slice(0, 8).map(([variable, all]) => {
      const kinds = [...groupBy(all, ({ value }) => value)].sort((a, b) => b[1].length - a[1].length);
      return `${variable}: ${kinds.length > 3 ? `${kinds.length} values` : kinds.map(([value, same]) => `${clip(oneLine(value), 60)} ×${same.length}`).join(', ')}`;
    });
    return `  ${group.length} × ${title} from ${count(new Set(group.map(({ session }) => session)).size, 'session')}${spread.length ? ` (${spread.join('; ')})` : ''}`;
  });
  return groups.size > SUMMARISED ? [...rows, `  and ${groups.size - SUMMARISED} more kinds`] : rows;
}

function difference(
  [first, second]: string[],
  call: Call,
): { events: EventView[]; diff: { name: string; a: string | null; b: string | null }[] } {
  const find = (id = ''): EventView => {
    for (const event of call.fleet.history.since(0)) {
      if (event.locals && (`${event.id}` === id.replace('#', '') || (event.kind === 'stop' && event.stop === id)))
        return toView(event, call);
    }
    throw new DockpryError('unknown_event', `The history has no stop or capture ${id}.`);
  };
  const events = [find(first), find(second)];
  const [a, b] = events.map(
    ({ watches = [], locals }) => new Map([...watches, ...locals].map((one) => [one.name, one.value])),
  );
  const names = [...new Set([...(a?.keys() ?? []), ...(b?.keys() ?? [])])];
  return {
    events,
    diff: names
      .map((key) => ({ name: key, a: a?.get(key) ?? null, b: b?.get(key) ?? null }))
      .filter((row) => row.a !== row.b),
  };
}

const namesOf = ({ service, session }: EventView): string[] =>
  [service, session?.replace(/\/\d+/, ''), session].filter((one) => typeof one === 'string');

/** A mistyped name would otherwise read as "that code never ran". */
function unknownService(service: string, call: Call): string | false {
  const known = new Set([...call.fleet.history.since(0)].flatMap((event) => namesOf(toView(event, call))));
  return !known.has(service) && `Nothing called ${service} is in the history.${didYouMean(nearest(service, known, 1))}`;
}

export interface Page {
  events: EventView[];
  /** Pass it as `since` to get what follows. */
  cursor: number;
  /** The cursor that this page starts from, if one was given. */
  since?: number;
  /** How many events fit the filters. */
  total: number;
  summary: string[];
  diff?: ReturnType<typeof difference>['diff'];
  notes: string[];
}

export const history = tool({
  name: 'history',
  description:
    'Lists stops, captures, log lines and process changes from all services in time order. Filter by value to follow one id across services; diff compares two captures or stops.',
  input: z.strictObject({
    since: whole.optional().describe('Cursor from an earlier call'),
    service: name.optional().describe('Service, container or session'),
    breakpoint: name.optional().describe('Such as b1'),
    value: name.optional().describe('Text in a value, such as an order id'),
    kind: z.enum(['stop', 'capture', 'log', 'output', 'process', 'notice']).optional().describe('Only these'),
    limit: whole.min(1).max(10_000).optional().describe('Events to return'),
    diff: z.array(z.coerce.string().max(20)).length(2).optional().describe('Two event or stop ids'),
  }),
  hints: { readOnly: true },
  commands: [
    {
      usage: 'history',
      summary: 'List stops, captures, log lines and process changes',
      examples: ['history', 'history --value A-1042', 'history --diff 12 15', 'history --follow'],
    },
  ],

  async run({ since, service, breakpoint, value, kind, diff, limit }, call): Promise<Page> {
    const { fleet, caller } = call;
    const { lastId, firstId } = fleet.history;
    if (diff) return { ...difference(diff, call), cursor: lastId, total: 2, summary: [], notes: [] };
    const all = [...fleet.history.since(since ?? 0, value)]
      .filter(
        (event) =>
          (!kind || event.kind === kind) &&
          (!breakpoint || event.breakpoint === breakpoint) &&
          (!value || mentions(event, value)),
      )
      .map((event) => toView(event, call))
      .filter((event) => !service || namesOf(event).includes(service));
    const size = limit ?? (caller.hurried ? SHOWN : 1000);
    const events = since === undefined ? all.slice(-size) : all.slice(0, size);

    await fleet.refresh();
    const dropped = fleet.breakpoints.list
      .filter((standing) => standing.dropped)
      .map((standing) => `${standing.dropped} of ${standing.breakpoint.id}`);
    const notes = [
      since !== undefined &&
        since + 1 < firstId &&
        `${firstId - since - 1} events after that cursor are no longer kept.`,
      !all.length && service !== undefined && unknownService(service, call),
      !all.length &&
        breakpoint !== undefined &&
        !fleet.breakpoints.find(breakpoint) &&
        `There is no breakpoint ${breakpoint} now.`,
      dropped.length > 0 && `Hits dropped by limits or sampling: ${some(dropped)}.`,
    ];
    const cursor = since !== undefined && events.length < all.length ? (events.at(-1)?.id ?? since) : lastId;
    return {
      events,
      cursor,
      since,
      total: all.length,
      summary: all.length > SHOWN && limit === undefined ? summarise(all, call) : [],
      notes: notes.filter((note) => note !== false),
    };
  },

  render({ events, cursor, since, total, summary, diff, notes }, call) {
    if (diff) {
      const rows = diff.map(
        (row) =>
          `  ${row.name}: ${clip(oneLine(row.a ?? '(absent)'), 300)} → ${clip(oneLine(row.b ?? '(absent)'), 300)}`,
      );
      return lines(
        events.map((event) => `#${event.id} ${event.session} ${where(event, call)}`).join(' → '),
        rows.length ? fitting(rows) : 'No value differs.',
      );
    }
    const rows = events.map((event) => renderEvent(event, call));
    const shown = since === undefined ? fitting(rows.reverse(), 5000).reverse() : fitting(rows, 5000);
    const next = since !== undefined && shown.length < events.length ? events[shown.length - 1]?.id : cursor;
    return lines(
      summary.length > 0 && [`${total} events:`, ...summary],
      shown.length < total &&
        (since === undefined
          ? `The last ${shown.length} follow; filter, or page from since 0.`
          : `The first ${shown.length} of ${total} follow; pass the cursor as since for the next.`),
      shown.length ? shown : 'No events.',
      notes,
      `Cursor ${next}.`,
    );
  },
});
