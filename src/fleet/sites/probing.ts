import { codeOf, DockpryError, messageOf, toProblem } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';
import { ignore } from '../../base/waiting.js';
import type { Injector } from '../../injector/injector.js';
import type { ProbeRights } from '../../injector/rights.js';
import type { Host } from '../../platforms/platform.js';

const ALLOWED: Record<Settings['probeRights'], ProbeRights[]> = { none: [], bpf: ['bpf'], admin: ['bpf', 'admin'] };

const PASSING = ['timed_out', 'no_engine'];

/** A site's second injector, which may put probes in the kernel. It is started when the first probe is wanted. */
export class Probing {
  readonly #started = new Map<ProbeRights, Promise<Injector>>();
  /** Why some rights don't do. That holds for every process of the site. */
  readonly #refused = new Map<ProbeRights, string>();

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
  ) {}

  /** See `withProbeRights` of a runtime's `Entry`. */
  async use<T>(work: (injector: Injector) => Promise<T>): Promise<T> {
    const allowed = ALLOWED[this.settings.probeRights];
    if (!allowed.length) {
      const fix = 'For probes, unset it and run `dockpry shutdown`.';
      throw new DockpryError('no_rights', 'DOCKPRY_PROBE_RIGHTS is "none"', fix);
    }
    let cause = '';
    for (const rights of allowed) {
      const injector = this.#refused.has(rights) ? undefined : await this.#injector(rights);
      try {
        if (injector) return await work(injector);
      } catch (error) {
        if (codeOf(error) !== 'no_rights') throw error;
        this.#refused.set(rights, messageOf(error));
        await injector?.close();
      }
      cause = this.#refused.get(rights) ?? '';
    }
    throw new DockpryError('no_rights', cause, this.host.fixes.probes);
  }

  async close(): Promise<void> {
    const started = [...this.#started.values()];
    this.#started.clear();
    this.#refused.clear();
    await Promise.all(started.map((starting) => starting.then((injector) => injector.close(), ignore)));
  }

  async #injector(rights: ProbeRights): Promise<Injector | undefined> {
    const starting = this.#started.get(rights) ?? this.host.enterToProbe(rights);
    this.#started.set(rights, starting);
    const injector = await starting.catch((error: unknown) => {
      if (!PASSING.includes(toProblem(error).code)) this.#refused.set(rights, messageOf(error));
    });
    if (this.#refused.has(rights)) return undefined;
    if (injector?.open) return injector;
    // It was killed, or the engine was away.
    if (this.#started.get(rights) === starting) this.#started.delete(rights);
    throw new DockpryError('injector_failed', 'The injector for probes is not running.', 'dockpry starts it again.');
  }
}
