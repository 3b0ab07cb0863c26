import PQueue from 'p-queue';
import { catalogue, codeOf, DockpryError, toProblem, type Problem } from '../../base/errors.js';
import { clip, oneLine, printable } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import { Refusal, type DapClient } from '../../dap/client.js';
import type { Injector } from '../../injector/injector.js';
import type { AgentEvent, Coverage, Probes, ProbeSpec } from '../debuggee.js';
import type { Entry } from '../runtime.js';
import { coverageSchema, droppedSchema, eventSchema, trialSchema } from './messages.js';
import { SLOW_SECONDS } from './prober.js';

const COUNTS_ONLY = 'With no debug information it gives hit counts and stacks, and no variables.';
const UNSURE_LINE = 'Its line is counted as in the source that the program was built from.';
const FIXES = {
  bad_expression: catalogue.bad_expression,
  breakpoint_rejected: 'Choose another line or function.',
};

export interface ProbeSetting {
  withProbeRights: Entry['withProbeRights'];
  start: (injector: Injector) => Promise<DapClient>;
  /** Waits until Delve is out of the way. False if it is to stay. */
  whenFree: () => Promise<boolean>;
  emit: (event: AgentEvent) => void;
  noDebugInfo?: Problem;
}

/** A Go process's probes in the kernel. The prober that has the rights for them is started with the first. */
export class GoProbes implements Probes {
  readonly canRecord = true;
  readonly #queue = new PQueue({ concurrency: 1 });
  #client: DapClient | undefined;
  /** Why there can be none in this process. */
  #unavailable: Coverage | undefined;
  #hasAny = false;
  #isClosed = false;

  constructor(private readonly setting: ProbeSetting) {}

  set(specs: ProbeSpec[]): Promise<Record<string, Coverage>> {
    return this.#queue.add(async () => {
      if (!specs.length) return this.#removeAll();
      const client = await this.#connect();
      if (!client) return Object.fromEntries(specs.map(({ id }) => [id, this.#unavailable ?? {}]));
      if (!(await this.setting.whenFree())) throw new DockpryError('process_busy', 'Delve is needed in it again.');
      this.#hasAny = true;
      try {
        const coverage = await client.call('setProbes', { probes: specs }, coverageSchema, SLOW_SECONDS);
        return Object.fromEntries(specs.map((spec) => [spec.id, this.#explained(spec, coverage[spec.id])]));
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        return Object.fromEntries(specs.map(({ id }) => [id, noProbe(error.message)]));
      }
    });
  }

  async dropped(): Promise<Record<string, number>> {
    return (await this.#client?.call('dropped', {}, droppedSchema).catch(ignore)) ?? {};
  }

  /** Resolves when none is in the process any more, or the prober has been told to end. */
  async makeWay(): Promise<void> {
    await this.#queue.add(() => this.#removeAll());
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#queue.pending === 0) await this.makeWay();
    this.#client?.close();
  }

  async #removeAll(): Promise<Record<string, Coverage>> {
    const client = this.#hasAny ? this.#client : undefined;
    this.#hasAny = false;
    await client?.send('setProbes', { probes: [] }, 5).catch(() => client.close());
    return {};
  }

  #explained(spec: ProbeSpec, { problem, refusal, note }: Coverage = {}): Coverage {
    const { noDebugInfo } = this.setting;
    if (problem) return { problem: printable(problem), refusal, fix: refusal ? FIXES[refusal] : noDebugInfo?.fix };
    const limits = noDebugInfo ? [COUNTS_ONLY, !spec.function && UNSURE_LINE] : [];
    return { note: printable([note, ...limits].filter(Boolean).join(' ')) || undefined };
  }

  async #connect(): Promise<DapClient | undefined> {
    if (this.#client?.open || this.#unavailable) return this.#client;
    this.#client = undefined;
    try {
      this.#client = await this.setting.withProbeRights((injector) => this.#startOn(injector));
    } catch (error) {
      const isLasting =
        error instanceof Refusal || ['no_rights', 'debugger_unavailable', 'low_memory'].includes(String(codeOf(error)));
      if (!isLasting) throw error;
      const { message, fix } = toProblem(error);
      this.#unavailable = { ...noProbe(message), fix: error instanceof Refusal ? undefined : fix };
    }
    if (this.#isClosed) this.#client?.close();
    return this.#client;
  }

  async #startOn(injector: Injector): Promise<DapClient> {
    const { start, emit } = this.setting;
    const client = await start(injector);
    const { problem, lacksRights } = await client.call('tryKernel', {}, trialSchema).catch((error: unknown) => {
      client.close();
      throw error;
    });
    if (problem) {
      client.close();
      const cause = lacksRights
        ? 'the kernel refused it with the rights that dockpry has'
        : `a trial failed (${problem})`;
      throw new DockpryError('no_rights', cause);
    }
    client.listen((event, body) => emit(eventSchema.parse({ ...Object(body), event })));
    void client.closed.then((reason) => {
      if (this.#client !== client || !this.#hasAny || this.#isClosed) return;
      this.#hasAny = false;
      emit({ event: 'probesLost', reason: `the prober has ended (${reason})` });
    });
    return client;
  }
}

const noProbe = (cause: string): Coverage => ({
  problem: `No probe can be set: ${printable(clip(oneLine(cause), 300)).replace(/\.$/, '')}.`,
});
