import { messageOf } from '../base/errors.js';
import { count } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import type { RawStack } from '../runtimes/frames.js';
import type { Frame } from './records.js';
import type { Session } from './session.js';

/** Of one process, the stacks whose line of source is read. */
const QUOTED = 12;

export interface Stack extends Pick<RawStack, 'kind' | 'isIdle' | 'waitsOn' | 'holds'> {
  name: string;
  count: number;
  frames: Frame[];
  /** The line of the user's that it is at. */
  source?: string;
}

async function readThreads(session: Session): Promise<{ stacks: RawStack[]; note?: string }> {
  const { stacks, turns, debugger: holder } = session.debuggee;
  const halted = (): Promise<{ stacks: RawStack[]; note?: string }> =>
    session.holding((stops) => stops.whileHalted(() => stops.dialect.stacks(stops.client)));
  // A debugger that takes turns keeps others from reading the threads that run.
  if (!stacks || (turns?.takenBecause && session.connected)) return halted();
  if (!turns || !holder) return stacks();
  return session.withoutDebugger(stacks).catch(async (error: unknown) => {
    const read = await halted();
    return {
      ...read,
      note: [`The debugger halted it for this: ${messageOf(error)}`, read.note ?? []].flat().join(' '),
    };
  });
}

async function readSuspended({ debuggee }: Session): Promise<{ stacks: RawStack[]; note?: string }> {
  try {
    const { stacks = [], unread = 0 } = (await debuggee.suspended?.()) ?? {};
    return { stacks, note: unread ? `${count(unread, 'more task')} went unread.` : undefined };
  } catch (error) {
    return { stacks: [], note: `Its tasks could not be read: ${messageOf(error)}` };
  }
}

/** Where each thread, task and greenlet of a process is. Nothing is left paused. */
export async function readStacks(session: Session): Promise<{ stacks: Stack[]; notes: string[] }> {
  const { presenter, sources } = session;
  const parts = await Promise.all([readThreads(session), readSuspended(session)]);
  const all = parts.flatMap(({ stacks }) => stacks);
  await presenter.study(all.flatMap(({ frames }) => frames));

  const ownFrameOf = ({ frames }: RawStack): RawStack['frames'][number] | undefined =>
    frames.find(({ path }) => !sources.isLibrary(path));
  const quoted = all
    .filter((stack) => session.debuggee.stacks && /^[^<]/.test(ownFrameOf(stack)?.name ?? ''))
    .slice(0, QUOTED);
  const present = async (stack: RawStack): Promise<Stack> => {
    const { name, count: times = 1, frames, kind, isIdle, waitsOn, holds } = stack;
    const own = quoted.includes(stack) ? ownFrameOf(stack) : undefined;
    const around = own && (await presenter.source(own).catch(ignore));
    const [shown] = own ? presenter.frames([own]) : [];
    return {
      name: presenter.text(name, 80),
      count: times,
      frames: presenter.frames(frames),
      kind,
      isIdle: isIdle || undefined,
      waitsOn: waitsOn && presenter.text(waitsOn, 200),
      holds: holds?.length ? holds.map((lock) => presenter.text(lock, 100)) : undefined,
      source: around?.source.find(({ line }) => line === shown?.line)?.text.trim(),
    };
  };
  return { stacks: await Promise.all(all.map(present)), notes: parts.flatMap(({ note }) => note ?? []) };
}
