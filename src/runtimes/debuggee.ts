import type { Problem } from '../base/errors.js';
import type { DapClient } from '../dap/client.js';
import type { RemoteFiles } from '../injector/injector.js';
import type { SourceFacts } from '../sources/facts.js';
import type { MovedLines } from '../sources/versions.js';
import type { RawFrame, RawStack } from './frames.js';
import type { RawCall, RecordOptions } from './recording.js';
import type { NamedValue, ValueReader } from './values.js';

/** What differs between debuggers that all speak DAP. */
export interface Dialect {
  /** Every stop holds all threads, and nothing can be asked while they run. */
  stopsWholeProcess: boolean;
  /** A call's frame has the same id at every stop. */
  keepsFrameIds: boolean;
  /** Where the debuggee has no reader of its own. */
  values(client: DapClient): ValueReader;
  /** Whether an expression makes the process run, which a breakpoint on the way would spoil. */
  runsProcess?(expression: string): boolean;
  /** For a debugger that only prints it: the condition that failed, and how. */
  failedCondition?(output: string): { condition: string; error: string } | undefined;
  /** Output that is of no use to the user. */
  chatter?: RegExp;
  /** What it puts before the cause when an expression fails. */
  errorPrefix?: RegExp;
  /** Its answer to resuming a thread that runs already. */
  alreadyRunning?: RegExp;
  /** Its refusal of a breakpoint, in better words than its own. */
  explainRefusal?(message: string, condition?: string): Problem | undefined;
  /** Whether a frame is of a closure inside a function, which may share that function's first line. */
  isClosureIn?(frame: string, name: string): boolean;
  /** The name of a frame that runs a file's top level. */
  topLevelFrame?: string;
  breakOnRaise(client: DapClient, types: string[]): Promise<void>;
  stacks(client: DapClient): Promise<{ stacks: RawStack[]; note?: string }>;
  /** Where all threads stop together: those that may be at a breakpoint too. */
  bystanders?(client: DapClient): Promise<number[]>;
}

/** Holds and steps threads. */
export interface Debugger {
  dialect: Dialect;
  /** Nothing tells whether the code is as it was at the last connection, so breakpoints are placed anew. */
  rebindsOnConnect: boolean;
  /** One condition for several on a line, some of which may be empty. Without one, every pass halts. */
  anyOf?(conditions: string[]): string | undefined;
  /** What a capture costs that goes through it, as a sentence. */
  captureCost?: string;
  /** A DAP connection that is attached and awaits `configurationDone`. */
  connect(): Promise<DapClient>;
  /** Ends a connection and leaves the process running. */
  disconnect(client: DapClient): Promise<void>;
}

export interface ProbeSpec {
  id: string;
  path: string;
  line: number;
  /** The function whose start is meant, where the process has found it by name. */
  function?: string;
  /** The function that the line was found as the first of. */
  firstOf?: string;
  condition: string;
  expressions: string[];
  locals: boolean;
  /** The locals to keep if there is no room for all. */
  first: string[];
  /** Nothing may run the app's code. */
  pure: boolean;
  perSecond: number;
  sample: number;
  maxCost: number;
  depth: number;
  size: number;
  /** It records whole calls of the function that the line is in. */
  record?: RecordOptions;
}

/** A hit of the debugger's at which the thread could not halt: it was held already, or had no room to recurse. */
export interface Passed {
  event: 'passed';
  why: 'held' | 'recursion';
  frames: RawFrame[];
  /** At a line, those that were true. At an exception, its classes. */
  conditions: string[];
  types?: string[];
  locals?: NamedValue[];
  moreLocals?: number;
}

/** A recorded call that has ended. */
export interface Recorded {
  event: 'recording';
  id: string;
  call: RawCall;
  /** Without the time that recording it took. */
  ms: number;
  spentMs: number;
  /** It ran more lines than a recording follows. */
  isCut: boolean;
  watches: NamedValue[];
  /** Its callers. */
  frames: RawFrame[];
  thread?: string;
}

export type AgentEvent =
  | Passed
  | Recorded
  | {
      event: 'capture';
      id: string;
      locals?: NamedValue[];
      moreLocals?: number;
      watches: NamedValue[];
      frames: RawFrame[];
      thread?: string;
    }
  | { event: 'conditionFailed'; error: string; id?: string; path?: string; line?: number; condition?: string }
  | { event: 'tooCostly'; id: string; percent: number }
  | { event: 'coverage'; probes: Record<string, Coverage> }
  | { event: 'log'; text: string }
  /** Whose turn it is has changed. */
  | { event: 'turn' }
  | { event: 'probesLost'; reason: string };

/** How a probe stands, where that is not simply well. The texts are whole sentences. */
export interface Coverage {
  /** Why it can't fire. */
  problem?: string;
  fix?: string;
  /** Set where a debugger would do no better. */
  refusal?: 'bad_expression' | 'breakpoint_rejected';
  note?: string;
}

/** Whether a line can be stopped at. */
export interface Reach extends Coverage {
  /** Where its statement's code is, if that is on a later line. */
  line?: number;
  /** The file that the path leads to. */
  real?: string;
}

/** Hooks on lines that need no debugger and halt nothing. Their hits come as events. */
export interface Probes {
  canRecord: boolean;
  /** Replaces all of them. */
  set(probes: ProbeSpec[]): Promise<Record<string, Coverage>>;
  /** Hits that each probe has let pass since the last call. */
  dropped(): Promise<Record<string, number>>;
}

/**
 * For a process whose debugger and probes must never be in it together. The debugger is then connected only when
 * something needs it, and leaves when probes want to come in.
 */
export interface Turns {
  /** Whether this process has said that it needs the debugger. */
  readonly isClaimed: boolean;
  /** Why probes must stay out for now, as a sentence. It may be for the sake of another process. */
  readonly takenBecause: string | undefined;
  /** If the turn is taken, this resolves when every probe is out of the way. */
  claim(needsDebugger: boolean): Promise<void>;
  /** Says whether the debugger may have breakpoints in the process. */
  setArmed(isArmed: boolean): void;
}

/** The children that a debugged process forks. */
export interface Forks {
  /** Says whether the process has a breakpoint. Only then are its children followed, or counted. */
  arm(on: boolean): Promise<void>;
  /** How many have started with no breakpoints since. */
  unfollowed(): Promise<number>;
  /** If the process is itself a child that waits for its breakpoints, it may start. `late` if it had stopped waiting. */
  ready(): Promise<{ late: boolean }>;
}

/** A module or package, by one of its files or by the name that its language gives it. */
export type Module = { path: string } | { name: string };

/** Two values that were cut are equal only if their digests are. */
export type RawOutcome = { value: string; digest?: string } | { error: string };

/** Samples the threads that run or wait in a call, and leaves out those that only idle. */
export interface Sampler {
  /** It stops by itself after so long. */
  start(seconds: number): Promise<void>;
  /** With `hasTasks`, some of its work waits on no thread, and was not sampled meanwhile. */
  end(): Promise<{ stacks: { frames: RawFrame[]; count: number }[]; hasTasks: boolean }>;
}

/** Where a function begins. With `isAlsoInlined`, some of its calls don't pass that line. */
export type FoundFunction = RawFrame & { isAlsoInlined: boolean };

/** What a debuggee may be able to do. A tool asks for the part that it needs, and says so where that is missing. */
export interface Abilities {
  debugger?: Debugger;
  probes?: Probes;
  turns?: Turns;
  /** Reads the values of halted frames in place of the debugger's own reader. */
  values?: ValueReader;
  /** Every thread's stack, with no halt. */
  stacks?: () => Promise<{ stacks: RawStack[]; note?: string }>;
  /** Tasks and the like that are on no thread, with the number that were left out. */
  suspended?: () => Promise<{ stacks: RawStack[]; unread: number }>;
  /** With no halt. Undefined if the module is not loaded. */
  evaluateIn?: (module: Module, expressions: string[], pure: boolean) => Promise<RawOutcome[] | undefined>;
  sampler?: Sampler;
  forks?: Forks;
  /** False where an optimiser has moved or dropped the instruction that the debugger would take for a line. */
  isSureToStop?: (path: string, line: number) => Promise<boolean>;
  /** Where each function begins that a name may mean, in the whole program or in one of its files. */
  findFunction?: (name: string, path?: string) => Promise<FoundFunction[]>;
}

/** One process, opened for debugging. */
export interface Debuggee extends Abilities {
  notes: string[];
  /** Why its variables are unknown. The user's source may then not be what runs. */
  noDebugInfo?: Problem;
  /** What stays in the process after a detach. */
  residue?: string;
  files: RemoteFiles;
  survey(thorough: boolean): Promise<SourceFacts>;
  /** For a process that loads code in which no breakpoint could be armed beforehand. */
  onNewCode?(listener: () => void): void;
  movedLines?: MovedLines;
  /** Why an expression can't be used, if so. Without it, the debugger's refusal is the only check. */
  check?(expression: string, pure: boolean): Promise<string | undefined>;
  /** Without it, the debugger's refusal is the only check. */
  reach?(path: string, line: number): Promise<Reach>;
  /** Says which installed files are the user's own, for breakpoints on raising. */
  setOwnFiles?(paths: string[]): Promise<void>;
  /** The exception classes that are loaded, where the process can tell. */
  exceptionNames?(): Promise<string[]>;
  /** For what it tells outside DAP. */
  listen?(listener: (event: AgentEvent) => void): void;
  /** Resolves with the reason when the process is lost. Without it, losing DAP is losing the process. */
  lost?: Promise<string>;
  close(): Promise<void>;
}
