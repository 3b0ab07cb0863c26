import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { redact } from '../base/redact.js';
import { clip, printable } from '../base/text.js';
import { deadline, deferred, ignore, unlessAborted } from '../base/waiting.js';
import type { ContainerEvent } from '../docker/engine.js';
import type { Injector } from '../injector/injector.js';
import type { Exit } from '../injector/messages.js';
import type { Host } from './hosts.js';

// Signals that a server outlives, such as those to reload or reopen its logs, by their Linux numbers.
const HARMLESS = ['1', '10', '12', '13', '14', '17', '18', '19', '20', '21', '22', '23', '28'];
const STOP_SECONDS = 10;

const signalName = (signal: number): string =>
  (process.platform === 'linux' && Object.entries(constants.signals).find(([, number]) => number === signal)?.[0]) ||
  `signal ${signal}`;

/** Works out why processes ended, from the kernel, the engine and the supervisor's own log. */
export class Endings {
  #died = deferred<string>();
  #signalled: string | undefined;
  #signalledAt = 0;
  #outOfMemory = 0;

  constructor(
    private readonly host: Host,
    private readonly report: (pid: number, text: string) => void,
  ) {}

  /** Whether the container was told to end, no longer ago than `docker stop` waits. */
  get underWay(): boolean {
    return this.#signalled !== undefined && Date.now() - this.#signalledAt < STOP_SECONDS * 1000;
  }

  onEvent({ Action, Actor: { Attributes } }: ContainerEvent): void {
    if (Action === 'start') [this.#died, this.#signalled] = [deferred(), undefined];
    if (Action === 'oom') this.#outOfMemory = Date.now();
    if (Action === 'die') {
      const stopped = this.#signalled ? `was stopped or restarted by Docker (${this.#signalled}) and ` : '';
      const cause = this.#memoryRanOut() ? 'ran out of memory and ' : stopped;
      this.#died.resolve(`the container ${cause}exited with ${Attributes.exitCode}`);
    }
    if (Action !== 'kill' || HARMLESS.includes(Attributes.signal ?? '')) return;
    this.#signalled ??= signalName(Number(Attributes.signal));
    this.#signalledAt = Date.now();
  }

  async ofOne({ pid, code, signal }: Exit, injector: Injector): Promise<void> {
    // The supervisor needs a moment to log it, and the engine to send its event.
    if (this.host.container) await sleep(300);
    if (!injector.open && this.#signalled) return this.ofAll([pid], 'it was stopped');
    const how = signal ? `was killed by ${signalName(signal)}` : code === undefined ? 'exited' : `exited with ${code}`;
    const logs = code === 0 ? '' : await this.host.lastWords().catch(ignore);
    const mention = new RegExp(`(?:pid[:= ]+|process \\[)${pid}\\b`, 'i');
    const said = logs?.split('\n').findLast((line) => mention.test(line) && !/booting|started/i.test(line));
    const memory = this.#memoryRanOut() && (signal ?? 9) === 9 ? ': the container ran out of memory' : '';
    this.report(pid, how + memory + (said ? `. The log says: ${printable(redact(clip(said.trim(), 200)))}` : ''));
  }

  /** The injector has gone, and with it every session. */
  async ofAll(pids: number[], reason: string): Promise<void> {
    const death = this.host.container && (await unlessAborted(this.#died.promise, deadline(3)));
    for (const pid of pids) this.report(pid, death ? `ended: ${death}` : `detached: the injector ended (${reason})`);
  }

  #memoryRanOut(): boolean {
    return Date.now() - this.#outOfMemory < 5000;
  }
}
