import type { Readable } from 'node:stream';
import type { z } from 'zod';
import type { Problem } from '../base/errors.js';
import type { Finding } from '../base/finding.js';
import type { Environment } from '../base/settings.js';
import type { Injector, RemoteFiles } from '../injector/injector.js';
import type { Admission } from '../injector/messages.js';
import type { Need, Obstacle, ProbeRights } from '../injector/rights.js';
import type { SourceHints } from '../sources/sources.js';
import type { Architecture } from '../toolchain/artifact.js';
import type { Toolchain } from '../toolchain/toolchain.js';

/** What a target turned out to mean. It is plain data and is stored. Only its platform reads more than the kind. */
export interface Selector {
  kind: string;
}

/** An engine or a cluster. */
export interface Origin {
  /** As the user writes it after an @. */
  name: string;
  host: string;
}

/** What the rest of dockpry may keep of a host. */
export interface Place {
  /** Tells it from every other, also from one that replaces it under the same name. */
  key: string;
  name: string;
  /** Every name that a user may know it by. */
  aliases: string[];
  /** What it is a replica of. */
  service?: string;
  origin?: Origin;
}

export interface Started {
  injector: Injector;
  /** Why a companion was needed, if one was. */
  because?: string;
}

export type HostEvent =
  | { kind: 'started' | 'limitsChanged' | 'outOfMemory' }
  /** `how` goes on from "the container", as in "was stopped or restarted by Docker (SIGTERM)". */
  | { kind: 'ending'; how: string }
  | { kind: 'died'; code: number }
  | { kind: 'frozen'; by: string }
  | { kind: 'renamed'; name: string; escapes: (selector: Selector) => boolean };

/** A check on the app that goes on while it is paused. */
export interface Deadline {
  warning: string;
}

/** What a user can do when a host has no room for debugging. */
export interface Fixes {
  /** For memory that is taken inside the app's processes. */
  memory: string;
  /** For memory that a separate debugger takes. */
  debuggerMemory: string;
  threads: string;
  /** For rights to probe that were not enough, or could not be given. */
  probes: string;
  /** In place of an obstacle's own. */
  rights?: string;
}

/** What only a host that is a container has. */
export interface Container {
  /** As its platform lists it. */
  listed: {
    id: string;
    image: string;
    service?: string;
    project?: string;
    ports: { inside: number; host?: string; published?: number }[];
  };
  sourceHints: SourceHints;
  /** The last lines of both output streams, in order. */
  logs(tail: number): Promise<string>;
  workdir(): Promise<string>;
  /** Its files with nothing started in it, as far as the platform can read them. */
  files(): RemoteFiles;
  /** One folder as a tar stream. */
  archive?(folder: string): Promise<Readable>;
  /** Starts an injector outside the container's own limits. */
  enterBeside?: () => Promise<Injector>;
  /** Why the kernel would refuse ptrace to an injector that has the right to it. */
  whyDenied(): Obstacle | undefined;
  /** Who may use an editor port inside it, with a warning if that is more than this machine. */
  admission?(port: number): Promise<{ admits: Admission; warning?: string }>;
  /** For a platform that sends no event when it begins to end a container: looks for that for as long as needed. */
  pollForEnding?(isNeeded: () => boolean): void;
}

/** One container or local process tree. */
export interface Host {
  readonly place: Place;
  /** Means this host alone. */
  readonly selector: Selector;
  readonly state: 'running' | 'restarting' | 'stopped';
  /** Its state in the platform's own words. */
  readonly status: string;
  /** Such as "in shop-api-1". */
  readonly where: string;
  /** The process that it was named by, if it was. */
  readonly root?: number;
  readonly fixes: Fixes;
  readonly toolchain: Toolchain;
  readonly container?: Container;
  /** Starts an injector by the lightest way that will do. `known` says why the lightest won't. */
  enter(need: Need, known?: Obstacle): Promise<Started>;
  /** Starts one more, for probes in the kernel. */
  enterToProbe(rights: ProbeRights): Promise<Injector>;
  /** Known once it has been entered. */
  deadlines(): Deadline[];
  /** Events come while some watch covers it. Returns what ends the listening. */
  onEvent(listener: (event: HostEvent) => void): () => void;
}

export type ContainerHost = Host & { container: Container };

export const isContainer = (host: Host): host is ContainerHost => host.container !== undefined;

/** The hosts that a selector means, now and later. */
export interface Watch {
  /** Running or not. */
  readonly hosts: Host[];
  /** Why that list may be out of date. */
  readonly problems: Problem[];
  /** Resolves when the list is as new as it can be. */
  settled(): Promise<void>;
  close(): void;
}

export interface Resolved<S extends Selector = Selector> {
  selector: S;
  pid?: number;
  notes: string[];
}

export interface Listed {
  origin: Origin;
  hosts: ContainerHost[];
}

export interface Checked {
  findings: Finding[];
  /** What to have programs ready for. */
  architecture: Architecture;
}

/** What runs containers or processes. `env` is the caller's. Nothing is returned that DOCKPRY_ALLOW rules out. */
export interface Platform<S extends Selector = Selector> {
  /** Throws, with the cause and the fix, if the target means nothing, or nothing that runs. */
  resolve(target: string, env: Environment, stoppedToo: boolean): Promise<Resolved<S>>;
  /** The hosts that it means now, running or not. */
  find(selector: S): Promise<Host[]>;
  watch(selector: S, onChange: () => void): Watch;
  /** The running containers that a hint fits, best first. */
  list?(hint: string, env: Environment): Promise<Listed>;
  checks?(target: string, env: Environment): Promise<Checked>;
  /** The `host` of the origin that the caller gets without an @. */
  ownOrigin?(env: Environment): string | undefined;
  /** Whether a stored selector has come to mean something else. */
  isOutdated?(selector: S): boolean;
}

/** What is known of a platform before it is used. docs/architecture.md says how to add one. */
export interface PlatformKind<S extends Selector = Selector> {
  /** The kinds of its selectors. */
  kinds: string[];
  selector: z.ZodType<S>;
  /** The same for every spelling of one target. It is stored, so it never changes. */
  keyOf(selector: S): string;
  claims(target: string): boolean;
  open(toolchain: Toolchain): Platform<S>;
}
