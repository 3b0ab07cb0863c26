import { DockpryError, type Problem } from '../../base/errors.js';
import { count } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import type { DapClient } from '../../dap/client.js';
import type { Module, RawOutcome, Sampler } from '../debuggee.js';
import type { RawFrame, RawStack } from '../frames.js';
import { framesSchema, outcomesSchema, stacksSchema } from './messages.js';
import { SLOW_SECONDS } from './prober.js';

type Samples = Awaited<ReturnType<Sampler['end']>>;

/** What can be read from a Go process with no halt and no rights over the kernel. Its prober starts when first asked. */
export class GoReader implements Sampler {
  #starting: Promise<DapClient> | undefined;
  #profile: { client: DapClient; ended?: Promise<Samples> } | undefined;

  constructor(
    private readonly startProber: () => Promise<DapClient>,
    private readonly noDebugInfo?: Problem,
  ) {}

  async stacks(): Promise<{ stacks: RawStack[]; note?: string }> {
    const { stacks, unread } = await (await this.#client()).call('stacks', {}, stacksSchema, SLOW_SECONDS);
    return { stacks, note: unread ? `${count(unread, 'goroutine')} kept moving, and went unread.` : undefined };
  }

  async findFunction(name: string, path?: string): Promise<RawFrame[]> {
    return (await this.#client()).call('findFunction', { name, path }, framesSchema, SLOW_SECONDS);
  }

  async evaluateIn(module: Module, expressions: string[]): Promise<RawOutcome[] | undefined> {
    const { noDebugInfo } = this;
    if (noDebugInfo) throw new DockpryError(noDebugInfo.code, `${noDebugInfo.message} ${noDebugInfo.fix}`);
    const client = await this.#client();
    return (await client.call('evaluateIn', { ...module, expressions }, outcomesSchema, SLOW_SECONDS)) ?? undefined;
  }

  async start(seconds: number): Promise<void> {
    const client = await this.#client();
    this.#profile = { client };
    await client.send('startProfile', { seconds });
  }

  /** It may be ended early, for Delve. The samples so far are then kept. */
  end(): Promise<Samples> {
    const profile = this.#profile;
    if (!profile) return Promise.resolve({ stacks: [], hasTasks: false });
    profile.ended ??= profile.client
      .call('endProfile', {}, stacksSchema)
      .then(({ stacks }) => ({ stacks, hasTasks: true }));
    return profile.ended;
  }

  close(): void {
    this.#starting?.then((client) => client.close(), ignore);
  }

  #client(): Promise<DapClient> {
    if (this.#starting) return this.#starting;
    const starting = this.startProber();
    const forget = (): undefined => (this.#starting = undefined);
    starting.then((client) => client.closed).then(forget, forget);
    this.#starting = starting;
    return starting;
  }
}
