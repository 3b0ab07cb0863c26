import type { Breakpoint } from './breakpoint.js';
import type { Happening } from './records.js';
import type { Lease, Stop } from './stop.js';

/** A breakpoint's counts and limits, which hold over all sessions together. */
export interface Counts {
  /** Counts a hit. False while its hit count is not reached. */
  hit(id: string): boolean;
  /** Whether one more capture is within the limits. If not, it is counted as dropped. */
  admit(id: string, sampled: boolean): boolean;
  dropped(id: string, count: number): void;
  /** A capture through the debugger held the app for so long. */
  spent(id: string, milliseconds: number): void;
  tooCostly(id: string, percent: number): void;
  conditionFailed(id: string, error: string): void;
}

/** What a session asks of the fleet, and tells it. */
export interface Owner {
  counts: Counts;
  /** The enabled breakpoints that apply to this session. */
  breakpoints(): Breakpoint[];
  /** Always when persistent. When ephemeral, only while someone is waiting for a stop. */
  staysConnected(): boolean;
  /** An editor is connected. */
  isEdited(): boolean;
  mayPause(): boolean;
  newLease(): Lease;
  record(happening: Happening): void;
  stopped(stop: Stop): void;
  resumed(stop: Stop): void;
  changed(): void;
}
