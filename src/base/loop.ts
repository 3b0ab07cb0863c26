import { log } from './log.js';

/** Runs a pass whenever it is woken, one at a time. Any number of wake-ups during a pass cause one more. */
export class Loop {
  #running: Promise<void> | undefined;
  #again = false;
  #stopped = false;
  readonly #timers = new Set<NodeJS.Timeout>();

  constructor(private readonly pass: () => Promise<void>) {}

  wake(): void {
    if (this.#stopped) return;
    this.#again = true;
    this.#running ??= this.#run();
  }

  wakeIn(seconds: number): void {
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      this.wake();
    }, seconds * 1000);
    this.#timers.add(timer.unref());
  }

  get busy(): boolean {
    return this.#running !== undefined;
  }

  /** Resolves when every wake-up so far has had its pass. */
  async settled(): Promise<void> {
    await this.#running;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const timer of this.#timers) clearTimeout(timer);
    await this.#running;
  }

  async #run(): Promise<void> {
    await Promise.resolve();
    while (this.#again && !this.#stopped) {
      this.#again = false;
      await this.pass().catch((error: unknown) => log.error({ err: error }, 'a pass failed'));
    }
    this.#running = undefined;
  }
}
