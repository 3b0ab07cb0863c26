import { problem, type Problem } from '../base/errors.js';
import { count } from '../base/text.js';
import type { Container } from '../docker/container.js';
import type { Quotas } from '../injector/messages.js';
import type { Cost } from '../runtimes/runtime.js';
import type { Classified } from './workers.js';

/** Bytes that debugging has already added to each process for good, so that attaching again isn't charged twice. */
export type Spent = Map<string, number>;

const REMEMBERED = 5000;

const nameOf = ({ process }: Classified, container?: Container): string =>
  `${container?.id} ${process.pid} ${process.start}`;

export function costOf(worker: Classified, observe: boolean, spent: Spent, container?: Container): Cost {
  const { bytes = 0, threads = 0 } = worker.runtime?.cost(observe) ?? {};
  return { bytes: Math.max(0, bytes - (spent.get(nameOf(worker, container)) ?? 0)), threads };
}

export function noteSpent(worker: Classified, observe: boolean, spent: Spent, container?: Container): void {
  const name = nameOf(worker, container);
  if (spent.size >= REMEMBERED) spent.clear();
  spent.set(name, (spent.get(name) ?? 0) + costOf(worker, observe, spent, container).bytes);
}

const megabytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MB`;

function lack(
  { limit, used }: Quotas['memory'],
  costs: number[],
  show: (amount: number) => string,
): string | undefined {
  const needed = costs.reduce((sum, cost) => sum + cost, 0);
  if (!limit || !needed || used + needed <= limit) return undefined;
  return `Debugging ${count(costs.length, 'process', 'processes')} takes up to ${show(needed)}, and its limit of ${show(limit)} leaves only ${show(Math.max(0, limit - used))}.`;
}

/** Refuses, for all the processes together, rather than risk an OOM kill or an app that can't start a thread. */
export function shortageOf(quotas: Quotas, costs: Cost[]): Problem | undefined {
  const memory = lack(
    quotas.memory,
    costs.map(({ bytes }) => bytes),
    megabytes,
  );
  if (memory) return problem('low_memory', memory);
  const threads = lack(
    quotas.threads,
    costs.map((cost) => cost.threads),
    (amount) => count(amount, 'thread'),
  );
  const fix = 'Raise the limit with `docker update --pids-limit`, attach to one worker with --pid, or use --observe.';
  return threads ? problem('over_limit', threads, fix) : undefined;
}
