import { z } from 'zod';
import { DockpryError, type Problem } from '../../base/errors.js';
import { count } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import type { DapClient } from '../../dap/client.js';
import type { FoundFunction, Module, RawOutcome, Sampler } from '../debuggee.js';
import type { RawStack } from '../frames.js';
import { functionsSchema, outcomesSchema, stacksSchema } from './messages.js';
import { SLOW_SECONDS } from './prober.js';

type Samples = Awaited<ReturnType<Sampler['end']>>;

/** What can be read from a Go process with no halt and no rights over the kernel. Its prober starts when first asked. */
export class GoReader implements Sampler {
  #starting: Promise<DapClient> | undefined;
  readonly #underWay = new Set<Promise<unknown>>();
  #profile: { started: Promise<DapClient>; ended?: Promise<Samples> } | undefined;

  constructor(
    private readonly startProber: () => Promise<DapClient>,
    private readonly noDebugInfo?: Problem,
  ) {}

  async stacks(): Promise<{ stacks: RawStack[]; note?: string }> {
    const { stacks, unread } = await this.#ask('stacks', {}, stacksSchema);
    return { stacks, note: unread ? `${count(unread, 'goroutine')} kept moving, and went unread.` : undefined };
  }

  findFunction(name: string, path?: string): Promise<FoundFunction[]> {
    return this.#ask('findFunction', { name, path }, functionsSchema);
  }

  /** Where that can't be found out, the debugger's word stands. */
  isSureToStop(path: string, line: number): Promise<boolean> {
    return this.#ask('isSureToStop', { path, line }, z.boolean()).catch(() => true);
  }

  async evaluateIn(module: Module, expressions: string[]): Promise<RawOutcome[] | undefined> {
    const { noDebugInfo } = this;
    if (noDebugInfo) throw new DockpryError(noDebugInfo.code, `${noDebugInfo.message} ${noDebugInfo.fix}`);
    return (await this.#ask('evaluateIn', { ...module, expressions }, outcomesSchema)) ?? undefined;
  }

  async start(seconds: number): Promise<void> {
    const started = this.#client().then(async (client) => {
      await client.send('startProfile', { seconds });
      return client;
    });
    this.#profile = { started };
    await started;
  }

  end(): Promise<Samples> {
    const profile = this.#profile;
    if (!profile) return Promise.resolve({ stacks: [], hasTasks: false });
    profile.ended ??= profile.started
      .then((client) => client.call('endProfile', {}, stacksSchema))
      .then(({ stacks }) => ({ stacks, hasTasks: true }));
    return profile.ended;
  }

  /** Delve needs the threads to itself, and may need the memory. A profile keeps the samples that it has. */
  async makeWay(): Promise<void> {
    await Promise.allSettled([this.end(), ...this.#underWay]);
    if (!this.#underWay.size) this.close();
  }

  close(): void {
    this.#starting?.then((client) => client.close(), ignore);
    this.#starting = undefined;
  }

  #ask<S extends z.ZodType>(command: string, args: object, schema: S): Promise<z.output<S>> {
    const asked: Promise<z.output<S>> = this.#client()
      .then((client) => client.call(command, args, schema, SLOW_SECONDS))
      .finally(() => this.#underWay.delete(asked));
    this.#underWay.add(asked);
    return asked;
  }

  #client(): Promise<DapClient> {
    if (this.#starting) return this.#starting;
    const starting = this.startProber();
    const forget = (): void => {
      if (this.#starting === starting) this.#starting = undefined;
    };
    starting.then((client) => client.closed).then(forget, forget);
    this.#starting = starting;
    return starting;
  }
}
