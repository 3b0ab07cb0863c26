import type { Halted } from './hits.js';
import type { Snapshot } from './snapshot.js';

export const STEP_COMMANDS = { over: 'next', in: 'stepIn', out: 'stepOut' } as const;
export type StepKind = keyof typeof STEP_COMMANDS;

/** Frames read at a stop. */
export const FRAMES = 60;

/** A step under way. A debugger gives it up at any breakpoint, even one that only captures, so we take it on. */
export class Step {
  #cutShort = false;

  constructor(
    readonly kind: StepKind,
    readonly from: Snapshot,
    /** Of the frames that it left, where the debugger keeps ids from one stop to the next. */
    private readonly frameIds?: number[],
  ) {}

  /** Whether a halt is in another task of the same thread. There is no way back from there. */
  strayed({ raw }: Halted): boolean {
    if (!this.frameIds || raw.length >= FRAMES) return false;
    return !this.frameIds.includes(raw[0]?.id ?? 0) && !raw.some(({ id }) => id === this.frameIds?.[0]);
  }

  /** The step to take from where the thread has halted, or undefined if it has arrived. */
  onward({ frames }: Halted, byBreakpoint: boolean): StepKind | undefined {
    const origin = this.from.frames;
    // On a stack that is cut off there is no telling how deep it is.
    if (!(byBreakpoint || this.#cutShort) || this.kind === 'in' || origin.length >= FRAMES) return undefined;
    const deeper = frames.length - origin.length;
    this.#cutShort = deeper > 0 || (deeper === 0 && this.kind === 'out');
    if (this.#cutShort) return 'out';
    return deeper === 0 && !byBreakpoint && frames[0]?.line === origin[0]?.line ? 'over' : undefined;
  }
}
