import { Loop } from '../base/loop.js';
import { ignore } from '../base/waiting.js';
import type { Container } from '../docker/container.js';
import type { Endpoint } from '../docker/endpoint.js';
import type { Engines } from './engines.js';

interface Listing {
  loop: Loop;
  containers: Container[];
}

/** The containers that each engine last listed. Each has a loop of its own, so one that hangs holds up no other. */
export class Listings {
  readonly #byHost = new Map<string, Listing>();

  constructor(
    private readonly engines: Engines,
    private readonly onListed: () => void,
  ) {}

  on({ host }: Endpoint): Container[] {
    return this.#byHost.get(host)?.containers ?? [];
  }

  renew(endpoint: Endpoint): void {
    const list = async (): Promise<void> => {
      const listed = this.engines.get(endpoint).then((engine) => engine.containers());
      listing.containers = (await listed.catch(ignore)) ?? listing.containers;
      this.onListed();
    };
    const listing: Listing = this.#byHost.get(endpoint.host) ?? { loop: new Loop(list), containers: [] };
    this.#byHost.set(endpoint.host, listing);
    listing.loop.wake();
  }

  keepOnly(endpoints: Endpoint[]): void {
    for (const host of this.#byHost.keys())
      if (!endpoints.some((endpoint) => endpoint.host === host)) this.#byHost.delete(host);
  }

  /** Passes over the engines that are out of reach. */
  async settled(): Promise<void> {
    await Promise.all(
      [...this.#byHost].map(async ([host, { loop }]) => this.engines.problems.has(host) || loop.settled()),
    );
  }
}
