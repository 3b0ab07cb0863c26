import { posix } from 'node:path';
import { problem } from '../base/errors.js';
import { clip, groupBy, some } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import type { DapClient } from '../dap/client.js';
import type { Coverage, ProbeSpec } from '../runtimes/debuggee.js';
import type { RawFrame } from '../runtimes/frames.js';
import { bind, type Binding, type BindingContext, type Position } from './binding.js';
import type { Breakpoint } from './breakpoint.js';
import { expressionsOf } from './log-line.js';

interface Entry {
  breakpoint: Breakpoint;
  binding: Binding;
  /** A probe is tried first for what doesn't pause. */
  via: Way;
  /** The way by which it is in the process now. It doesn't count as bound until then. */
  armedVia?: Way;
  /** As it was before the debugger stood in for its probe, and perhaps moved or refused it. */
  beforeDebugger?: Binding;
}

type Way = 'probe' | 'debugger';

type Placed = Entry & Position;

const WITH_DEBUGGER = 'Choose another line, or attach without --observe, so that the debugger can reach it.';

const SLOWER = 'It goes through the debugger instead, which is slower.';
const UNTIL_FREE = 'Clear the breakpoints that need it, end any stop and disconnect any editor.';

const isArmed = ({ state }: Binding): boolean => state === 'bound' || state === 'pending';

const withDebuggerNote = (binding: Binding): Binding =>
  'notes' in binding && binding.at?.debuggerNote
    ? { ...binding, notes: [...binding.notes, binding.at.debuggerNote] }
    : binding;

/** One session's breakpoints: where each stands, and what the probe and the debugger have been told. */
export class Bindings {
  #entries = new Map<string, Entry>();
  #probesSent = '[]';
  /** How the probes stand, as the debuggee last said. */
  #coverage: Record<string, Coverage> = {};
  #sentTo: DapClient | undefined;
  #sent = new Map<string, string>();
  #raisedSent = '';
  #muted = 0;
  #retriesAbsent = false;
  /** Why probes must stay out for now. */
  #displacedBecause: string | undefined;

  constructor(private readonly context: BindingContext) {}

  get anyArmed(): boolean {
    return [...this.#entries.values()].some(({ binding }) => isArmed(binding));
  }

  of(id: string): Binding | undefined {
    const entry = this.#entries.get(id);
    if (!entry || entry.armedVia !== this.#wayOf(entry)) return undefined;
    const { breakpoint, via, armedVia } = entry;
    const binding = armedVia === 'debugger' ? withDebuggerNote(entry.binding) : entry.binding;
    if (via !== 'probe' || !('notes' in binding)) return binding;
    const needers = this.#forDebugger.map((one) => one.breakpoint.id);
    const displaced =
      this.#displacedBecause && this.#displacedBecause + (needers.length ? ` It is there for ${some(needers)}.` : '');
    if (displaced && armedVia === 'debugger') return { ...binding, notes: [...binding.notes, displaced, this.#slower] };
    if (displaced) return { state: 'rejected', problem: problem('breakpoint_rejected', displaced, UNTIL_FREE) };
    const otherwise = breakpoint.record ? 'Record another function, or break on a line with --capture.' : WITH_DEBUGGER;
    const { problem: cause, fix = otherwise, refusal = 'breakpoint_rejected', note } = this.#coverage[id] ?? {};
    if (cause) return { state: 'rejected', problem: problem(refusal, clip(cause, 400), fix) };
    return note ? { ...binding, notes: [...binding.notes, clip(note, 400)] } : binding;
  }

  /** Whether one can be served by the debugger alone. */
  get needsDebugger(): boolean {
    return this.#forDebugger.length > 0;
  }

  /** Whether the debugger has yet to see one of those. */
  get awaitsDebugger(): boolean {
    return this.#forDebugger.some(({ armedVia }) => armedVia !== 'debugger');
  }

  /** The breakpoints that probes serve. While those must stay out, these are hit nowhere. */
  get probed(): string[] {
    return this.#placed('probe').map(({ breakpoint }) => breakpoint.id);
  }

  /** The same, or else one is served by it while probes must stay out. */
  get usesDebugger(): boolean {
    return this.needsDebugger || this.#placed('debugger').length > 0;
  }

  /** With a reason, the debugger takes over from the probes where it can. Without one, it hands back. */
  displace(because: string | undefined): void {
    this.#displacedBecause = because;
    for (const entry of [...this.#entries.values()].filter(({ via }) => via === 'probe')) {
      if (because && !entry.beforeDebugger) {
        entry.beforeDebugger = structuredClone(entry.binding);
        entry.armedVia = undefined;
      } else if (!because && entry.beforeDebugger) {
        entry.binding = entry.beforeDebugger;
        entry.beforeDebugger = entry.armedVia = undefined;
      }
    }
  }

  /** They may be out of the process, and are sent again. */
  onProbesLost(): void {
    this.#probesSent = '';
    for (const entry of this.#entries.values()) if (entry.armedVia === 'probe') entry.armedVia = undefined;
  }

  /** The words of the statement that a breakpoint is on. */
  wordsAt(id: string): string[] {
    const binding = this.#entries.get(id)?.binding;
    return (binding && 'at' in binding && binding.at?.words) || [];
  }

  onCoverage(probes: Record<string, Coverage>): void {
    this.#coverage = probes;
  }

  breakpoint(id: string): Breakpoint | undefined {
    return this.#entries.get(id)?.breakpoint;
  }

  /** Whether any of these is new to us, or is not in the process as it should be. */
  lacks(breakpoints: Breakpoint[]): boolean {
    return breakpoints.some((breakpoint) => {
      const entry = this.#entries.get(breakpoint.id);
      return entry?.breakpoint !== breakpoint || entry.armedVia !== this.#wayOf(entry);
    });
  }

  forget(): void {
    this.#entries.clear();
  }

  /** Has the next update look again for the files that were not found. */
  retryAbsent(): void {
    this.#retriesAbsent = true;
  }

  /** The debugger's breakpoints on a frame's line. */
  at({ path, line }: RawFrame): Breakpoint[] {
    const onLine = this.#placed('debugger').filter((entry) => entry.line === line);
    const exact = onLine.filter((entry) => entry.path === path || entry.real === this.context.sources.real(path));
    // A debugger that we dialled may name the file through a link.
    const found = exact.length ? exact : onLine.filter((entry) => posix.basename(entry.path) === posix.basename(path));
    return found.map(({ breakpoint }) => breakpoint);
  }

  /** The same for a frame that has just hit one. Its file may have been loaded a moment ago, through a link. */
  async onLine(frame: RawFrame | undefined): Promise<Breakpoint[]> {
    if (!frame) return [];
    if (!this.at(frame).length) await this.context.sources.isLoaded(frame.path).catch(ignore);
    return this.at(frame);
  }

  /** Those that an exception of these classes hits. With no classes, all on raising. */
  onRaising(types: string[] = []): Breakpoint[] {
    return this.#onRaise()
      .filter(({ type }) => !types.length || types.includes(type.split('.').at(-1) ?? ''))
      .map(({ breakpoint }) => breakpoint);
  }

  /** Pending breakpoints whose file has been loaded since are bound. */
  async promote(): Promise<void> {
    const { sources } = this.context;
    let probed = false;
    for (const { binding, via } of this.#entries.values()) {
      if (binding.state !== 'pending' || !binding.at) continue;
      if (!(await sources.isLoaded(binding.at.real ?? binding.at.path))) continue;
      binding.state = 'bound';
      probed ||= via === 'probe';
    }
    // The file may have come in by a way that its probe didn't see.
    if (probed) await this.armProbes(true);
  }

  async update(breakpoints: Breakpoint[], client: DapClient | undefined): Promise<void> {
    await this.place(breakpoints);
    await this.armProbes();
    if (client) await this.#armDebugger(client);
    for (const entry of this.#entries.values()) {
      const way = this.#wayOf(entry);
      entry.armedVia = way === 'probe' && !this.#probesSent ? undefined : way;
    }
  }

  /** Finds their places, and arms nothing. */
  async place(breakpoints: Breakpoint[]): Promise<void> {
    for (const [id, { binding }] of this.#retriesAbsent ? this.#entries : [])
      if (binding.state === 'absent') this.#entries.delete(id);
    this.#retriesAbsent = false;
    const entries = new Map<string, Entry>();
    for (const breakpoint of breakpoints) {
      const known = this.#entries.get(breakpoint.id);
      const probed = this.context.debuggee.probes && breakpoint.action !== 'pause' && !('raised' in breakpoint.place);
      const fresh = async (): Promise<Entry> => ({
        breakpoint,
        binding: await bind(breakpoint, this.context),
        via: probed ? 'probe' : 'debugger',
      });
      entries.set(breakpoint.id, known?.breakpoint === breakpoint ? known : await fresh());
    }
    this.#entries = entries;
  }

  /** Takes everything out of the debugger, which a dialled one would keep after we leave. */
  async disarm(client: DapClient): Promise<void> {
    if (this.#sentTo !== client) return;
    for (const path of this.#sent.keys()) await client.ask('setBreakpoints', { source: { path }, breakpoints: [] }, 3);
    if (this.#raisedSent) await this.context.debuggee.debugger?.dialect.breakOnRaise(client, []);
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

  get #forDebugger(): Entry[] {
    return [...this.#entries.values()].filter(({ binding, via }) => isArmed(binding) && via === 'debugger');
  }

  #wayOf({ via, breakpoint }: Entry): Way {
    return this.#displacedBecause && this.context.debuggee.debugger && !breakpoint.record ? 'debugger' : via;
  }

  #placed(via: Way): Placed[] {
    return [...this.#entries.values()].flatMap((entry) =>
      this.#wayOf(entry) === via && 'at' in entry.binding && entry.binding.at
        ? [{ ...entry, ...entry.binding.at }]
        : [],
    );
  }

  #onRaise(): { breakpoint: Breakpoint; type: string }[] {
    return [...this.#entries.values()].flatMap(({ breakpoint, binding }) =>
      isArmed(binding) && 'raised' in breakpoint.place ? [{ breakpoint, type: breakpoint.place.raised }] : [],
    );
  }

  #amend(id: string, change: Partial<Entry>): void {
    const entry = this.#entries.get(id);
    if (entry) Object.assign(entry, change);
  }

  async armProbes(again = false): Promise<void> {
    const { debuggee, observe, runtime } = this.context;
    const placed = this.#displacedBecause ? [] : this.#placed('probe');
    const probes = placed.map(({ breakpoint, path, line, words, function: named }): ProbeSpec => {
      const { id, place, condition = '', action, limits, record } = breakpoint;
      return {
        ...limits,
        id,
        path,
        line,
        function: named,
        firstOf: 'anchor' in place && 'function' in place.anchor ? place.anchor.function : undefined,
        condition,
        expressions: expressionsOf(breakpoint, runtime),
        locals: action === 'capture',
        first: words,
        pure: observe,
        record,
      };
    });
    if (!debuggee.probes || (JSON.stringify(probes) === this.#probesSent && !again)) return;
    this.#probesSent = JSON.stringify(probes);
    this.#coverage = await debuggee.probes.set(probes).catch((error: unknown) => {
      this.#probesSent = '';
      throw error;
    });

    const unreached = placed.filter(({ breakpoint }) => {
      const { problem: cause, refusal } = this.#coverage[breakpoint.id] ?? {};
      return debuggee.debugger && !breakpoint.record && cause && !refusal;
    });
    for (const { breakpoint, binding } of unreached) {
      const { problem: cause = '', fix } = this.#coverage[breakpoint.id] ?? {};
      if ('notes' in binding) binding.notes.push(clip(cause, 400), this.#slower, ...(fix ? [fix] : []));
      this.#amend(breakpoint.id, { via: 'debugger' });
    }
    if (unreached.length) await this.armProbes();
  }

  get #slower(): string {
    return this.context.debuggee.debugger?.captureCost ?? SLOWER;
  }

  async #armDebugger(client: DapClient): Promise<void> {
    if (this.#sentTo !== client) [this.#sentTo, this.#sent, this.#raisedSent] = [client, new Map<string, string>(), ''];

    const byPath = groupBy(this.#placed('debugger'), ({ path }) => path);
    for (const path of new Set([...byPath.keys(), ...this.#sent.keys()]))
      await this.#armFile(client, path, byPath.get(path) ?? []);

    const types = this.#muted ? [] : [...new Set(this.#onRaise().map(({ type }) => type))];
    if (types.join() !== this.#raisedSent) await this.context.debuggee.debugger?.dialect.breakOnRaise(client, types);
    this.#raisedSent = types.join();
  }

  /** DAP takes one breakpoint a line, so those that share one go as "any of", and are told apart at the hit. */
  async #armFile(client: DapClient, path: string, entries: Placed[]): Promise<void> {
    const lines = [...groupBy(entries, ({ line }) => String(line)).values()];
    const breakpoints = lines.map((sharing) => {
      if (this.#muted) return { line: sharing[0].line, condition: '0 == 1' };
      return { line: sharing[0].line, condition: this.#conditionFor(sharing) };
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
        if (!('at' in binding) || !binding.at) continue;
        binding.notes.push(`The debugger moved it to line ${line}.`);
        binding.at = { ...binding.at, line };
      }
    });
    if (refused.size)
      await this.#armFile(
        client,
        path,
        entries.filter((entry) => !refused.has(entry)),
      );
  }

  #conditionFor(sharing: Placed[]): string | undefined {
    const conditions = sharing.map(({ breakpoint }) => breakpoint.condition ?? '');
    return sharing.length === 1 ? conditions[0] || undefined : this.context.debuggee.debugger?.anyOf?.(conditions);
  }

  #refusal({ breakpoint, line }: Placed, message: string): Binding {
    const explained = this.context.debuggee.debugger?.dialect.explainRefusal?.(message, breakpoint.condition);
    if (explained) return { state: 'rejected', problem: explained };
    const text = [
      `The file is mapped, but the debugger refused line ${line}: ${clip(message, 200).replace(/\.$/, '')}.`,
      ...this.context.debuggee.notes,
    ];
    return { state: 'rejected', problem: problem('breakpoint_rejected', text.join(' ')) };
  }
}
