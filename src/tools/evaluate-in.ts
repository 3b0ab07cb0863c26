// `evaluate` in a module of every process, with no stop.
import { EventEmitter } from 'node:events';
import { posix } from 'node:path';
import { DockpryError, messageOf } from '../base/errors.js';
import { clip, count, groupBy, lines, oneLine } from '../base/text.js';
import { until } from '../base/waiting.js';
import type { Module, RawOutcome } from '../runtimes/debuggee.js';
import { anyLanguage, runtimeFor } from '../runtimes/index.js';
import type { Session } from '../sessions/session.js';
import { exists, isFile, real } from '../sources/disk.js';
import { findLocalFile } from '../sources/location.js';
import { canonical, joined } from '../sources/paths.js';
import { fitting, sessionList } from './format.js';
import { contrasted } from './layout.js';
import { idOf, sessionsNamed } from './select.js';
import type { Call } from './tool.js';

/** Once some process has answered, the rest are given up on when no answer has come for this long. */
const PATIENCE_SECONDS = 2;
/** An expression is interrupted after 10 s, and then says so itself. */
const FIRST_ANSWER_SECONDS = 12;
const VALUE_LENGTH = 2200;
const SESSIONS_NAMED = 12;

export type ValueGroup = ({ value: string } | { error: string }) & { sessions: string[] };

export interface FleetEvaluation {
  expression: string;
  /** The rarest first. */
  groups: ValueGroup[];
}

export interface InEveryProcess {
  results: FleetEvaluation[];
}

/** What one process said, or why it has nothing to say. */
type Reply = RawOutcome[] | 'absent' | 'not loaded' | 'unable';

async function moduleIn({ sources, runtime }: Session, written: string, call: Call): Promise<Module | undefined> {
  const { workspace, packageMarker } = sources;
  const folder = [workspace.root, call.caller.cwd]
    .map((base) => canonical(written, base))
    .find((path) => exists(path) && !isFile(path));
  const marker = folder && packageMarker && joined(real(folder), packageMarker);
  const owner = runtimeFor(posix.basename(canonical(written)));
  if (!owner && !(marker && isFile(marker))) return /^\.*\/|\\/.test(written) ? undefined : { name: written };
  if (owner && owner !== runtime) return undefined;
  const local = owner ? await findLocalFile(written, workspace, call.caller.cwd) : marker;
  const { remote } = await sources.find(local || canonical(written), Boolean(local));
  return remote === undefined ? undefined : { path: remote };
}

async function ask(session: Session, written: string, expressions: string[], call: Call): Promise<Reply> {
  const module = await moduleIn(session, written, call);
  const { evaluateIn } = session.debuggee;
  if (!module || (!evaluateIn && 'name' in module)) return 'absent';
  if (!evaluateIn) return 'unable';
  const outcomes = await evaluateIn(module, expressions, session.options.observe).catch((error: unknown) =>
    expressions.map(() => ({ error: messageOf(error) })),
  );
  return outcomes ?? 'not loaded';
}

/** A process that is stuck doesn't hold up the answers of the others. */
async function askAll(
  sessions: Session[],
  written: string,
  expressions: string[],
  call: Call,
): Promise<Map<Session, Reply>> {
  const replies = new Map<Session, Reply>();
  const arrivals = new EventEmitter();
  let failure: { error: unknown } | undefined;
  for (const session of sessions) {
    void ask(session, written, expressions, call)
      .then(
        (reply) => replies.set(session, reply),
        (error: unknown) => {
          // What is wrong with the name is wrong for every process.
          if (error instanceof DockpryError && error.code === 'unknown_file') failure = { error };
          replies.set(
            session,
            expressions.map(() => ({ error: messageOf(error) })),
          );
        },
      )
      .then(() => arrivals.emit('change'));
  }
  for (let before = -1; replies.size > before && replies.size < sessions.length;) {
    before = replies.size;
    const patience = [...replies.values()].some(Array.isArray) ? PATIENCE_SECONDS : FIRST_ANSWER_SECONDS;
    await until(arrivals, () => replies.size > before || undefined, call.within(patience));
  }
  if (failure) throw failure.error;
  return new Map(replies);
}

function checkSomeHasIt(replies: Reply[], asked: number, written: string): void {
  if (replies.length < asked || replies.some(Array.isArray)) return;
  if (replies.includes('unable')) {
    const fix = 'Break there and evaluate at the stop. For a debugger on a port, attach to its container.';
    throw new DockpryError('not_paused', `The processes that run ${written} can only evaluate at a stop.`, fix);
  }
  const fix = `Give a ${anyLanguage} file that the app has loaded, or its module’s name. dockpry imports nothing.`;
  throw new DockpryError('unknown_file', `${clip(written, 200)} is not loaded in any attached process.`, fix);
}

export async function evaluateIn(
  written: string,
  expressions: string[],
  name: string | undefined,
  call: Call,
): Promise<FleetEvaluation[]> {
  const sessions = await sessionsNamed(name, call);
  const replies = await askAll(sessions, written, expressions, call);
  checkSomeHasIt([...replies.values()], sessions.length, written);

  // Another service need not have the module, but a replica that lacks it is worth knowing of.
  const serviceOf = ({ identity: { container } }: Session): string | undefined => container?.service ?? container?.name;
  const services = new Set(sessions.filter((session) => Array.isArray(replies.get(session))).map(serviceOf));
  const concerned = sessions.filter((session) => !replies.has(session) || services.has(serviceOf(session)));
  const outcomeOf = (session: Session, index: number): RawOutcome => {
    const reply = replies.get(session);
    if (reply === undefined) return { error: 'It did not answer in time. It may still run the expression.' };
    return (Array.isArray(reply) && reply[index]) || { error: `It has not loaded ${clip(written, 200)}.` };
  };

  return expressions.map((expression, index) => {
    const outcomes = concerned.map((session) => ({ session, outcome: outcomeOf(session, index) }));
    // Before redaction, or secrets that differ would seem equal.
    const groups = [...groupBy(outcomes, ({ outcome }) => JSON.stringify(outcome)).values()].map((same): ValueGroup => {
      const [{ session, outcome }] = same;
      const ids = same.map((one) => idOf(one.session, call));
      if ('error' in outcome) return { error: session.presenter.text(outcome.error, 400), sessions: ids };
      return { value: session.presenter.value({ name: expression, ...outcome }, VALUE_LENGTH).value, sessions: ids };
    });
    return { expression, groups: groups.sort((a, b) => a.sessions.length - b.sessions.length) };
  });
}

function renderOne({ expression, groups }: FleetEvaluation, budget: number): string {
  const textOf = (group: ValueGroup): string => ('value' in group ? group.value : `failed: ${group.error}`);
  const [odd, usual] = [groups[0], groups.at(-1)];
  if (!odd || !usual) return `${clip(expression, 80)}: no process answered.`;
  if (odd === usual) {
    const where = odd.sessions.length > 1 ? `all ${odd.sessions.length} processes` : odd.sessions[0];
    return `${clip(expression, 80)} ${'value' in odd ? '= ' : ''}${clip(oneLine(textOf(odd)), budget)}  (in ${where})`;
  }
  const length = Math.max(120, Math.min(600, budget / groups.length));
  const rows = groups.map((group) => {
    const { sessions } = group;
    const other = textOf(group === usual ? odd : usual);
    const isHidden = textOf(group) === other;
    const [shown] = isHidden ? [clip(oneLine(other), length)] : contrasted(textOf(group), other, length);
    const who =
      sessions.length > SESSIONS_NAMED ? count(sessions.length, 'process', 'processes') : sessionList(sessions);
    return `  ${who}: ${shown}${isHidden && group !== usual ? '  (differs in a part that is not shown)' : ''}`;
  });
  const shown = fitting(rows.slice(0, -1), budget);
  const leftOut = rows.length - shown.length - 1;
  return lines(
    `${clip(expression, 80)}: ${groups.length} different answers, the rarest first.`,
    shown,
    leftOut > 0 && `  and ${leftOut} more`,
    rows.at(-1),
  );
}

export const renderFleetEvaluations = (results: FleetEvaluation[]): string =>
  lines(results.map((result) => renderOne(result, Math.max(400, 4000 / results.length))));
