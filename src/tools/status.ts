import { z } from 'zod';
import { count, groupBy, lines, printable, some, table } from '../base/text.js';
import type { Attachment } from '../fleet/attachment.js';
import { shortPath } from '../runtimes/index.js';
import type { Mapping } from '../sources/mapping.js';
import { canonical } from '../sources/paths.js';
import { describeBreakpoint, renderBreakpoint, type BreakpointView } from './breakpoints.js';
import { statusHasAll } from './cuts.js';
import { fitting, place, sessionList } from './format.js';
import { reportOn, type StopReport } from './report.js';
import { idOf } from './select.js';
import { tool, type Call } from './tool.js';

export interface State {
  service: { pid: number };
  attachments: (Pick<Attachment, 'target' | 'mode' | 'observe' | 'editorPort'> & {
    sessions: string[];
    launch: object[];
  })[];
  sessions: {
    id: string;
    container: string | null;
    pid: number | null;
    runtime: string;
    label: string;
    state: string;
  }[];
  stops: Pick<StopReport, 'id' | 'session' | 'file' | 'line' | 'function' | 'resumesIn'>[];
  /** The last stop, if it resumed by itself. */
  lapsed?: StopReport;
  breakpoints: BreakpointView[];
  mappings: (Mapping & { targets: string[] })[];
  /** What has not caught up yet. */
  behind: string[];
  notes: string[];
  /** The text leaves nothing out. */
  all?: boolean;
}

/** Why an attachment covers no container just now. */
function whyIdle(attachment: Attachment, { fleet }: Call): string[] {
  if (fleet.sites.of(attachment).length || fleet.sites.problems.length) return [];
  const [first] = fleet.sites.hostsOf(attachment);
  if (first?.state === 'running') return [];
  const state = first
    ? `${first.place.name} is not running: ${first.status}`
    : `No container is called ${attachment.target} now`;
  return [`${state}. It is attached when it runs.`];
}

export function describeState(attachments: Attachment[], call: Call): State {
  const { fleet, worded } = call;
  const sites = [...new Set(attachments.flatMap((attachment) => fleet.sites.of(attachment)))];
  const sessions = fleet.sessions.filter((session) => sites.some((site) => site.sessions.includes(session)));
  const mapped = sites.flatMap((site) =>
    site.sessions.flatMap(({ sources }) => sources.mappings.map((mapping) => ({ ...mapping, site: site.name }))),
  );
  const short = (path: string): string => shortPath(path, call.caller.workspace);
  const lapsed = fleet.stopLog.lapsedAs();

  const notes = sites.flatMap(({ name, problems, notes: own, blindSpots, sessions: inSite }) => [
    ...[...own, ...blindSpots].map((note) => worded(note)),
    ...problems.map(({ code, message, fix }) =>
      code === 'nothing_to_debug' ? `Skipped: ${message}` : `${message} ${worded(fix)}`,
    ),
    ...inSite.flatMap(({ sources, debuggee, identity, catchingUp, stuck }) => [
      ...stuck,
      ...identity.warnings.map((warning) => worded(warning)),
      ...sources.notes,
      ...debuggee.notes.map((note) => `${name}: ${note}`),
      ...sources.ties.map(
        ({ remote, locals }) =>
          `${name}: ${locals.map(short).join(', ')} fit ${remote} equally well. Choose with ${worded('--map')} FOLDER=${remote}.`,
      ),
      ...(sources.mappings.length || sources.ties.length || catchingUp
        ? []
        : [
            `${name}: no file in ${sources.workspace.spelled} matches the running code. Container paths work, or give ${worded('--workspace')}.`,
          ]),
    ]),
  ]);
  return {
    service: { pid: process.pid },
    attachments: attachments.map((attachment) => {
      const { target, mode, observe, editorPort } = attachment;
      const covered = new Set(fleet.sessionsOf(attachment));
      const own = sessions.filter((session) => covered.has(session));
      const runtimes = editorPort === undefined ? [] : [...new Set(own.map(({ runtime }) => runtime))];
      const launch = runtimes.map((runtime) => ({
        name: `dockpry: ${target}`,
        ...runtime.launchConfiguration(editorPort ?? 0),
      }));
      return {
        target,
        mode,
        observe: observe || fleet.settings.observeOnly,
        editorPort,
        launch,
        sessions: own.map((session) => idOf(session, call)),
      };
    }),
    sessions: sessions.map((session) => ({
      id: idOf(session, call),
      container: session.identity.container?.name ?? null,
      pid: session.identity.pid ?? null,
      runtime: session.runtime.name,
      label: printable(session.identity.label),
      state: session.stops.length
        ? 'paused'
        : session.problem
          ? 'reconnecting'
          : !session.debuggee.debugger
            ? 'observed'
            : session.isReady
              ? 'running'
              : 'not connected',
    })),
    stops: fleet.paused.map((paused) => {
      const { id, session, file, line, function: inFunction, resumesIn } = reportOn(paused, call);
      return { id, session, file, line, function: inFunction, resumesIn };
    }),
    lapsed: lapsed && reportOn(lapsed, call),
    breakpoints: fleet.breakpoints.list.map((entry) => describeBreakpoint(entry, call)),
    mappings: [...groupBy(mapped, ({ local, remote }) => `${local}\0${remote}`).values()].map((group) => {
      const { local, remote, evidence } = group[0];
      return { local, remote: printable(remote), evidence, targets: [...new Set(group.map(({ site }) => site))] };
    }),
    behind: sites.flatMap(({ behind }) => behind),
    notes: [
      ...new Set([
        ...fleet.notices,
        ...fleet.sites.problems.map(
          ({ code, message, fix }) => `${message} ${code === 'no_engine' ? 'It is picked up when it returns.' : fix}`,
        ),
        ...attachments.flatMap((attachment) => whyIdle(attachment, call)),
        ...notes,
      ]),
    ].map(printable),
  };
}

export function renderState(state: State, call: Call): string {
  const { attachments, sessions, stops, lapsed, breakpoints, mappings, behind, notes, all } = state;
  const few = (items: string[], most: number): string =>
    all || items.length <= most ? items.join(', ') : `${some(items, most)} (${statusHasAll(call)})`;
  const short = (path: string): string =>
    path === canonical(call.caller.workspace) ? '.' : shortPath(path, call.caller.workspace);
  const blocks = attachments.map(({ target, mode, observe, editorPort, launch, sessions: ids }) => {
    const groups = groupBy(
      sessions.filter(({ id }) => ids.includes(id)),
      ({ id, label, state: how }) => `${id.replace(/\/\d+/, '')} ${label} ${how}`,
    );
    const rows = [...groups.values()].map((group) => [
      sessionList(group.map(({ id }) => id)),
      group[0].runtime,
      group[0].label,
      group[0].state,
    ]);
    const shown = all ? rows : rows.slice(0, 12);
    const how = [count(ids.length, 'process', 'processes'), mode === 'ephemeral' && mode, observe && 'observe only']
      .filter(Boolean)
      .join(', ');
    return lines(
      `Attached to ${target}: ${how}.`,
      table(shown).map((row) => `  ${row}`),
      shown.length < rows.length && `  ${rows.length - shown.length} more rows did not fit; ${statusHasAll(call)}.`,
      editorPort !== undefined && `  Editor port 127.0.0.1:${editorPort}. For .vscode/launch.json:`,
      launch.map((entry) => `  ${JSON.stringify(entry)}`),
    );
  });
  const limited = (rows: string[], what: string, budget: number): string[] => {
    const shown = fitting(rows, all ? Infinity : budget);
    return shown.length < rows.length
      ? [...shown, `${rows.length - shown.length} more ${what} did not fit; ${statusHasAll(call)}.`]
      : shown;
  };
  return lines(
    blocks.length ? limited(blocks, 'attachments', 3000) : 'Nothing is attached.',
    behind.length > 0 && `Not caught up yet: ${few(behind, 8)}. That goes on; \`status\` shows when it is done.`,
    limited(
      mappings.map(
        ({ local, remote, evidence, targets }) =>
          `Mapped ${short(local)} = ${remote} in ${few(targets, 3)} (${evidence})`,
      ),
      'mappings',
      1500,
    ),
    limited(breakpoints.map(renderBreakpoint), 'breakpoints', 3000),
    limited(
      stops.map(
        (stop) =>
          `Stop ${stop.id}: ${stop.session} in ${stop.function}, ${place(stop, call)}. ${stop.resumesIn === null ? 'An editor holds it.' : `Resumes in ${stop.resumesIn} s.`}`,
      ),
      'stops',
      1500,
    ),
    lapsed && `Stop ${lapsed.id} at ${place(lapsed, call)} resumed by itself; \`history\` has its values.`,
    limited(notes, 'notes', 2500),
  );
}

export const status = tool({
  name: 'status',
  description:
    'Shows attachments, sessions, stops, breakpoints and path mappings. Use it when a breakpoint is not hit or you have lost track.',
  input: z.strictObject({ all: z.boolean().optional().describe('Cut nothing') }),
  hints: { readOnly: true },
  commands: [
    { usage: 'status', summary: 'Show what is attached, paused and set', examples: ['status', 'status --all'] },
  ],
  async run({ all }, call): Promise<State> {
    await call.fleet.refresh();
    return { ...describeState([...call.fleet.attachments.values()], call), all };
  },
  render: renderState,
});
