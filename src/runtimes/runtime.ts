import type { Problem } from '../base/errors.js';
import type { Finding } from '../base/finding.js';
import type { DapClient, Trace } from '../dap/client.js';
import type { Capabilities } from '../dap/handshake.js';
import type { Injector } from '../injector/injector.js';
import type { Process } from '../injector/messages.js';
import type { Container } from '../platforms/platform.js';
import type { SourceFacts } from '../sources/facts.js';
import type { Layout } from '../sources/layout.js';
import type { Syntax } from '../sources/location.js';
import type { Sources } from '../sources/sources.js';
import type { Workspace } from '../sources/workspace.js';
import type { Architecture, Artifact } from '../toolchain/artifact.js';
import type { Toolchain } from '../toolchain/toolchain.js';
import type { Debuggee } from './debuggee.js';
import type { RawFrame } from './frames.js';

export type Role = 'worker' | 'supervisor' | 'other';

export interface ProcessRole {
  role: Role;
  /** Such as "gunicorn worker". */
  label: string;
  /** A guess may change as the process tree does. A session is never ended over one. */
  guessed?: boolean;
  /** A supervisor whose workers are forks of itself. */
  forks?: boolean;
  /** A worker that may do each job in a fork of itself. */
  forksJobs?: boolean;
  /** A worker's own child that runs the same code, as those of a process pool do. */
  helps?: boolean;
  /** Its whole program is on its command line, as a health check's may be. */
  oneLiner?: boolean;
  /** A deadline that a stop can't hold off. */
  deadline?: string;
}

/** Something that went wrong, as the logs tell it. */
export interface Failure {
  /** Where it starts in the logs. Later ones matter more. */
  line: number;
  summary: string;
  /** Innermost first. */
  frames: RawFrame[];
  /** A failure that only followed from another, in a chain. */
  secondary?: boolean;
  /** With no frames: what names the code that ran. */
  task?: string;
}

export interface LogField {
  /** Printed before the value. */
  label: string;
  expression: string;
  /** A string keeps its quotes. */
  quoted: boolean;
}

/** The most that debugging one process adds to its container. */
export interface Cost {
  bytes: number;
  threads: number;
  /** It is spent by a program that the injector starts, and so counts against the injector's own limits. */
  separate?: boolean;
}

/** For questions about a process that neither touch it nor build anything. */
export interface Look {
  injector: Injector;
  workspace: Workspace;
}

export interface Entry extends Look {
  toolchain: Toolchain;
  /**
   * Runs some work on an injector that may put probes in the kernel, with the least rights that do. The work throws
   * `no_rights` to be tried with more, and so does this if there are none.
   */
  withProbeRights: <T>(work: (injector: Injector) => Promise<T>) => Promise<T>;
  observe: boolean;
  /** A file on this machine that the user says holds a stripped program's debug information. */
  debugFile?: string;
  /** The same object for every process that one call of `attach` leads to. */
  attach?: object;
  /** Whether the children that it forks are wanted too. */
  withForks?: boolean;
  trace?: Trace;
}

/** Opens connections to a debugger that already listens. The first is handed over already initialised. */
export type Dial = () => Promise<DapClient>;

export interface DebuggerKind {
  name: string;
  /** Newest first. */
  versions: string[];
  /** The version that a process needs. */
  versionFor(process: Process): string | undefined;
  artifact(version: string, architecture: Architecture): Artifact;
  /** Programs that the service itself runs for it. The sidecar, which has no compiler, is given them ready. */
  tools?(architecture: Architecture): Artifact[];
  /** A real DAP handshake on this machine. Returns what answered. */
  check(version: string, toolchain: Toolchain): Promise<string>;
}

/** What a breakpoint on raising can name. */
export interface Raising {
  /** The name that fits whatever is raised. */
  any: string;
  /** Any class may be named too. */
  byClass: boolean;
  /** For the tool's description. */
  described: string;
}

/** For a debugger that already listens. */
export interface Dialling {
  /** Such as "Delve". */
  name: string;
  answersAs(capabilities: Capabilities): boolean;
  open(dial: Dial, pid?: number): Debuggee;
}

/** For a runtime that catches a fatal signal, reports it in the log and exits. */
export interface CrashReport {
  exitCode: number;
  /** How far from the end of the log it may begin. */
  lines: number;
  signalIn(logs: string): string | undefined;
}

/** What dockpry knows about one language. docs/adding-a-runtime.md walks through it. */
export interface Runtime {
  name: string;
  /** Such as "Python". */
  title: string;
  /** Of its source files, with the dot. */
  extensions: string[];
  layout: Layout;
  syntax: Syntax;
  raising: Raising;
  /** For a language whose log lines have more in their braces than an expression. */
  logField?: (field: string) => LogField;
  /** How its values mark what they leave out, if not as `clip` does. */
  cutMark?: RegExp;
  /** A sentence for the description of `evaluate`. */
  evaluating?: string;
  /** The program to fetch for it, if it needs one. */
  debugger?: DebuggerKind;
  /** A program of ours that reads its processes from outside. */
  prober?: (architecture: Architecture) => Artifact;
  /** Such as "Python 3.12", for a process of this runtime. */
  versionOf(process: Process): string | undefined;
  roleOf(process: Process, all: Process[]): ProcessRole;
  /** Why the process must not be touched, if so. Looks only. */
  refusal(process: Process, observe: boolean): Problem | undefined;
  /**
   * Attaching to a whole project must not walk into its proxy or its queue. For a kind of process that may be
   * one, this names what the workspace lacks of its source, such as "its module, example.com/proxy".
   */
  lacksSource?(process: Process, look: Look, observe: boolean): Promise<string | undefined>;
  /** For a stripped program: where its debug information would come from, or what there is without any. */
  stripped?(process: Process, look: Look): Promise<Finding | undefined>;
  /** For compiled code: what its debug information lacks. */
  caveats?(process: Process): string[];
  cost(observe: boolean, process: Process): Cost;
  open(process: Process, entry: Entry): Promise<Debuggee>;
  /** Has a supervisor's new children wait for their breakpoints. */
  follow?(supervisor: Process, injector: Injector): Promise<void>;
  dialling?: Dialling;
  crash?: CrashReport;
  /** An editor's attach configuration for a DAP port. */
  launchConfiguration(port: number): object;
  /** What can be said of some source paths, such as a traceback's, with no process to ask. */
  factsOf(paths: string[], workdir: string): SourceFacts;
  /** The same for a process, where its binary tells. */
  factsInBinary?(process: Process, injector: Injector): Promise<SourceFacts>;
  /** Those of a log's files that belong to installed packages, though their paths don't show it. */
  installedAmong?(paths: string[], sources: Sources, container: Container): Promise<Set<string>>;
  failures(logLines: string[]): Failure[];
  /** The places in a source file that handle a request or a task, each with how well it fits. */
  handlers?(text: string, wanted: { method: string; path: string } | { task: string }): Handler[];
}

export interface Handler {
  fit: number;
  /** Possibly in another file, as `views.checkout` is. */
  function: string;
  /** The line of its `def`, where that is in this file. */
  line?: number;
  /** The module that it must be in, as imported. Leading dots count from this file. */
  module?: string;
  /** Set where this file only passes the request on to `module`: the rest of the path, for that module's routes. */
  rest?: string;
}
