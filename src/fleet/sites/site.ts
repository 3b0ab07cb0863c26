import type { Problem } from '../../base/errors.js';
import { matchesAny, type Settings } from '../../base/settings.js';
import type { Trace } from '../../dap/client.js';
import type { Platforms } from '../../platforms/index.js';
import type { Host } from '../../platforms/platform.js';
import type { Owner } from '../../sessions/owner.js';
import type { Happening } from '../../sessions/records.js';
import type { Session, SessionOptions } from '../../sessions/session.js';
import type { Workspace } from '../../sources/workspace.js';
import type { Attachment } from '../attachment.js';
import type { Sender } from '../inbox.js';
import { traceTo } from '../trace.js';
import type { Spent } from './headroom.js';

/** One place that has sessions: a container, a local process tree, or an address. */
export interface Site {
  readonly name: string;
  /** The attachments that cover it. Never empty while it is open. */
  readonly attachments: Attachment[];
  readonly sessions: Session[];
  /** Why it, or some of its processes, has no session. */
  readonly problems: Problem[];
  readonly notes: string[];
  /** Where it may run the user's code with no breakpoint in it. */
  readonly blindSpots: string[];
  /** What has not caught up yet. */
  readonly behind: string[];
  /** It has just been told to end, and a stop would hold that up. */
  readonly ending: boolean;
  want(attachments: Attachment[]): void;
  /** Tries again what has failed. */
  retry(): void;
  /** One of its processes has just been paused. */
  onPaused?(): void;
  settled(): Promise<void>;
  close(): Promise<void>;
}

/** What a site needs from the fleet. */
export interface SiteContext {
  settings: Settings;
  spent: Spent;
  platforms: Platforms;
  workspace(folder: string): Workspace;
  ownerFor(site: Site, session: Session): Owner;
  record(from: Sender, happening: Happening): void;
  sessionCount(): number;
  changed(): void;
}

export const identityIn = ({ place, container }: Host, pid: number): Sender & { pid: number } => ({
  name: `${place.name}/${pid}`,
  origin: place.origin,
  container: container && place,
  pid,
});

/** Every name by which a call may mean this session. */
export function namesFor(site: Site, { identity: { name, origin, container } }: Session): string[] {
  const own = [name, site.name, ...(container?.aliases ?? [])];
  const qualified = origin ? own.map((alias) => `${alias}@${origin.name}`) : [];
  return [...own, ...qualified, ...site.attachments.map(({ target }) => target)];
}

/** Where attachments overlap, observing wins over disturbing. */
export const isObserved = ({ attachments }: Site, { settings }: SiteContext): boolean =>
  settings.observeOnly || attachments.some(({ observe }) => observe);

/** Where attachments overlap, the newest gives the workspace. */
export const optionsFor = (site: Site, context: SiteContext, host?: Host): SessionOptions => ({
  workspace: context.workspace(site.attachments.at(-1)?.workspace ?? '/'),
  explicit: site.attachments.flatMap(({ mappings }) => mappings),
  hints: host?.container?.sourceHints,
  observe: isObserved(site, context),
  reveal: matchesAny(context.settings.reveal, [site.name, ...(host?.place.aliases ?? [])]),
});

export const debugFileOf = (attachments: Attachment[]): string | undefined =>
  attachments.findLast(({ debugFile }) => debugFile)?.debugFile;

export const traceFor = ({ attachments }: Site, { settings }: SiteContext, session: string): Trace | undefined =>
  attachments.some(({ trace }) => trace) ? traceTo(settings.home, session) : undefined;

/** Sessions are opened anew when this changes. */
export const signatureOf = (attachments: Attachment[]): string =>
  JSON.stringify([
    attachments.at(-1)?.workspace,
    attachments.flatMap(({ mappings }) => mappings),
    attachments.some(({ observe }) => observe),
    attachments.some(({ trace }) => trace),
    debugFileOf(attachments),
  ]);
