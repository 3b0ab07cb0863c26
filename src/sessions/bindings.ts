import { posix } from 'node:path';
import { problem } from '../base/errors.js';
import { clip, groupBy } from '../base/text.js';
import type { DapClient } from '../dap/client.js';
import type { ProbeSpec, RawFrame } from '../runtimes/runtime.js';
import { bind, type Binding, type Ground } from './binding.js';
import { expressionsOf, type Breakpoint } from './breakpoint.js';

interface Entry {
  breakpoint: Breakpoint;
  binding: Binding;
  /** A probe is tried first for what doesn't pause. */
  via: 'probe' | 'debugger';
}

interface Placed extends Entry {
  path: string;
  line: number;
}

const isArmed = ({ state }: Binding): boolean => state === 'bound' || state === 'pending';

/** One session's breakpoints: where each stands, and what the probe and the debugger have been told. */
export class Bindings {
  #entries = new Map<string, Entry>();
  #probesSent = '[]';
  #sentTo: DapClient | undefined;
  #sent = new Map<string, string>();
  #raisedSent = '';
  #muted = 0;

  constructor(private readonly ground: Ground) {}

  get anyArmed(): boolean {
    return [...this.#entries.values()].some(({ binding }) => isArmed(binding));
  }

  of(id: string): Binding | undefined {
    return this.#entries.get(id)?.binding;
  }

  breakpoint(id: string): Breakpoint | undefined {
    return this.#entries.get(id)?.breakpoint;
  }

  /** Whether any of these is new to us. */
  lacks(breakpoints: Breakpoint[]): boolean {
    return breakpoints.some((breakpoint) => this.#entries.get(breakpoint.id)?.breakpoint !== breakpoint);
  }

  forget(): void {
    this.#entries.clear();
  }

  /** The debugger's breakpoints on a frame's line. */
  at({ path, line }: RawFrame): Breakpoint[] {
    const onLine = this.#placed('debugger').filter((entry) => entry.line === line);
    const exact = onLine.filter((entry) => entry.path === path);
    // The debugger may name the file through a link.
    const found = exact.length ? exact : onLine.filter((entry) => posix.basename(entry.path) === posix.basename(path));
    return found.map(({ breakpoint }) => breakpoint);
  }

  onRaise(): { breakpoint: Breakpoint; type: string }[] {
    return [...this.#entries.values()].flatMap(({ breakpoint, binding }) =>
      isArmed(binding) && 'raised' in breakpoint.place ? [{ breakpoint, type: breakpoint.place.raised }] : [],
    );
  }

  /** Pending breakpoints whose file has been loaded since are bound. */
  async promote(): Promise<void> {
    for (const { binding } of this.#entries.values()) {
      if (binding.state === 'pending' && binding.at && (await this.ground.sources.isLoaded(binding.at.path)))
        binding.state = 'bound';
    }
  }

  async update(breakpoints: Breakpoint[], client: DapClient | undefined): Promise<void> {
    const entries = new Map<string, Entry>();
    for (const breakpoint of breakpoints) {
      const known = this.#entries.get(breakpoint.id);
      const probed = this.ground.debuggee.agent && breakpoint.action !== 'pause' && 'file' in breakpoint.place;
      const fresh = async (): Promise<Entry> => ({
        breakpoint,
        binding: await bind(breakpoint, this.ground),
        via: probed ? 'probe' : 'debugger',
      });
      entries.set(breakpoint.id, known?.breakpoint === breakpoint ? known : await fresh());
    }
    this.#entries = entries;
    await this.#armProbes();
    if (client) await this.#armDebugger(client);
  }

  /** Takes everything out of the debugger, which a dialled one would keep after we leave. */
  async disarm(client: DapClient): Promise<void> {
    if (this.#sentTo !== client) return;
    for (const path of this.#sent.keys()) await client.ask('setBreakpoints', { source: { path }, breakpoints: [] }, 3);
    if (this.#raisedSent) await this.ground.runtime.dialect.breakOnRaise(client, []);
    this.#sentTo = undefined;
  }

  /** Has the debugger pass over its breakpoints during some work. Taken out and put back, one would be hit twice. */
  async muted<T>(client: DapClient, work: () => Promise<T>): Promise<T> {
    this.#muted++;
    try {
      await this.#armDebugger(client);
      return await work();
    } finally {
      if (!--this.#muted && client.open) await this.#armDebugger(client);
    }
  }

  #placed(via: Entry['via']): Placed[] {
    return [...this.#entries.values()].flatMap((entry) =>
      entry.via === via && 'at' in entry.binding && entry.binding.at ? [{ ...entry, ...entry.binding.at }] : [],
    );
  }

  #amend(id: string, change: Partial<Entry>): void {
    const entry = this.#entries.get(id);
    if (entry) Object.assign(entry, change);
  }

  async #armProbes(): Promise<void> {
    const { debuggee, observe } = this.ground;
    const placed = this.#placed('probe');
    const probes = placed.map(({ breakpoint, path, line }): ProbeSpec => {
      const { id, condition = '', action, limits } = breakpoint;
      return {
        ...limits,
        id,
        path,
        line,
        condition,
        expressions: expressionsOf(breakpoint),
        locals: action === 'capture',
        pure: observe,
      };
    });
    if (!debuggee.agent || JSON.stringify(probes) === this.#probesSent) return;
    const remarks = await debuggee.agent.setProbes(probes);
    this.#probesSent = JSON.stringify(probes);

    for (const { breakpoint, binding } of placed) {
      const { problem: cause, note } = remarks[breakpoint.id] ?? {};
      const remark = cause
        ? `The probe can't reach that line: ${clip(cause, 200)}.`
        : note && `On this Python, ${clip(note, 200)}.`;
      if (!remark || !('notes' in binding) || binding.notes.includes(remark)) continue;
      binding.notes.push(remark);
      if (cause && observe)
        this.#amend(breakpoint.id, { binding: { state: 'rejected', problem: problem('breakpoint_rejected', remark) } });
      else if (!observe) {
        binding.notes.push('It goes through the debugger instead, which is slower.');
        this.#amend(breakpoint.id, { via: 'debugger' });
      }
    }
    if (this.#placed('probe').length < placed.length) await this.#armProbes();
  }

  async #armDebugger(client: DapClient): Promise<void> {
    const { dialect } = this.ground.runtime;
    if (this.#sentTo !== client) [this.#sentTo, this.#sent, this.#raisedSent] = [client, new Map<string, string>(), ''];

    const byPath = groupBy(this.#placed('debugger'), ({ path }) => path);
    for (const path of new Set([...byPath.keys(), ...this.#sent.keys()]))
      await this.#armFile(client, path, byPath.get(path) ?? []);

    const types = this.#muted ? [] : [...new Set(this.onRaise().map(({ type }) => type))];
    if (types.join() !== this.#raisedSent) await dialect.breakOnRaise(client, types);
    this.#raisedSent = types.join();
  }

  /** DAP takes one breakpoint a line, so those that share one go as "any of", and are told apart at the hit. */
  async #armFile(client: DapClient, path: string, entries: Placed[]): Promise<void> {
    const lines = [...groupBy(entries, ({ line }) => String(line)).values()];
    const breakpoints = lines.map((sharing) => {
      if (this.#muted) return { line: sharing[0].line, condition: '0 == 1' };
      const conditions = sharing.flatMap(({ breakpoint }) => breakpoint.condition ?? []);
      const condition = sharing.length > 1 ? this.ground.debuggee.anyOf?.(conditions) : conditions[0];
      return { line: sharing[0].line, condition: conditions.length === sharing.length ? condition : undefined };
    });
    if (JSON.stringify(breakpoints) === (this.#sent.get(path) ?? '[]')) return;
    const answer = await client.ask('setBreakpoints', { source: { path }, breakpoints });
    this.#sent.set(path, JSON.stringify(breakpoints));

    const refused = new Set<Placed>();
    lines.forEach((sharing, index) => {
      const { verified, message, line = sharing[0].line } = answer.breakpoints[index] ?? {};
      // The newest on a line is the one that changed what the debugger was told.
      const newest = sharing.at(-1) ?? sharing[0];
      if (!verified) {
        refused.add(newest);
        this.#amend(newest.breakpoint.id, { binding: this.#refusal(newest, message ?? 'no reason given') });
      }
      for (const { binding } of verified && line !== newest.line ? sharing : []) {
        if (!('at' in binding)) continue;
        binding.notes.push(`The debugger moved it to line ${line}.`);
        binding.at = { path, line };
      }
    });
    if (refused.size)
      await this.#armFile(
        client,
        path,
        entries.filter((entry) => !refused.has(entry)),
      );
  }

  #refusal({ breakpoint, line }: Placed, message: string): Binding {
    if (breakpoint.condition && /^\d+:\d+:/.test(message)) {
      return {
        state: 'rejected',
        problem: problem('bad_expression', `${breakpoint.condition}: ${clip(message, 200)}.`),
      };
    }
    if (message.includes('file that does not exist')) {
      const fix = 'Put the source file in the image, beside its bytecode.';
      return {
        state: 'rejected',
        problem: problem('breakpoint_rejected', 'The container has only the compiled form of that file.', fix),
      };
    }
    const text = [
      `The file is mapped, but the debugger refused line ${line}: ${clip(message, 200).replace(/\.$/, '')}.`,
      ...this.ground.debuggee.notes,
    ];
    return { state: 'rejected', problem: problem('breakpoint_rejected', text.join(' ')) };
  }
}
