import { z } from 'zod';
import { DockpryError } from '../base/errors.js';
import { limits } from '../base/limits.js';
import { some } from '../base/text.js';
import { breakpointSchema, type Breakpoint } from '../sessions/breakpoint.js';

export const storedBreakpointSchema = z.object({
  breakpoint: breakpointSchema,
  enabled: z.boolean(),
  /** Why it turned itself off. */
  offBecause: z.string().optional(),
  /** When it was last enabled. Its expiry counts from here. */
  since: z.number(),
  /** The attachments in which it has found its file. */
  usedBy: z.array(z.string()),
});

export interface Standing extends z.infer<typeof storedBreakpointSchema> {
  breakpoint: Breakpoint;
  /** An editor's breakpoint holds only for that editor's attachment, and is not stored. */
  editor?: string;
  hits: number;
  captured: number;
  dropped: number;
  /** The first error that its condition raised. */
  complaint?: string;
}

interface Meter {
  expiry?: NodeJS.Timeout;
  tokens: number;
  refilled: number;
  passes: number;
  spent: number;
  judged: number;
}

/** A capture's share of the time is judged each time it has held the app for this long. */
const COST_WINDOW_MS = 1000;

/** The wanted breakpoints, with their counts and limits over the whole fleet. */
export class Breakpoints {
  readonly #all = new Map<string, Standing>();
  readonly #meters = new Map<string, Meter>();
  lastId = 0;

  constructor(
    private readonly onChange: () => void,
    private readonly notice: (id: string, text: string) => void,
  ) {}

  get list(): Standing[] {
    return [...this.#all.values()];
  }

  find(id: string): Standing | undefined {
    return this.#all.get(id);
  }

  get(id: string): Standing {
    const found = this.#all.get(/^\d+$/.test(id) ? `b${id}` : id);
    if (found) return found;
    const known = this.#all.size ? `There are ${some([...this.#all.keys()])}.` : 'None is set.';
    throw new DockpryError('unknown_breakpoint', `There is no breakpoint ${id}. ${known}`);
  }

  add(wanted: Omit<Breakpoint, 'id'>, editor?: string): Standing {
    if (this.#all.size >= limits.breakpoints) {
      throw new DockpryError('over_limit', `There are already ${limits.breakpoints} breakpoints.`, 'Clear some first.');
    }
    const breakpoint = { ...wanted, id: `b${++this.lastId}` };
    return this.restore({ breakpoint, enabled: true, since: Date.now(), usedBy: [] }, editor);
  }

  restore(stored: z.infer<typeof storedBreakpointSchema>, editor?: string): Standing {
    const standing = { ...stored, editor, hits: 0, captured: 0, dropped: 0 };
    this.#all.set(stored.breakpoint.id, standing);
    this.#restart(standing);
    return standing;
  }

  /** Enabling starts its limits afresh, and has it bound anew. */
  enable(standing: Standing): void {
    const breakpoint = { ...standing.breakpoint };
    Object.assign(standing, {
      breakpoint,
      enabled: true,
      offBecause: undefined,
      complaint: undefined,
      since: Date.now(),
      captured: 0,
    });
    this.#restart(standing);
  }

  disable(standing: Standing, because?: string): void {
    if (!standing.enabled) return;
    Object.assign(standing, { enabled: false, offBecause: because });
    if (because) this.notice(standing.breakpoint.id, `turned itself off: ${because}`);
    this.#restart(standing);
  }

  remove({ breakpoint: { id } }: Standing): void {
    clearTimeout(this.#meters.get(id)?.expiry);
    this.#meters.delete(id);
    this.#all.delete(id);
    this.onChange();
  }

  hit(id: string): boolean {
    const standing = this.#all.get(id);
    if (standing && !standing.enabled && standing.offBecause) standing.dropped++;
    if (!standing?.enabled) return false;
    const { hits = 1, counts = (hit) => hit >= hits } = standing.breakpoint;
    return counts(++standing.hits);
  }

  /** `sampled` says that a probe has already done the sampling. */
  admit(id: string, sampled: boolean): boolean {
    const [standing, meter] = [this.#all.get(id), this.#meters.get(id)];
    if (!standing || !meter) return false;
    const {
      action,
      limits: { perSecond, sample, total },
    } = standing.breakpoint;
    const now = Date.now();
    meter.tokens = Math.min(perSecond, meter.tokens + ((now - meter.refilled) / 1000) * perSecond);
    meter.refilled = now;
    if ((!sampled && meter.passes++ % sample) || meter.tokens < 1) return (standing.dropped++, false);
    meter.tokens--;
    if (++standing.captured >= total && action !== 'pause')
      this.disable(standing, `it reached its limit of ${total} captures`);
    return true;
  }

  spent(id: string, milliseconds: number): void {
    const meter = this.#meters.get(id);
    if (!meter || (meter.spent += milliseconds) < COST_WINDOW_MS) return;
    const percent = Math.min(100, (100 * meter.spent) / (Date.now() - meter.judged));
    [meter.spent, meter.judged] = [0, Date.now()];
    if (percent > (this.#all.get(id)?.breakpoint.limits.maxCost ?? 100)) this.tooCostly(id, percent);
  }

  tooCostly(id: string, percent: number): void {
    const standing = this.#all.get(id);
    if (standing)
      this.disable(
        standing,
        `it took ${Math.round(percent)}% of the time, over its max_cost of ${standing.breakpoint.limits.maxCost}%`,
      );
  }

  conditionFailed(id: string, error: string): void {
    const standing = this.#all.get(id);
    if (!standing || standing.complaint) return;
    standing.complaint = `Its condition fails, and such hits are passed over: ${error}`;
    this.notice(id, standing.complaint);
  }

  #restart(standing: Standing): void {
    const {
      id,
      action,
      limits: { perSecond, seconds },
    } = standing.breakpoint;
    clearTimeout(this.#meters.get(id)?.expiry);
    const expire = (): void => this.disable(standing, `it expired after ${seconds} s`);
    const expiry =
      standing.enabled && action !== 'pause'
        ? setTimeout(expire, standing.since + seconds * 1000 - Date.now()).unref()
        : undefined;
    this.#meters.set(id, { expiry, tokens: perSecond, refilled: Date.now(), passes: 0, spent: 0, judged: Date.now() });
    this.onChange();
  }
}
