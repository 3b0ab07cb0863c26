import { once, type EventEmitter } from 'node:events';

export const ignore = (): undefined => undefined;

/** The promise's value, or undefined if the signal fires first. The work itself goes on. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(undefined);
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp, { once: true });
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp));
  });
}

/** A signal that fires after some seconds, or with its parent. */
export function deadline(seconds: number, parent?: AbortSignal): AbortSignal {
  // Not AbortSignal.any: on Node.js 20 it lets a timeout signal be collected before it fires.
  const controller = new AbortController();
  const end = (reason: unknown): void => {
    clearTimeout(timer);
    parent?.removeEventListener('abort', follow);
    controller.abort(reason);
  };
  const follow = (): void => end(parent?.reason);
  const timer = setTimeout(() => end(new DOMException('Timed out', 'TimeoutError')), seconds * 1000).unref();
  if (parent?.aborted) follow();
  else parent?.addEventListener('abort', follow);
  return controller.signal;
}

/** Looks now and after each `change`, until something is found or the signal fires. */
export async function until<T>(
  emitter: EventEmitter,
  look: () => T | undefined,
  signal: AbortSignal,
): Promise<T | undefined> {
  for (;;) {
    const found = look();
    if (found !== undefined || signal.aborted) return found;
    await once(emitter, 'change', { signal }).catch(ignore);
  }
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve: (value: T) => void;
  reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let settle: Omit<Deferred<T>, 'promise'> = { resolve: ignore, reject: ignore };
  const promise = new Promise<T>((resolve, reject) => (settle = { resolve, reject }));
  promise.catch(ignore);
  return { promise, ...settle };
}

/** Seconds to wait before the given retry. */
export const backOff = (failures: number): number => Math.min(0.25 * 2 ** (failures - 1), 10);
