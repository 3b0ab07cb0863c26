import { posix } from 'node:path';
import { z } from 'zod';
import { DockpryError, type Problem } from '../base/errors.js';
import { clip, count, didYouMean, either, lines, nearest, oneLine, printable, some } from '../base/text.js';
import { breakpointStatus, type BreakpointStatus } from '../fleet/breakpoint-status.js';
import type { BreakpointState } from '../fleet/breakpoints.js';
import { anyLanguage, runtimeFor, runtimes, shortPath } from '../runtimes/index.js';
import type { RecordOptions } from '../runtimes/recording.js';
import { captureDefaults, parseTemplate, type Breakpoint } from '../sessions/breakpoint.js';
import { readText } from '../sources/disk.js';
import { describeAnchor, findLocalFile, isFunctionName, parseLocation, resolveAnchor } from '../sources/location.js';
import { canonical } from '../sources/paths.js';
import type { Workspace } from '../sources/workspace.js';
import { statusHasAll } from './cuts.js';
import { lastingName } from './select.js';
import { expression, listOf, name, tool, whole, type Call } from './tool.js';

export interface BreakpointView
  extends
    Omit<BreakpointStatus, 'placed'>,
    Pick<Breakpoint, 'id' | 'action' | 'record' | 'condition' | 'target'>,
    Pick<BreakpointState, 'enabled' | 'hits' | 'captured' | 'dropped'> {
  location: string;
  file?: string;
}

export function describeBreakpoint(entry: BreakpointState, { fleet, caller, worded }: Call): BreakpointView {
  const { breakpoint, enabled, hits, captured, dropped } = entry;
  const { id, action, record, condition, target, place } = breakpoint;
  const { state, boundIn, reason, line, problem } = breakpointStatus(entry, fleet.sessions);
  const anchor = 'anchor' in place ? describeAnchor(place.anchor) : '';
  const location =
    'raised' in place
      ? `raised ${place.raised}`
      : 'function' in place
        ? place.function
        : `${shortPath(place.file, caller.workspace)}:${anchor}${line && !/^\d+$/.test(anchor) ? ` (line ${line})` : ''}`;
  const file = 'file' in place ? place.file : undefined;
  return {
    id,
    state,
    boundIn,
    reason: reason && printable(worded(reason, [entry.complaint, entry.offBecause, problem?.message])),
    location,
    file,
    line,
    action,
    record,
    condition,
    target,
    enabled,
    hits,
    captured,
    dropped,
    problem,
  };
}

export function renderBreakpoint(view: BreakpointView): string {
  const { id, location, action, condition, enabled, state, boundIn, hits, captured, dropped, reason } = view;
  const picks = [view.record?.failing && 'raise', view.record?.slower && `take over ${view.record.slower} ms`]
    .filter(Boolean)
    .join(' and ');
  const what = [
    location,
    condition && `if ${clip(oneLine(condition), 80)}`,
    action !== 'pause' && `(${action}${picks && ` calls that ${picks}`})`,
  ]
    .filter(Boolean)
    .join(' ');
  const stands = !enabled ? 'off' : state === 'bound' ? `bound in ${count(boundIn, 'process', 'processes')}` : state;
  const counts = [
    hits && count(hits, 'hit'),
    captured && `${captured} captured`,
    dropped && `${dropped} dropped`,
  ].filter(Boolean);
  return `Breakpoint ${id} at ${what}: ${[stands, ...counts].join(', ')}.${reason && reason !== 'It is disabled.' ? ` ${reason}` : ''}`;
}

/** The caller's workspace, then those that attachments were given. */
const workspacesFor = ({ fleet, caller }: Call): Workspace[] =>
  [...new Set([...[...fleet.attachments.values()].map(({ workspace }) => workspace).reverse(), caller.workspace])].map(
    (folder) => fleet.workspace(folder),
  );

async function placeAt(location: string, call: Call): Promise<Pick<Breakpoint, 'place' | 'snapshot'>> {
  if (isFunctionName(location) && !runtimeFor(posix.basename(location))) return { place: { function: location } };
  const { file, anchor } = parseLocation(location);
  const runtime = runtimeFor(posix.basename(canonical(file)));
  if (!runtime && posix.extname(file)) {
    const fix = `Break in a ${either(runtimes.flatMap(({ extensions }) => extensions))} file.`;
    throw new DockpryError('bad_location', `${file} is not ${anyLanguage} source.`, fix);
  }
  for (const workspace of workspacesFor(call)) {
    const local = await findLocalFile(file, workspace, call.caller.cwd);
    const snapshot = local && readText(local);
    if (!local) continue;
    if (runtime && snapshot !== undefined)
      resolveAnchor(anchor, snapshot, runtime.syntax, shortPath(local, workspace.root));
    return { place: { file: local, isLocal: true, anchor }, snapshot };
  }
  return { place: { file: canonical(file), isLocal: false, anchor } };
}

function unknownFile(file: string, known: string[], root: string): DockpryError {
  const names = nearest(
    posix.basename(canonical(file)),
    known.map((path) => posix.basename(path)),
  );
  const close = names.flatMap((name) => known.filter((path) => posix.basename(path) === name)).slice(0, 3);
  const hint = didYouMean([...new Set(close.map((path) => shortPath(path, root)))]);
  return new DockpryError('unknown_file', `There is no ${file} in ${root} or in any attached process.${hint}`);
}

/** Adds a breakpoint and waits for the processes. One that can never bind is not kept. */
export async function addBreakpoint(
  location: string | undefined,
  wanted: Omit<Breakpoint, 'id' | 'place'> & { raised?: string },
  call: Call,
): Promise<BreakpointView> {
  const { fleet } = call;
  const { raised, ...rest } = wanted;
  if ((location === undefined) === (raised === undefined))
    throw new DockpryError(
      'bad_arguments',
      'A breakpoint needs a location or an exception type, and not both.',
      'Write `break file:line` or `break --raised ValueError`.',
    );
  if (fleet.settings.observeOnly && wanted.action === 'pause')
    throw new DockpryError('observe_only', 'This service only observes.', 'Add --record, --capture or --log.');
  const where = location === undefined ? { place: { raised: raised ?? '' } } : await placeAt(location, call);
  const breakpoint = { ...rest, ...where };

  const same = (other: Breakpoint): boolean =>
    (['place', 'action', 'condition', 'hits', 'log', 'record', 'watch', 'target', 'limits'] as const).every(
      (key) => JSON.stringify(other[key]) === JSON.stringify(breakpoint[key]),
    );
  const existing = fleet.breakpoints.list.find((entry) => !entry.editor && same(entry.breakpoint));
  if (existing) fleet.breakpoints.enable(existing, breakpoint);
  const entry = existing ?? fleet.breakpoints.add(breakpoint);
  const before = fleet.sessions;
  const behind = await fleet.caughtUp(call.within(30));
  // A debugger that this breakpoint has brought in may have been let go at once, as when memory is short.
  const lost = before.some((session) => !fleet.sessions.includes(session))
    ? fleet.sites.all.flatMap(({ problems }) => problems)
    : [];

  const view = describeBreakpoint(entry, call);
  const nowhere =
    ('function' in breakpoint.place || ('isLocal' in breakpoint.place && !breakpoint.place.isLocal)) &&
    view.state === 'pending' &&
    !breakpointStatus(entry, fleet.sessions).placed &&
    !behind.length &&
    !lost.length &&
    !fleet.sessions.some(({ problem }) => problem);
  if (view.state === 'rejected' || nowhere) fleet.breakpoints.remove(entry);
  if (nowhere && 'function' in breakpoint.place) {
    const message = `"${clip(breakpoint.place.function, 200)}" names no place in a file, and no function of an attached Go process.`;
    const fix =
      'Use file:line, file:function or file:"statement text", or attach and give a Go function’s name as `stack` shows it.';
    throw new DockpryError('bad_location', message, fix);
  }
  if (nowhere && 'file' in breakpoint.place) {
    const workspaces = workspacesFor(call);
    const local = (await Promise.all(workspaces.map((workspace) => workspace.index()))).flatMap((index) =>
      [...index.values()].flat(),
    );
    const loaded = fleet.sessions.flatMap(({ sources }) =>
      sources.loadedFiles.filter((path) => !sources.isLibrary(path) && !sources.local(path)),
    );
    throw unknownFile(breakpoint.place.file, [...local, ...loaded], workspaces[0]?.root ?? '');
  }
  const reasons = [
    view.reason,
    behind.length > 0 && `Not caught up yet: ${some(behind)}; \`status\` shows when it is done.`,
    lost[0] && printable(`${lost[0].message} ${call.worded(lost[0].fix)}`),
  ];
  return { ...view, reason: reasons.filter(Boolean).join(' ') || null };
}

const rejection = ({ breakpoint }: { breakpoint: BreakpointView }): Problem | undefined =>
  breakpoint.state === 'rejected' ? breakpoint.problem : undefined;

/** Any of its options asks for a recording. */
function recordOptions(args: Partial<RecordOptions> & { record?: boolean }): RecordOptions | undefined {
  const { record = args.nested !== undefined || args.failing || args.slower !== undefined } = args;
  const { nested = 1, failing = false, slower = 0 } = args;
  return record ? { nested, failing, slower } : undefined;
}

const limit = (description: string, most: number): z.ZodOptional<z.ZodNumber> =>
  z.number().int().min(1).max(most).optional().describe(description);

export const setBreakpoint = tool({
  name: 'set_breakpoint',
  description:
    'Sets a breakpoint in every attached process that runs the file; then call request or wait. Try record on a function first: it shows a whole call, each line with its values and exceptions, and pauses nothing. With none of record, capture and log, it pauses.',
  input: z.strictObject({
    location: name
      .optional()
      .describe(
        'file:line, file:function or file:"statement text", by workspace or container path; or a Go name such as pkg.Func',
      ),
    raised: z
      .string()
      .regex(/^[\p{L}_][\p{L}\d_.]*$/u, 'must be a class name, or panic')
      .max(200)
      .optional()
      .describe(`Instead of location: ${runtimes.map(({ raising }) => raising.described).join(', or ')}`),
    condition: expression.optional().describe('Only when this is true'),
    hits: whole.min(1).optional().describe('Only from the Nth hit on'),
    record: z.boolean().optional().describe('Keep whole calls of the function'),
    nested: whole.max(5).optional().describe('Levels of calls inside it (1)'),
    failing: z.boolean().optional().describe('Only calls that raise'),
    slower: z.number().min(0).max(300_000).optional().describe('Only calls over these ms'),
    capture: z.boolean().default(false).describe('Keep locals and stack; don’t pause'),
    log: expression.optional().describe('Keep a line such as "total {order.total}"; don’t pause'),
    watch: listOf(expression, 20).optional().describe('Expressions to report at each hit'),
    target: name.optional().describe('Only in this service, container or session'),
    per_second: limit('Captures a second (20)', 100_000),
    total: limit('Captures in all (1000)', 1e9),
    sample: limit('Capture every Nth hit', 1e9),
    expires: limit('Seconds of capturing (3600)', 1e6),
    max_cost: limit('% of time it may take (10)', 100),
    depth: limit('Nesting captured (3)', 8),
    size: limit('Characters a value (400)', 4000),
  }),
  hints: { destructive: true },
  commands: [
    {
      usage: 'break [location]',
      summary: 'Set a breakpoint that records, captures, logs or pauses',
      flags: { condition: 'if' },
      examples: [
        'break orders.py:total --record',
        'break orders.py:total --record --failing --nested 2',
        'break api/orders.py:41',
        "break orders.py:total --if 'order.id == 7'",
        'break orders.py:41 --capture --watch order.items',
        "break main.go:quote --log 'order {order.ID}'",
        'break net/http.serverHandler.ServeHTTP --capture',
        'break --raised ValueError',
      ],
    },
  ],

  async run(args, call) {
    const { location, raised, condition, hits, capture, log, watch = [], depth, size, total, sample } = args;
    parseTemplate(log ?? '');
    const target = args.target === undefined ? undefined : await lastingName(args.target, call);
    const given = Object.entries({
      perSecond: args.per_second,
      total,
      sample,
      seconds: args.expires,
      maxCost: args.max_cost,
      depth,
      size,
    });
    const limits = { ...captureDefaults, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) };
    const record = recordOptions(args);
    if (record && (capture || log !== undefined || raised !== undefined)) {
      const fix =
        'Record a function by its location, and set another breakpoint for the rest. Add --failing for calls that raise.';
      throw new DockpryError('bad_arguments', 'A recording can’t also capture, log or be on an exception.', fix);
    }
    const action = record ? 'record' : capture ? 'capture' : log === undefined ? 'pause' : 'log';
    return {
      breakpoint: await addBreakpoint(
        location,
        { raised, action, record, condition, hits, log, watch, limits, target },
        call,
      ),
    };
  },
  failure: rejection,
  render: ({ breakpoint }) => (breakpoint.state === 'rejected' ? '' : renderBreakpoint(breakpoint)),
});

export const changeBreakpoint = tool({
  name: 'change_breakpoint',
  description: 'Enables, disables or clears a breakpoint.',
  input: z.strictObject({ id: name.describe('Such as b1, or all'), action: z.enum(['enable', 'disable', 'clear']) }),
  hints: {},
  commands: [
    { usage: 'enable <id>', summary: 'Enable a breakpoint', preset: { action: 'enable' }, examples: ['enable b1'] },
    { usage: 'disable <id>', summary: 'Disable a breakpoint', preset: { action: 'disable' }, examples: ['disable b1'] },
    {
      usage: 'clear <id>',
      summary: 'Remove a breakpoint, or all',
      preset: { action: 'clear' },
      examples: ['clear b1', 'clear all'],
    },
  ],

  async run({ id, action }, call) {
    const { breakpoints } = call.fleet;
    const chosen = id === 'all' ? breakpoints.list : [breakpoints.get(id)];
    if (action === 'disable') await call.fleet.refresh();
    for (const entry of chosen) breakpoints[action === 'clear' ? 'remove' : action](entry);
    await call.fleet.caughtUp(call.within(30));
    const views = action === 'clear' ? [] : chosen.map((entry) => describeBreakpoint(entry, call));
    return {
      cleared: action === 'clear' ? chosen.map(({ breakpoint }) => breakpoint.id) : [],
      breakpoint: views[0],
      breakpoints: views,
    };
  },
  render: ({ cleared, breakpoints }, call) =>
    lines(
      cleared.length > 0 && `Cleared ${cleared.join(', ')}.`,
      breakpoints.slice(0, 20).map((view) => renderBreakpoint(view)),
      breakpoints.length > 20 && `${breakpoints.length - 20} more did not fit; ${statusHasAll(call)}.`,
    ) || 'No breakpoint is set.',
});
