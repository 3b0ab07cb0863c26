import type { NamedValue } from '../runtimes/values.js';

export interface Frame {
  function: string;
  /** Local where that is known, else the container's path. */
  file: string;
  line: number;
  library: boolean;
  /** In a capture of an exception: those of each caller that is the user's. */
  locals?: NamedValue[];
}

/** One row of a recording. In a folded loop it stands for several turns, and each value lists theirs. */
export interface Step {
  /** 0 in the recorded function, 1 in what that calls, and so on. */
  depth: number;
  file: string;
  line: number;
  source: string;
  /** On the first row of a nested call. */
  function?: string;
  arguments?: NamedValue[];
  /** Which turns or calls it stands for, such as "3 turns" or "turn 7 of 40". */
  times?: string;
  changed: NamedValue[];
  returned?: string;
  raised?: string;
  /** Where it took a good part of the call's time. */
  ms?: number;
}

/** What happened in a session. Every text in it is already redacted, printable and bounded. */
export interface Happening {
  kind: 'stop' | 'capture' | 'recording' | 'log' | 'output' | 'process' | 'notice';
  breakpoint?: string;
  stop?: string;
  file?: string;
  line?: number;
  function?: string;
  /** Where a probe tells, such as "goroutine 7". */
  thread?: string;
  locals?: NamedValue[];
  /** The locals that the line's statement names. */
  mentioned?: string[];
  /** How many locals there was no room for. */
  moreLocals?: number;
  /** The characters that the breakpoint allows each value. */
  size?: number;
  watches?: NamedValue[];
  stack?: Frame[];
  text?: string;
  steps?: Step[];
  /** How a recorded call ended. */
  returned?: string;
  raised?: string;
  ms?: number;
  /** A capture of a breakpoint that would have paused, had no other process been paused. */
  instead?: boolean;
}

/** Where to say a thread is: the first of the user's own frames. */
export const firstOwn = (frames: Frame[]): number =>
  Math.max(
    0,
    frames.findIndex((frame) => !frame.library),
  );

export const placeOf = (frame: Frame | undefined): Pick<Happening, 'file' | 'line' | 'function'> => ({
  file: frame?.file,
  line: frame?.line,
  function: frame?.function,
});

export const mentionedAmong = (locals: NamedValue[], words: string[]): string[] =>
  locals.map(({ name }) => name).filter((name) => words.includes(name));
