import type { Turns } from '../runtimes/debuggee.js';
import type { SessionContext } from './context.js';

/** What taking turns needs of a session's connection to its debugger. */
interface Connection {
  /** A call or a paused thread needs it now. */
  isInUse(): boolean;
  end(): Promise<void>;
}

/** Decides whether a process has its probes or its debugger, where it can't have both. */
export class TurnTaking {
  /** Work under way that the debugger would be in the way of. */
  #excluders = 0;
  /** Breakpoints that are known to wait for the debugger to leave. */
  #suspended: string[] = [];

  constructor(
    private readonly turns: Turns,
    private readonly context: SessionContext,
    private readonly connection: Connection,
  ) {}

  /** It has the debugger's turn, and no more use for it. */
  get shouldHandBack(): boolean {
    return this.turns.isClaimed && !this.#needsDebugger;
  }

  /** Has either the probes or the debugger make way. Returns whether the debugger is wanted. */
  async take(): Promise<boolean> {
    const { turns } = this;
    const { bindings } = this.context;
    // A probe that can't be set turns to the debugger, and takes the others with it.
    do {
      await turns.claim(this.#needsDebugger);
      bindings.displace(turns.takenBecause);
      if (!turns.takenBecause && (bindings.probed.length > 0 || this.#excluders > 0)) await this.connection.end();
      await bindings.armProbes();
    } while (!turns.isClaimed && this.#needsDebugger);
    this.#tellOfSuspended();
    const isWanted = turns.isClaimed || (turns.takenBecause !== undefined && bindings.usesDebugger);
    if (isWanted) turns.setArmed(true);
    return isWanted;
  }

  /** During some work, a debugger that nothing needs is told to leave. */
  async excluding<T>(work: () => Promise<T>): Promise<T> {
    this.#excluders++;
    try {
      return await work();
    } finally {
      this.#excluders--;
    }
  }

  /** For a reason of its own. Captures may also need it while it is another process's turn. */
  get #needsDebugger(): boolean {
    const { bindings, owner, debuggee } = this.context;
    // Between an ephemeral session's waits the debugger is away, and the probes can work.
    const isForBreakpoints = owner.staysConnected() ? bindings.needsDebugger : bindings.awaitsDebugger;
    return debuggee.debugger !== undefined && (this.connection.isInUse() || owner.isEdited() || isForBreakpoints);
  }

  #tellOfSuspended(): void {
    const { bindings, owner } = this.context;
    const { takenBecause } = this.turns;
    const ids = takenBecause ? bindings.probed : [];
    for (const id of ids.filter((one) => !this.#suspended.includes(one)))
      owner.record({ kind: 'notice', breakpoint: id, text: `misses its hits for now: ${takenBecause}` });
    this.#suspended = ids;
  }
}
