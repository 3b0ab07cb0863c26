import { setTimeout as sleep } from 'node:timers/promises';
import { deadline } from '../../base/waiting.js';
import type { Turns } from '../debuggee.js';

const HERE = 'Delve is needed in this process, and no probe may be there with it.';
const BESIDE =
  'Delve is needed in another process of the same program, and the kernel would confuse its breakpoints with probes.';
const LEAVING_SECONDS = 15;

/** By kernel and program. */
const programs = new Map<string, Set<GoTurns>>();

/**
 * Delve takes a probe's trap for the app's own code and puts it back later, which kills the app. And the kernel keeps
 * probes by file, not by process, so it swallows a breakpoint of Delve's that is at the same place in a replica. So
 * all the processes of one program change over together.
 */
export class GoTurns implements Turns {
  isClaimed = false;
  #isArmed = false;
  readonly #all: Set<GoTurns>;

  constructor(
    private readonly program: string,
    private readonly makeWay: () => Promise<void>,
    private readonly onChange: () => void,
  ) {
    this.#all = (programs.get(program) ?? new Set()).add(this);
    programs.set(program, this.#all);
  }

  get takenBecause(): string | undefined {
    if (this.isClaimed) return HERE;
    return [...this.#all].some(({ isClaimed }) => isClaimed) ? BESIDE : undefined;
  }

  async claim(needsDebugger: boolean): Promise<void> {
    const wasTaken = this.takenBecause !== undefined;
    this.isClaimed = needsDebugger;
    const isTaken = this.takenBecause !== undefined;
    if (isTaken !== wasTaken) for (const other of this.#all) if (other !== this) other.onChange();
    if (isTaken) await Promise.all([...this.#all].map((one) => one.makeWay()));
  }

  setArmed(isArmed: boolean): void {
    this.#isArmed = isArmed;
  }

  /** Waits for Delve's breakpoints to be out of every process. False if it is Delve's turn again. */
  async whenFree(): Promise<boolean> {
    const patience = deadline(LEAVING_SECONDS);
    while (!this.takenBecause && [...this.#all].some((one) => one.#isArmed)) {
      patience.throwIfAborted();
      await sleep(10);
    }
    return !this.takenBecause;
  }

  close(): void {
    this.#all.delete(this);
    if (!this.#all.size) programs.delete(this.program);
    if (this.isClaimed) for (const other of this.#all) other.onChange();
  }
}
