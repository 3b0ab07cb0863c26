import type { Problem } from '../../base/errors.js';
import { Loop } from '../../base/loop.js';
import { addressOf, isDialled } from '../../platforms/address.js';
import type { Host, Started, Watch } from '../../platforms/platform.js';
import { keyOf, type Attachment } from '../attachment.js';
import { DialledSite } from './dialled.js';
import { InjectedSite } from './injected.js';
import type { Site, SiteContext } from './site.js';

/** Keeps a site for each host and address that some attachment means. */
export class Sites {
  /** By the attachment's key. */
  #wanted = new Map<string, { attachment: Attachment; watch?: Watch }>();
  readonly #open = new Map<string, Site>();
  readonly #closing = new Map<string, Promise<void>>();
  readonly #loop = new Loop(() => Promise.resolve(this.#reconcile()));

  constructor(
    private readonly context: SiteContext,
    private readonly onReconciled: () => void,
  ) {}

  get all(): Site[] {
    return [...this.#open.values()];
  }

  /** Why the hosts may not be as they seem. */
  get problems(): Problem[] {
    return [...new Set(this.#watches.flatMap(({ problems }) => problems))];
  }

  /** Running or not. */
  hostsOf(attachment: Attachment): Host[] {
    return this.#wanted.get(keyOf(attachment))?.watch?.hosts ?? [];
  }

  want(attachments: Attachment[]): void {
    const before = this.#wanted;
    this.#wanted = new Map();
    for (const attachment of attachments) {
      const known = before.get(keyOf(attachment));
      const watch =
        known?.attachment === attachment
          ? known.watch
          : this.context.platforms.watch(attachment.selector, () => this.#loop.wake());
      this.#wanted.set(keyOf(attachment), { attachment, watch });
    }
    // Only now, so that a platform keeps what it knows of a target that is attached again.
    for (const [key, { watch }] of before) if (this.#wanted.get(key)?.watch !== watch) watch?.close();
    this.#loop.wake();
  }

  of(attachment: Attachment): Site[] {
    const key = keyOf(attachment);
    return this.all.filter((site) => site.attachments.some((covering) => keyOf(covering) === key));
  }

  /** Looks at a host's processes without touching them, through the injector that it has or a passing one. */
  async lookInside<T>(host: Host, look: (way: Started) => T | Promise<T>): Promise<T> {
    const site = this.#open.get(host.place.key);
    if (site instanceof InjectedSite && site.injector?.open) {
      const { injector, because } = site;
      await injector.refresh();
      return look({ injector, because });
    }
    const way = await host.enter('look');
    try {
      return await look(way);
    } finally {
      await way.injector.close();
    }
  }

  /** Resolves when those that are no longer wanted have let their processes go. */
  async released(): Promise<void> {
    await this.#loop.settled();
    await Promise.all(this.#closing.values());
  }

  async settled(): Promise<void> {
    await this.#loop.settled();
    await Promise.all(this.#watches.map((watch) => watch.settled()));
    await Promise.all(this.#closing.values());
    await this.#loop.settled();
    await Promise.all(this.all.map((site) => site.settled()));
    // A process that has taken its debugger's turn, or given it back, has woken its replicas meanwhile.
    await Promise.all(this.all.flatMap(({ sessions }) => sessions.map((session) => session.settled())));
  }

  async close(): Promise<void> {
    await this.#loop.stop();
    for (const watch of this.#watches) watch.close();
    await Promise.all([...this.all.map((site) => site.close()), ...this.#closing.values()]);
  }

  get #watches(): Watch[] {
    return [...this.#wanted.values()].flatMap(({ watch }) => watch ?? []);
  }

  /** The sites that one attachment calls for now, each with how to make it. */
  #calledFor(attachment: Attachment): [string, () => Site][] {
    const { selector } = attachment;
    if (isDialled(selector)) return [[addressOf(selector), () => new DialledSite(selector, this.context)]];
    return this.hostsOf(attachment)
      .filter(({ state }) => state === 'running')
      .map((host) => [host.place.key, () => new InjectedSite(host, this.context)]);
  }

  #reconcile(): void {
    const covering = new Map<string, Attachment[]>();
    for (const { attachment } of this.#wanted.values()) {
      for (const [key, make] of this.#calledFor(attachment)) {
        if (this.#closing.has(key)) continue;
        if (!this.#open.has(key)) this.#open.set(key, make());
        covering.set(key, [...(covering.get(key) ?? []), attachment]);
      }
    }
    for (const [key, site] of this.#open) {
      const attachments = covering.get(key);
      if (attachments) site.want(attachments);
      else this.#close(key, site);
    }
    this.onReconciled();
  }

  #close(key: string, site: Site): void {
    this.#open.delete(key);
    const closing = site.close().finally(() => {
      this.#closing.delete(key);
      this.#loop.wake();
    });
    this.#closing.set(key, closing);
  }
}
