import { z } from 'zod';
import { DockpryError, raise, toProblem, type Problem } from '../base/errors.js';
import { count, didYouMean, lines, nearest } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import { isBroad, keyOf, type Attachment } from '../fleet/attachment.js';
import { undoFailed } from '../fleet/failed-attachments.js';
import { namesFor } from '../fleet/sites/site.js';
import { traceFile } from '../fleet/trace.js';
import type { Session } from '../sessions/session.js';
import { exists, isFile, real } from '../sources/disk.js';
import { canonical } from '../sources/paths.js';
import { describeState, renderState, type State } from './status.js';
import { listOf, name, tool, whole, type Call } from './tool.js';

export function toMapping(local: string, remote: string, base: string): Attachment['mappings'][number] {
  return { local: real(canonical(local, base)), remote: canonical(remote) };
}

function parseMapping(text: string, base: string): Attachment['mappings'][number] {
  const [, local, remote] = /^(.+)=([^=]+)$/s.exec(text) ?? [];
  if (!local || !remote)
    throw new DockpryError('bad_arguments', `The mapping "${text}" is not LOCAL=REMOTE.`, 'Write it like ./api=/app.');
  const mapping = toMapping(local, remote, base);
  if (exists(mapping.local)) return mapping;
  throw new DockpryError(
    'bad_arguments',
    `The mapping's local side, ${mapping.local}, does not exist.`,
    'Write the folder on this machine first, like ./api=/app.',
  );
}

/** Starts attachments and waits for them. Those that come to nothing are taken back. Throws only if all do. */
export async function startAttachments(
  wanted: Attachment[],
  call: Call,
): Promise<{ started: Attachment[]; failures: Problem[] }> {
  const { fleet, editors } = call;
  const before = new Map(fleet.attachments);
  for (const attachment of wanted) {
    const port = attachment.editorPort ?? before.get(keyOf(attachment))?.editorPort;
    if (port !== undefined) attachment.editorPort = await editors.open(attachment, port);
    fleet.attach(attachment);
  }
  await fleet.caughtUp(call.within(900));
  await editors.publish();

  const failed = await undoFailed(fleet, wanted, before, call.signal.aborted);
  const failures = [...failed.values()];
  if (failures[0] && failed.size === wanted.length) raise(failures[0]);
  return { started: wanted.filter((attachment) => !failed.has(attachment)), failures };
}

export const attach = tool({
  name: 'attach',
  description:
    'Attaches to every serving process of running targets, with no restart or preparation, and follows new workers and replicas. Do this first.',
  input: z.strictObject({
    targets: listOf(name, 50).describe(
      'Container, compose service or project, Swarm service, host:port or pid:N; add @context for another engine',
    ),
    pid: whole.optional().describe('Only this process'),
    workspace: name.optional().describe('Folder of the source'),
    map: listOf(name, 50).optional().describe('LOCAL=REMOTE; rarely needed'),
    debug_file: name.optional().describe('For a stripped Go binary'),
    mode: z
      .enum(['persistent', 'ephemeral'])
      .default('persistent')
      .describe('ephemeral connects only while waiting or paused'),
    observe: z.boolean().default(false).describe('Never pause or change anything; no request'),
    editor_port: whole.max(65535).optional().describe('Open a DAP port for an editor; 0 for any'),
    max_paused: whole.min(1).default(1).describe('Processes paused at once'),
    trace: z.boolean().default(false).describe('Write DAP messages to a file'),
  }),
  hints: {},
  commands: [
    {
      usage: 'attach <targets...>',
      summary: 'Attach to containers, services or addresses',
      examples: ['attach api', 'attach shop --observe', 'attach localhost:5678', 'attach api --editor-port 5679'],
    },
  ],

  async run(args, call): Promise<State> {
    const { caller, fleet } = call;
    const workspace = args.workspace === undefined ? caller.workspace : canonical(args.workspace, caller.cwd);
    if (args.workspace !== undefined && !exists(workspace))
      throw new DockpryError(
        'bad_arguments',
        `The workspace ${workspace} does not exist.`,
        'Give the folder that holds the source.',
      );
    if (args.editor_port && args.targets.length > 1)
      throw new DockpryError(
        'bad_arguments',
        'One editor port serves one target.',
        'Attach to their project, or use port 0.',
      );
    const debugFile = args.debug_file === undefined ? undefined : canonical(args.debug_file, caller.cwd);
    if (debugFile !== undefined && !isFile(debugFile))
      throw new DockpryError(
        'bad_arguments',
        `The debug file ${debugFile} does not exist, or is not a file.`,
        'Give the path on this machine of the unstripped binary, or of its separate debug file.',
      );
    const mappings = (args.map ?? []).map((text) => parseMapping(text, caller.cwd));

    const resolved = await Promise.allSettled(
      args.targets.map((target) => call.fleet.platforms.resolve(target, call.caller.env)),
    );
    const unknown = resolved.flatMap((result) => (result.status === 'rejected' ? [toProblem(result.reason)] : []));
    if (unknown[0] && unknown.length === resolved.length) raise(unknown[0]);
    const wanted = resolved.flatMap((result, index): Attachment[] => {
      if (result.status === 'rejected') return [];
      const { selector, pid = args.pid } = result.value;
      const { mode, observe, trace } = args;
      return [
        {
          target: args.targets[index] ?? '',
          selector,
          pid,
          workspace,
          mappings,
          debugFile,
          broad: isBroad(selector) || undefined,
          mode,
          observe,
          trace,
          maxPaused: args.max_paused,
          editorPort: args.editor_port,
        },
      ];
    });

    const { started, failures } = await startAttachments(wanted, call);
    const state = describeState(started, call);
    state.notes.push(
      ...resolved.flatMap((result) => (result.status === 'fulfilled' ? result.value.notes : [])),
      ...[...unknown, ...failures].map(({ message, fix }) => `Skipped: ${message} ${call.worded(fix)}`),
      ...(args.trace ? [`DAP messages go to ${traceFile(fleet.settings.home)}.`] : []),
    );
    return state;
  },
  render: renderState,
});

async function attachmentsNamed(target: string, call: Call): Promise<Attachment[]> {
  const { fleet } = call;
  const all = [...fleet.attachments.values()];
  const written = all.filter((attachment) => attachment.target === target);
  if (written.length) return written;
  const resolved = await call.fleet.platforms.resolve(target, call.caller.env, true).catch(ignore);
  const same = all.filter(
    (attachment) => resolved && keyOf({ ...attachment, pid: resolved.pid && attachment.pid }) === keyOf(resolved),
  );
  if (same.length) return same;
  const covers = (attachment: Attachment): boolean[] =>
    fleet.sites
      .of(attachment)
      .flatMap((site) => site.sessions.map((session) => namesFor(site, session).includes(target)));
  const within = all.filter((attachment) => covers(attachment).length && covers(attachment).every(Boolean));
  if (within.length) return within;

  const wider = all.find((attachment) => covers(attachment).includes(true))?.target;
  if (wider)
    throw new DockpryError(
      'not_attached',
      `${target} is only part of the attachment ${wider}.`,
      `Detach ${wider}, and attach to the parts that you want.`,
    );
  const hint = didYouMean(
    nearest(
      target,
      all.map((attachment) => attachment.target),
    ),
  );
  throw new DockpryError(
    'not_attached',
    `${target} is not attached.${hint}`,
    'Run `dockpry status` for the attachments.',
  );
}

export const detach = tool({
  name: 'detach',
  description:
    'Ends one attachment, or all: resumes paused threads, removes breakpoints and gives the app its speed back. Always do this when done.',
  input: z.strictObject({ target: name.optional() }),
  hints: {},
  commands: [{ usage: 'detach [target]', summary: 'End one attachment, or all', examples: ['detach', 'detach api'] }],

  async run({ target }, call) {
    const { fleet } = call;
    const attachments = target === undefined ? [...fleet.attachments.values()] : await attachmentsNamed(target, call);
    const [before, breakpoints] = [fleet.sessions, fleet.breakpoints.list];
    const sites = attachments.flatMap((attachment) => fleet.sites.of(attachment));
    if (target === undefined) for (const entry of breakpoints) fleet.breakpoints.remove(entry);
    await fleet.detach(attachments);
    // Sessions that another attachment keeps may be opened anew, with its options.
    const kept = sites.filter((site) => fleet.sites.all.includes(site));
    if (kept.length) await fleet.caughtUp(call.within(30));
    const key = ({ identity }: Session): string => `${identity.name} ${identity.origin?.host}`;
    const left = new Set(fleet.sessions.map(key));
    const ended = before.filter((session) => !left.has(key(session)));
    const others = new Set(kept.flatMap((site) => site.attachments.map((attachment) => attachment.target)));
    return {
      detached: attachments.map((attachment) => attachment.target),
      processes: ended.length,
      cleared: breakpoints
        .filter((entry) => !fleet.breakpoints.list.includes(entry))
        .map(({ breakpoint }) => breakpoint.id),
      notes: [
        ...ended.flatMap(({ stuck }) => stuck),
        ...(others.size ? [`Still attached there: ${[...others].join(', ')}.`] : []),
        ...new Set(ended.flatMap(({ debuggee }) => debuggee.residue ?? [])),
      ],
    };
  },
  render: ({ detached, processes, cleared, notes }) =>
    lines(
      detached.length
        ? `Detached from ${detached.join(', ')}: ${count(processes, 'process', 'processes')} running untraced.`
        : 'Nothing was attached.',
      cleared.length > 0 && `Cleared ${cleared.join(', ')}.`,
      notes,
    ),
});
