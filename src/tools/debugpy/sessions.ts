import { z } from 'zod';
import { raise } from '../../base/errors.js';
import { until } from '../../base/waiting.js';
import type { Attachment } from '../../fleet/attachment.js';
import type { BreakpointState } from '../../fleet/breakpoints.js';
import { knock } from '../../fleet/sites/dial.js';
import { addressOf, isDialled } from '../../platforms/address.js';
import { captureDefaults } from '../../sessions/breakpoint.js';
import type { Stop } from '../../sessions/stop.js';
import { startAttachments, toMapping } from '../attach.js';
import { addBreakpoint, describeBreakpoint } from '../breakpoints.js';
import { pauseIn, stepFrom } from '../execution.js';
import { show } from '../report.js';
import { expression, name, whole, type Call, type Tool } from '../tool.js';
import {
  address,
  compatible,
  defaultsOf,
  frameIdOf,
  locate,
  modeOf,
  pausedIn,
  started,
  type Started,
} from './common.js';

const EPHEMERAL_WAIT = 5;
const onThread = { ...address, thread_id: z.number().int().optional() };

const ownBreakpoints = ({ target }: Attachment, { fleet }: Call): BreakpointState[] =>
  fleet.breakpoints.list.filter(({ breakpoint }) => breakpoint.target === target);

function listBreakpoints({ attachment }: Started, call: Call): object[] {
  return ownBreakpoints(attachment, call).map((entry) => {
    const { id, file, line, condition, state } = describeBreakpoint(entry, call);
    return {
      id,
      file,
      line: line ?? null,
      condition: condition ?? null,
      verified: state === 'bound',
      dap_id: Number(id.slice(1)),
    };
  });
}

const stopFields = (stop?: Stop): object => ({
  stopped_thread_id: stop?.threadId ?? null,
  stopped_frame_id: stop ? frameIdOf(stop) : null,
});

/** In persist mode, a stopped session stays behind as an ephemeral attachment. */
const ifStopped = ({ mode }: Attachment, call: Call): string[] =>
  mode === 'ephemeral' && modeOf(call) === 'persistent' ? ['The session is stopped. Call debugpy_session_start.'] : [];

async function statusOf(args: { host?: string; port?: number }, call: Call, waits: boolean): Promise<object> {
  const before = await started(args, call);
  const ephemeral = before.attachment.mode === 'ephemeral' && modeOf(call) === 'ephemeral';
  const listens = waits && ephemeral && !before.stops.length && ownBreakpoints(before.attachment, call).length > 0;
  if (listens) {
    const signal = call.within(Math.min(EPHEMERAL_WAIT, defaultsOf(call).timeout));
    await call.fleet.awaiting(() => until(call.fleet, () => before.sessions.find(({ stops }) => stops.length), signal));
  }
  const now = await started(args, call);
  const stop = call.focus.next(now.stops)?.stop.look();
  if (stop) call.focus.show(stop);
  const mappings = new Map(
    now.sessions
      .flatMap(({ sources }) => sources.mappings)
      .map(({ local, remote }) => [local + remote, { local_root: local, remote_root: remote }]),
  );
  const problems = call.fleet.sites.of(now.attachment).flatMap((site) => site.problems.map(({ message }) => message));
  return {
    host: now.host,
    port: now.port,
    method: ephemeral ? 'ephemeral' : 'persist',
    connected: now.sessions.some((session) => (ephemeral ? !session.problem : session.isReady)),
    ...stopFields(stop),
    breakpoints: listBreakpoints(now, call),
    path_mappings: [...mappings.values()],
    notes: [
      ...problems,
      ...(now.awaited ? [`The step of thread ${now.awaited.stop.threadId} has not ended.`] : []),
      ...ifStopped(now.attachment, call),
      ...(listens
        ? [`Ephemeral mode misses hits between calls, so this call waited up to ${EPHEMERAL_WAIT} s for one.`]
        : []),
    ],
  };
}

const move = (
  toolName: string,
  description: string,
  command: string,
  act: (where: Started, threadId: number | undefined, call: Call) => Promise<{ id: string } | null>,
): Tool =>
  compatible(toolName, description, onThread, {}, async (args, call) => {
    const where = await started(args, call);
    const report = await act(where, args.thread_id, call);
    const stop = call.fleet.paused.find((paused) => paused.stop.id === report?.id)?.stop;
    return {
      host: where.host,
      port: where.port,
      command,
      stopped: stop !== undefined,
      ...stopFields(stop),
      stopped_reason: stop?.snapshot.reason ?? null,
    };
  });

export const sessionTools = [
  compatible(
    'connect',
    'Checks whether a debugger listens on a port, without disturbing an attached editor.',
    address,
    { readOnly: true },
    async (args, call) => {
      const { host, port, dial, attachment } = await locate(args, call);
      if (!attachment) await call.fleet.platforms.resolve(addressOf(dial), call.caller.env);
      const listening =
        attachment !== undefined ||
        (await knock(dial).then(
          () => true,
          () => false,
        ));
      return {
        host,
        port,
        listening,
        next_steps: [listening ? 'Call debugpy_session_start.' : 'Call debugpy_attach with the container.'],
      };
    },
  ),

  compatible(
    'session_start',
    'Starts a debug session on host and port. Path mappings are worked out unless given.',
    {
      ...address,
      path_mappings: z
        .array(z.object({ local_root: name, remote_root: name }))
        .max(50)
        .optional(),
      container: name.optional(),
    },
    {},
    async (args, call) => {
      const { dial, attachment } = await locate(args, call);
      const { workspace } = call.caller;
      const mappings =
        args.path_mappings?.map((one) => toMapping(one.local_root, one.remote_root, workspace)) ??
        attachment?.mappings ??
        [];
      const target = addressOf(dial);
      const base = attachment ?? {
        target,
        selector: (await call.fleet.platforms.resolve(target, call.caller.env)).selector,
        workspace,
        observe: false,
        maxPaused: 1,
        trace: false,
      };
      const selector = isDialled(base.selector)
        ? { ...base.selector, container: args.container ?? base.selector.container }
        : base.selector;
      await startAttachments([{ ...base, selector, mappings, mode: modeOf(call) }], call);
      return statusOf(args, call, false);
    },
  ),

  compatible(
    'session_status',
    'Says whether a thread is stopped, and lists breakpoints and mappings.',
    address,
    { readOnly: true },
    (args, call) => statusOf(args, call, true),
  ),

  compatible('session_stop', 'Ends the session. The app keeps running.', address, {}, async (args, call) => {
    const { fleet } = call;
    const { attachment, stops } = await started(args, call);
    for (const entry of ownBreakpoints(attachment, call)) fleet.breakpoints.remove(entry);
    if (isDialled(attachment.selector)) {
      await fleet.detach([attachment]);
      return {};
    }
    // As with debugpy, the port stays for the next session. Until then no debugger is connected.
    fleet.attach({ ...attachment, mode: 'ephemeral' });
    await fleet.caughtUp(call.within(10));
    for (const { session, stop } of fleet.isEdited(attachment) ? [] : stops)
      if (!stop.ended) await session.debugger.resume(stop);
    await fleet.caughtUp(call.within(10));
    return { notes: [call.worded(`The port stays open. \`dockpry detach ${attachment.target}\` closes it.`)] };
  }),

  move('pause', 'Pauses a running thread.', 'pause', ({ sessions: [session], stops: [paused] }, threadId, call) => {
    if (paused && threadId === undefined) return Promise.resolve(show(paused, call));
    return session ? pauseIn(session, call, threadId) : Promise.resolve(null);
  }),
  move('step_over', 'Steps over the current line.', 'next', (where, threadId, call) =>
    stepFrom(pausedIn(where, threadId), 'over', call),
  ),
  move('step_in', 'Steps into the call on the current line.', 'stepIn', (where, threadId, call) =>
    stepFrom(pausedIn(where, threadId), 'in', call),
  ),
  move('step_out', 'Runs until the current function returns.', 'stepOut', (where, threadId, call) =>
    stepFrom(pausedIn(where, threadId), 'out', call),
  ),

  compatible('continue', 'Resumes the paused thread.', onThread, {}, async (args, call) => {
    const where = await started(args, call);
    const { session, stop } = pausedIn(where, args.thread_id);
    await session.debugger.resume(stop);
    return { host: where.host, port: where.port, notes: await session.findStuck() };
  }),

  compatible(
    'set_breakpoint',
    'Sets a breakpoint by local path.',
    { ...address, file: name, line: whole.min(1), condition: expression.optional() },
    { destructive: true },
    async (args, call) => {
      const { attachment } = await started(args, call);
      const { target } = attachment;
      const view = await addBreakpoint(
        `${args.file}:${args.line}`,
        { action: 'pause', condition: args.condition, watch: [], limits: captureDefaults, target },
        call,
      );
      if (view.state === 'rejected' && view.problem) raise(view.problem);
      return {
        id: view.id,
        file: view.file,
        line: view.line ?? args.line,
        verified: view.state === 'bound',
        condition: args.condition ?? null,
        notes: [view.reason ?? [], ifStopped(attachment, call)].flat(),
      };
    },
  ),

  compatible(
    'remove_breakpoint',
    'Removes a breakpoint.',
    { ...address, breakpoint_id: name },
    {},
    async (args, call) => {
      const { fleet } = call;
      const entry = ownBreakpoints((await started(args, call)).attachment, call).find(
        ({ breakpoint }) => breakpoint.id === args.breakpoint_id,
      );
      if (!entry)
        return raise({
          code: 'unknown_breakpoint',
          message: `This session has no breakpoint ${args.breakpoint_id}.`,
          fix: 'Call debugpy_list_breakpoints.',
        });
      fleet.breakpoints.remove(entry);
      await fleet.caughtUp(call.within(defaultsOf(call).timeout));
      return {};
    },
  ),

  compatible(
    'list_breakpoints',
    'Lists the session’s breakpoints.',
    address,
    { readOnly: true },
    async (args, call) => {
      await call.fleet.refresh();
      return { breakpoints: listBreakpoints(await started(args, call), call) };
    },
  ),
];
