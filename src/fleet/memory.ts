import { problem, type Problem } from '../base/errors.js';
import { count } from '../base/text.js';
import type { Container } from '../docker/container.js';
import type { Memory } from '../injector/messages.js';
import type { Classified } from './workers.js';

/** Bytes that debugging has already added to each process for good, so that attaching again isn't charged twice. */
export type Spent = Map<string, number>;

const REMEMBERED = 5000;

const nameOf = ({ process }: Classified, container?: Container): string =>
  `${container?.id} ${process.pid} ${process.start}`;

export const costOf = (worker: Classified, observe: boolean, spent: Spent, container?: Container): number =>
  Math.max(0, (worker.runtime?.memoryCost(observe) ?? 0) - (spent.get(nameOf(worker, container)) ?? 0));

export function noteSpent(worker: Classified, observe: boolean, spent: Spent, container?: Container): void {
  const name = nameOf(worker, container);
  if (spent.size >= REMEMBERED) spent.clear();
  spent.set(name, (spent.get(name) ?? 0) + costOf(worker, observe, spent, container));
}

const megabytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MB`;

/** Refuses rather than risk an OOM kill, for all the processes together. */
export function memoryShortage({ limit, used }: Memory, costs: number[]): Problem | undefined {
  const needed = costs.reduce((sum, cost) => sum + cost, 0);
  if (!limit || !needed || used + needed <= limit) return undefined;
  const message = `Debugging ${count(costs.length, 'process', 'processes')} takes up to ${megabytes(needed)}, and only ${megabytes(Math.max(0, limit - used))} of its ${megabytes(limit)} limit is free.`;
  return problem('low_memory', message);
}
