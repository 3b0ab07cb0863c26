/** Every error that a user can meet. Codes are stable; each has the fix that applies unless a better one is known. */
export const catalogue = {
  bad_arguments: 'Check the arguments against `dockpry help` or the tool’s schema.',
  bad_setting: 'Correct the environment variable, then run `dockpry shutdown` so the service reads it again.',
  over_limit: 'Stay within the limit; docs/limits.md lists them.',
  no_engine: 'Start Docker, or point DOCKER_HOST or DOCKER_CONTEXT at a running engine.',
  engine_failed: 'Check `docker info` and the engine’s log, then try again.',
  unknown_target: 'Run `dockpry ps` to see what is running.',
  ambiguous_target: 'Name one of them in full.',
  target_stopped: 'Start it, then attach again.',
  target_not_allowed: 'Add it to DOCKPRY_ALLOW where the service is started.',
  nothing_to_debug: 'Run `dockpry ps` to see its processes.',
  process_gone: 'Run `dockpry ps` for the current pids.',
  no_rights: 'Run `dockpry doctor TARGET` to see which right is missing.',
  unsupported_process: 'See the support table in docs/limits.md. The process was not touched.',
  no_debug_info: 'Attach with --workspace set to the source that it was built from, or with --debug-file.',
  low_memory: 'Raise the limit with `docker update --memory`, attach to one worker with --pid, or use --observe.',
  process_busy: 'Try again when the call has returned. The attempt does no harm if it runs late.',
  already_debugged: 'Disconnect the other debugger first.',
  injector_failed: 'Run `dockpry doctor TARGET`; the service log has the details.',
  debugger_unavailable: 'Run `dockpry setup` with network access, or `dockpry setup --from FOLDER` without.',
  debugger_failed: 'Attach again. `dockpry logs TARGET --debugger` shows what the debugger said.',
  connection_refused: 'Check that the debugger listens there and that the port is published.',
  not_a_debugger: 'Check the port. It must be the debugger’s, not the app’s.',
  not_http: 'Choose a port that serves plain HTTP, with --port.',
  timed_out: 'Try again. `dockpry status` shows what is still under way.',
  port_taken: 'Choose another port, or 0 for any free one.',
  not_attached: 'Attach first: `dockpry attach TARGET`.',
  unknown_session: 'Run `dockpry status` for the current sessions.',
  ambiguous_session: 'Name one with --session.',
  not_paused: 'Set a breakpoint and `wait` for it, or `pause`.',
  stale_stop: 'Run `dockpry status` for the current stops, or `wait` for the next.',
  unknown_frame: 'Run `dockpry stack` for the current frames.',
  unknown_file: 'Give the path as it is in your workspace or in the container.',
  bad_location: 'Use file:line, file:function or file:"statement text".',
  bad_expression: 'Correct the expression. It is in the target’s own language.',
  breakpoint_rejected: 'Choose a line that holds a statement of the running code.',
  unknown_breakpoint: 'Run `dockpry status` for the current breakpoints.',
  unknown_event: 'Run `dockpry history` for the ids of stops and captures.',
  observe_only: 'Use a breakpoint with --capture or --log, or attach without --observe.',
  bad_file: 'Correct the file and try again. It was not changed.',
  unauthorized: 'Send the service’s token as `Authorization: Bearer …`, or set DOCKPRY_TOKEN.',
  service_unavailable: 'Look in service.log in DOCKPRY_HOME, then try again.',
  cancelled: 'Call again if it is still wanted.',
  internal: 'This is a bug in dockpry. Please report it with service.log from DOCKPRY_HOME.',
} as const;

export type ErrorCode = keyof typeof catalogue;

export interface Problem {
  code: ErrorCode;
  message: string;
  fix: string;
}

export class DockpryError extends Error implements Problem {
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly fix: string = catalogue[code],
  ) {
    super(message);
  }
}

export const raise = ({ code, message, fix }: Problem): never => {
  throw new DockpryError(code, message, fix);
};

export const problem = (code: ErrorCode, message: string, fix: string = catalogue[code]): Problem => ({
  code,
  message,
  fix,
});

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** The `code` of a Node.js error or one of ours. */
export const codeOf = (error: unknown): unknown => (error instanceof Error && 'code' in error ? error.code : undefined);

export function toProblem(error: unknown): Problem {
  if (error instanceof DockpryError) return problem(error.code, error.message, error.fix);
  if (error instanceof Error && error.name === 'TimeoutError') return problem('timed_out', 'That took too long.');
  if (error instanceof Error && error.name === 'AbortError') return problem('cancelled', 'The call was cancelled.');
  return problem('internal', messageOf(error));
}
