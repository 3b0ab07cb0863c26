import { posix } from 'node:path';
import type { Process } from './messages.js';

export const parentOf = (process: Process, all: Process[]): Process | undefined =>
  all.find(({ pid }) => pid === process.ppid);

export const childrenOf = (process: Process, all: Process[]): Process[] =>
  all.filter(({ ppid }) => ppid === process.pid);

/** Nearest first. The list comes from the container, so it may hold a loop. */
export function ancestorsOf(process: Process, all: Process[]): Process[] {
  const ancestors: Process[] = [];
  for (let next = parentOf(process, all); next && ancestors.length < 32; next = parentOf(next, all))
    ancestors.push(next);
  return ancestors;
}

/** False for what `docker exec` or a health check started, which has no parent in the container. */
export function isUnderInit(process: Process, all: Process[]): boolean {
  const top = ancestorsOf(process, all).at(-1) ?? process;
  // In a PID namespace that it only shares, the container's own first process has none either.
  return top.pid === 1 || top.ppid !== 0 || !all.some(({ pid }) => pid === 1);
}

export const programOf = (process: Process): string => posix.basename(process.command[0]?.split(' ')[0] ?? '');
