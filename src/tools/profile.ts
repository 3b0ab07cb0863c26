import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { DockpryError, messageOf } from '../base/errors.js';
import { limits } from '../base/limits.js';
import { count, groupBy, lines, table } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import type { Frame } from '../sessions/records.js';
import type { Session } from '../sessions/session.js';
import { groupedNotes, place, sessionList, type SessionNote } from './format.js';
import { idOf, sessionsNamed } from './select.js';
import { name, tool, type Call } from './tool.js';

const PLACES = 50;
const SHOWN = 12;
const STACKS = 5000;
/** Seconds of an MCP call that are left for collecting the samples. */
const COLLECTING = 6;

const TASKS_WAIT =
  'Time that a task, greenlet or goroutine spends waiting is not sampled. `stack` shows that, and so does a recording with --slower.';

interface Sampled {
  /** Innermost first. */
  frames: Frame[];
  count: number;
  session: string;
}

export interface Place {
  file: string;
  line: number;
  function: string;
  /** Of all samples. A library's time counts for the line of the user's that called it. */
  percent: number;
  /** The library function that has most of that time, if one has. */
  inside?: string;
  /** Named if only some of the sampled processes were ever there. */
  sessions?: string[];
}

export interface Profile {
  seconds: number;
  processes: number;
  samples: number;
  places: Place[];
  /** On request: each stack as its frames' names, outermost first. */
  stacks?: { frames: { name: string; library: boolean }[]; count: number }[];
  notes: string[];
}

const sampling = new WeakSet<Session>();

const total = (samples: Sampled[]): number => samples.reduce((sum, one) => sum + one.count, 0);

async function sample(
  session: Session,
  seconds: number,
  call: Call,
  remark: (text: string) => void,
): Promise<Sampled[]> {
  const { debuggee, presenter, sources } = session;
  const { sampler } = debuggee;
  if (!sampler) throw new Error(`This ${session.runtime.title} process can't be profiled.`);
  if (sampling.has(session)) throw new Error('Another profile is being taken.');
  sampling.add(session);
  try {
    await debuggee.setOwnFiles?.(sources.installedOwnFiles);
    const { stacks, hasTasks } = await session.withoutDebugger(async () => {
      await sampler.start(seconds);
      await sleep(seconds * 1000, undefined, { signal: call.signal }).catch(ignore);
      return sampler.end();
    });
    if (hasTasks) remark(call.worded(TASKS_WAIT));
    const raw = stacks.flatMap(({ frames }) => frames);
    await presenter.study(raw);
    // In one go, so that each file is looked up once.
    const frames = presenter.frames(raw);
    return stacks.map((stack) => ({
      frames: frames.splice(0, stack.frames.length),
      count: stack.count,
      session: idOf(session, call),
    }));
  } finally {
    sampling.delete(session);
  }
}

function rank(samples: Sampled[], processes: number): Place[] {
  const all = total(samples);
  const placed = samples.flatMap((one) => {
    const at = one.frames.findIndex(({ library }) => !library);
    const own = one.frames[at];
    return own ? { ...one, own, callee: one.frames[at - 1]?.function ?? '' } : [];
  });
  const places = [...groupBy(placed, ({ own }) => `${own.file}:${own.line}`).values()].map((same): Place => {
    const { file, line, function: inFunction } = same[0].own;
    const main = [...groupBy(same, ({ callee }) => callee)].find(([, some]) => total(some) > total(same) / 2)?.[0];
    const sessions = [...new Set(same.map(({ session }) => session))];
    return {
      file,
      line,
      function: inFunction,
      percent: Math.round((1000 * total(same)) / all) / 10,
      inside: main || undefined,
      sessions: sessions.length <= processes / 2 ? sessions : undefined,
    };
  });
  return places.sort((a, b) => b.percent - a.percent).slice(0, PLACES);
}

function stacksOf(samples: Sampled[], call: Call): Profile['stacks'] {
  const named = samples.map((one) => ({
    ...one,
    names: one.frames.map((frame) => ({ name: `${frame.function} ${place(frame, call)}`, library: frame.library })),
  }));
  return [...groupBy(named, ({ names }) => JSON.stringify(names)).values()]
    .map((same) => ({ frames: same[0].names.toReversed(), count: total(same) }))
    .sort((a, b) => b.count - a.count)
    .slice(0, STACKS);
}

export const profile = tool({
  name: 'profile',
  description:
    'Samples every worker for some seconds and ranks your lines by time, pausing nothing. Use it under load; for one slow request, record with slower.',
  input: z.strictObject({
    seconds: z.number().min(0.1).max(300).default(5),
    target: name.optional().describe('Only this service, container or session'),
    stacks: z.boolean().optional().describe('Add every stack to the fields'),
  }),
  hints: { readOnly: true },
  commands: [
    {
      usage: 'profile',
      summary: 'Rank the lines where the time goes',
      examples: ['profile', 'profile --seconds 20 --target api --svg profile.svg'],
    },
  ],

  async run({ seconds: wanted, target, stacks }, call): Promise<Profile> {
    const sessions = await sessionsNamed(target, call);
    const seconds = call.caller.hurried ? Math.min(wanted, limits.callSeconds - COLLECTING) : wanted;
    const remarks = new Set<string>();
    const failures: SessionNote[] = [];
    const taken = sessions.map((session) =>
      sample(session, seconds, call, (text) => remarks.add(text)).catch((error: unknown): Sampled[] => {
        failures.push({ id: idOf(session, call), note: messageOf(error) });
        return [];
      }),
    );
    const samples = (await Promise.all(taken)).flat();
    const notes = groupedNotes(failures);
    const processes = sessions.length - failures.length;
    if (!processes) {
      const fix = '`stack` shows where its threads are. A recording with --slower times its lines.';
      throw new DockpryError('unsupported_process', notes.join(' ') || 'No process is attached at the moment.', fix);
    }
    notes.push(...remarks);
    if (seconds < wanted) notes.push(`An MCP call has time for only ${seconds} s.`);
    const places = rank(samples, processes);
    return {
      seconds,
      processes,
      samples: total(samples),
      places,
      stacks: stacks ? stacksOf(samples, call) : undefined,
      notes,
    };
  },

  render({ seconds, processes, samples, places, notes }, call) {
    const rows = places
      .slice(0, SHOWN)
      .map(({ percent, inside, sessions, ...at }) => [
        `${percent.toFixed(1)}%`.padStart(6),
        place(at, call),
        [at.function, inside && `in ${inside}`, sessions && `only in ${sessionList(sessions.slice(0, 6))}`]
          .filter(Boolean)
          .join(', '),
      ]);
    const elsewhere = 100 - places.slice(0, SHOWN).reduce((sum, { percent }) => sum + percent, 0);
    return lines(
      `${count(samples, 'sample')} of threads at work, from ${count(processes, 'process', 'processes')} in ${seconds} s.`,
      rows.length ? table(rows) : 'No thread was in your code. Send traffic meanwhile.',
      rows.length > 0 &&
        elsewhere >= 5 &&
        `The other ${Math.round(elsewhere)}% is on other lines, or in libraries alone.`,
      notes,
    );
  },
});
