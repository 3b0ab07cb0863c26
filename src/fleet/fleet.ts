import { EventEmitter } from 'node:events';
import type { Settings } from '../base/settings.js';
import { deadline, ignore, unlessAborted } from '../base/waiting.js';
import { Platforms } from '../platforms/index.js';
import { layout } from '../runtimes/index.js';
import type { Owner } from '../sessions/owner.js';
import type { Happening } from '../sessions/records.js';
import type { Session } from '../sessions/session.js';
import { toHappening } from '../sessions/snapshot.js';
import { Workspace } from '../sources/workspace.js';
import { toolchainFor, type Toolchain } from '../toolchain/toolchain.js';
import { keyOf, type Attachment } from './attachment.js';
import { Breakpoints, type BreakpointState } from './breakpoints.js';
import { Focuses, type Paused } from './focus.js';
import { History } from './history.js';
import { Inbox, type Sender } from './inbox.js';
import { Requests } from './requests.js';
import { Spent } from './sites/headroom.js';
import { Sites } from './sites/index.js';
import { namesFor, type Site, type SiteContext } from './sites/site.js';
import { StopLog } from './stop-log.js';

export type { Paused };

interface Events {
  /** Anything observable is different. */
  change: [];
  /** The attachments or breakpoints are different. */
  wanted: [];
  stopped: [Paused];
  resumed: [Paused];
  progress: [string];
}

/** What is wanted, which is attachments and breakpoints, and the rules that hold over all their sessions. */
export class Fleet extends EventEmitter<Events> implements SiteContext {
  readonly toolchain: Toolchain;
  readonly platforms: Platforms;
  readonly sites: Sites;
  readonly breakpoints: Breakpoints;
  readonly history: History;
  readonly inbox: Inbox;
  readonly stopLog: StopLog;
  readonly focuses = new Focuses();
  readonly requests = new Requests(() => this.changed());
  readonly spent = new Spent();

  readonly #attachments = new Map<string, Attachment>();
  readonly #editors = new Set<{ attachment: string }>();
  readonly #notices: string[] = [];
  readonly #workspaces = new Map<string, Workspace>();
  /** Calls that are waiting for a stop. */
  #waiters = 0;
  #attachedAfter = 0;

  constructor(readonly settings: Settings) {
    super();
    this.setMaxListeners(0);
    this.toolchain = toolchainFor(settings, (message) => this.emit('progress', message));
    this.platforms = new Platforms(this.toolchain);
    this.history = new History(settings.home);
    this.inbox = new Inbox(this.history, (id) => this.breakpoints.find(id) !== undefined);
    this.stopLog = new StopLog(this.history);
    this.sites = new Sites(this, () => {
      this.#wakeSessions();
      this.changed();
    });
    this.breakpoints = new Breakpoints(
      () => {
        this.#wakeSessions();
        this.emit('wanted');
      },
      (breakpoint, text) => this.record(undefined, { kind: 'notice', breakpoint, text }),
    );
    if (this.history.notice) this.notify(this.history.notice);
  }

  /** By key, oldest first. */
  get attachments(): ReadonlyMap<string, Attachment> {
    return this.#attachments;
  }

  /** Things that `status` should mention, such as a store that was put aside. */
  get notices(): readonly string[] {
    return this.#notices;
  }

  /** The id of the last event from before anything was attached this time. */
  get attachedAfter(): number {
    return this.#attachedAfter;
  }

  get hasEditors(): boolean {
    return this.#editors.size > 0;
  }

  get sessions(): Session[] {
    return this.sites.all
      .flatMap((site) => site.sessions)
      .sort((a, b) => a.identity.name.localeCompare(b.identity.name, 'en', { numeric: true }));
  }

  /** Oldest first. */
  get paused(): Paused[] {
    return this.sites.all
      .flatMap((site) => site.sessions.flatMap((session) => session.stops.map((stop) => ({ session, stop }))))
      .sort((a, b) => a.stop.began - b.stop.began);
  }

  sessionsOf(attachment: Attachment): Session[] {
    return this.sites.of(attachment).flatMap(({ sessions }) => sessions);
  }

  isEdited(attachment: Attachment): boolean {
    return [...this.#editors].some((editor) => editor.attachment === keyOf(attachment));
  }

  notify(notice: string): void {
    this.#notices.push(notice);
  }

  /** Adds an attachment, or replaces the one on the same target. */
  attach(attachment: Attachment): void {
    if (!this.#attachments.size) this.#attachedAfter = this.history.lastId;
    this.#attachments.delete(keyOf(attachment));
    this.#attachments.set(keyOf(attachment), attachment);
    // The walk runs while the injector starts.
    const workspace = this.workspace(attachment.workspace);
    workspace.expire();
    void workspace.index();
    for (const site of this.sites.of(attachment)) site.retry();
    this.#wanted();
  }

  /** Ends attachments, with the breakpoints that only they used. Resolves when their processes have been let go. */
  async detach(attachments: Attachment[]): Promise<void> {
    const keys = attachments.map(keyOf);
    for (const key of keys) this.#attachments.delete(key);
    this.breakpoints.onDetached(keys);
    this.#wanted();
    await this.sites.released();
  }

  /** Lets every process go, and leaves the attachments as they are stored. */
  async close(): Promise<void> {
    await this.sites.close();
    this.history.flush();
  }

  /** Resolves when the processes that exist now have caught up, or else with those that have not. */
  async caughtUp(signal: AbortSignal): Promise<string[]> {
    const settled = this.sites.settled().then((): string[] => []);
    return (await unlessAborted(settled, signal)) ?? this.sites.all.flatMap((site) => site.behind);
  }

  /** Brings counts and pending breakpoints up to date before they are shown. */
  async refresh(): Promise<void> {
    await unlessAborted(Promise.all(this.sessions.map((session) => session.refresh().catch(ignore))), deadline(1));
  }

  /** Keeps ephemeral sessions connected while some work waits for a stop. */
  async awaiting<T>(work: () => Promise<T>): Promise<T> {
    this.#waiters++;
    this.#wakeSessions();
    try {
      return await work();
    } finally {
      this.#waiters--;
      this.#wakeSessions();
    }
  }

  /** Keeps an attachment's sessions connected and its stops from running out. Returns what ends that. */
  addEditor(attachment: string): () => void {
    const editor = { attachment };
    this.#editors.add(editor);
    this.#wakeSessions();
    return () => {
      this.#editors.delete(editor);
      this.#wakeSessions();
    };
  }

  workspace(folder: string): Workspace {
    const workspace = this.#workspaces.get(folder) ?? new Workspace(folder, layout);
    if (this.#workspaces.size > 16) this.#workspaces.clear();
    this.#workspaces.set(folder, workspace);
    return workspace;
  }

  ownerFor(site: Site, session: Session): Owner {
    const keys = (): string[] => site.attachments.map(keyOf);
    const isEdited = (): boolean => site.attachments.some((attachment) => this.isEdited(attachment));
    const hasRoom = (attachment: Attachment): boolean =>
      this.sessionsOf(attachment).filter(({ paused }) => paused).length < attachment.maxPaused;
    const applies = ({ enabled, editor, breakpoint: { target } }: BreakpointState): boolean =>
      enabled &&
      (editor === undefined || keys().includes(editor)) &&
      (target === undefined || namesFor(site, session).includes(target));
    return {
      counts: this.breakpoints,
      breakpoints: () => this.breakpoints.list.filter(applies).map(({ breakpoint }) => breakpoint),
      staysConnected: () =>
        site.attachments.some(({ mode }) => mode === 'persistent') || this.#waiters > 0 || isEdited(),
      isEdited,
      mayPause: () => session.paused || (!site.ending && site.attachments.every(hasRoom)),
      newLease: () => ({ id: this.stopLog.nextId(), seconds: this.settings.leaseSeconds, isHeld: isEdited }),
      record: (happening) => this.record(session.identity, happening),
      stopped: (stop) => this.#onStopped(site, { session, stop }),
      resumed: (stop) => this.#onResumed(site, { session, stop }),
      changed: () => this.#onSessionChanged(site, session),
    };
  }

  record(from: Sender | undefined, happening: Happening): void {
    const event = this.history.add({
      session: from?.name,
      engine: from?.origin,
      service: from?.container?.service,
      ...happening,
    });
    this.inbox.add(event, from);
    this.changed();
  }

  sessionCount(): number {
    return this.sites.all.reduce((sum, site) => sum + site.sessions.length, 0);
  }

  changed(): void {
    this.emit('change');
  }

  #onStopped(site: Site, paused: Paused): void {
    this.record(paused.session.identity, toHappening(paused.stop.snapshot));
    site.onPaused?.();
    this.focuses.onStopped(paused);
    this.emit('stopped', paused);
    this.changed();
  }

  #onResumed(site: Site, paused: Paused): void {
    const { session, stop } = paused;
    if (stop.ended === 'lapsed') {
      this.stopLog.onLapsed(paused);
      const text = `stop ${stop.id} resumed by itself: its lease ran out`;
      this.record(session.identity, { kind: 'process', stop: stop.id, text });
    }
    this.emit('resumed', paused);
    this.#onSessionChanged(site, session);
  }

  #onSessionChanged(site: Site, { bindings }: Session): void {
    const keys = site.attachments.map(keyOf).filter((key) => this.#attachments.has(key));
    for (const { breakpoint } of this.breakpoints.list) {
      const isUsed = (bindings.of(breakpoint.id)?.state ?? 'absent') !== 'absent';
      if (isUsed && this.breakpoints.markUsed(breakpoint.id, keys)) this.emit('wanted');
    }
    this.changed();
  }

  #wakeSessions(): void {
    for (const site of this.sites.all) for (const session of site.sessions) session.wake();
  }

  #wanted(): void {
    this.sites.want([...this.#attachments.values()]);
    this.emit('wanted');
  }
}
