import type { Problem } from '../base/errors.js';
import { count, some } from '../base/text.js';
import type { Session } from '../sessions/session.js';
import type { BreakpointState } from './breakpoints.js';

/** Where a breakpoint stands over all sessions. */
export interface BreakpointStatus {
  state: 'bound' | 'pending' | 'rejected';
  boundIn: number;
  /** Why it is not bound everywhere, and anything else worth knowing. */
  reason: string | null;
  /** Where it stops, as the user's file numbers it if that is certain. */
  line?: number;
  /** Some process has its file. */
  placed: boolean;
  problem?: Problem;
}

export function breakpointStatus(
  { breakpoint, enabled, offBecause, complaint }: BreakpointState,
  sessions: Session[],
): BreakpointStatus {
  if (!enabled)
    return {
      state: 'pending',
      boundIn: 0,
      placed: false,
      reason: offBecause ? `It turned itself off: ${offBecause}.` : 'It is disabled.',
    };
  const bindings = sessions.flatMap((session) => session.bindings.of(breakpoint.id) ?? []);
  const armed = bindings.filter((binding) => 'notes' in binding);
  const boundIn = armed.filter(({ state }) => state === 'bound').length;
  const rejections = bindings.filter((binding) => binding.state === 'rejected');
  const problem = rejections[0]?.problem;
  const ties = bindings.flatMap((binding) => (binding.state === 'absent' ? (binding.reason ?? []) : []));

  const reasons = [...armed.flatMap(({ notes }) => notes), ...ties, complaint];
  if (problem)
    reasons.push(
      `${armed.length ? `Rejected in ${count(rejections.length, 'process', 'processes')}: ` : ''}${problem.message} ${problem.fix}`,
    );
  if (boundIn < armed.length) {
    const where = boundIn ? ` in ${count(armed.length - boundIn, 'more process', 'more processes')}` : '';
    reasons.unshift(`The file is not imported yet${where}; it binds when it is.`);
  } else if (!armed.length && !problem && !ties.length) reasons.unshift(whyNowhere(breakpoint.target, sessions));

  return {
    state: boundIn ? 'bound' : problem && !armed.length ? 'rejected' : 'pending',
    boundIn,
    reason: [...new Set(reasons)].filter(Boolean).join(' ') || null,
    line: sessions.flatMap((session) => lineIn(session, breakpoint.id) ?? [])[0],
    placed: armed.length > 0 || ties.length > 0,
    problem,
  };
}

function lineIn({ bindings, sources }: Session, id: string): number | undefined {
  const binding = bindings.of(id);
  const at = binding && 'at' in binding ? binding.at : undefined;
  return at && (sources.versions.localLine(at.path, at.line) ?? at.line);
}

function whyNowhere(target: string | undefined, sessions: Session[]): string {
  if (!sessions.length) return 'No process is attached; it binds when one is.';
  if (sessions.some((session) => session.catchingUp)) return 'The processes have not caught up yet.';
  const trouble = sessions.find((session) => session.problem)?.problem;
  if (trouble) return `It could not be sent to every process yet: ${trouble.message}`;
  const places = some([...new Set(sessions.map(({ identity }) => identity.container?.name ?? identity.name))], 4);
  const later = sessions.find(({ sources }) => sources.loadsLater)?.sources.loadsLater;
  if (later)
    return `No process has loaded this code so far (looked in ${places}). ${later} Otherwise attach to the service that runs it, or give --map LOCAL=REMOTE.`;
  return `No attached process${target ? ` of ${target}` : ''} runs this code (looked in ${places}). Attach to the service that does, or give --map LOCAL=REMOTE.`;
}
