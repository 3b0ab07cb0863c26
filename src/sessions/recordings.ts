import { log } from '../base/log.js';
import { linesOf } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import type { Recorded } from '../runtimes/debuggee.js';
import type { Breakpoint } from './breakpoint.js';
import type { SessionContext } from './context.js';
import { fold, type Row } from './fold.js';
import { placeOf, type Step } from './records.js';
import { CUT_MARK } from './values.js';

/** A long recording keeps its first and last rows. */
const KEPT = { first: 250, last: 100 };
/** A line's own time is given from this share of the call's on. */
const NOTABLE = 0.2;
const NOTED_MS = 20;
const SOURCE_KEPT_MS = 5000;

/** A file's text by the lines that run. */
type LineReader = (line: number) => string;

const rounded = (ms: number): number => Number(ms.toPrecision(ms < 10 ? 2 : 4));

/** Turns recorded calls into events, in the order in which they ended. */
export class Recordings {
  #last = Promise.resolve();
  readonly #sources = new Map<string, Promise<LineReader>>();

  constructor(private readonly context: SessionContext) {}

  add(breakpoint: Breakpoint, recorded: Recorded): void {
    this.#last = this.#last
      .then(() => this.#record(breakpoint, recorded))
      .catch((error: unknown) => {
        log.warn({ err: error }, 'a recording could not be read');
        this.context.owner.counts.dropped(breakpoint.id, 1);
      });
  }

  settled(): Promise<void> {
    return this.#last;
  }

  async #record(
    { id, limits, record }: Breakpoint,
    { call, ms, spentMs, isCut, watches, frames, thread }: Recorded,
  ): Promise<void> {
    const { presenter, owner } = this.context;
    const length = limits.size + CUT_MARK;
    const show = (name: string, value: string): string => presenter.value({ name, value }, length).value;
    const all = fold(call, show, Boolean(record?.slower));
    const leftOut = all.length - KEPT.first - KEPT.last;
    const rows = leftOut > 0 ? [...all.slice(0, KEPT.first), ...all.slice(-KEPT.last)] : all;
    const steps = await this.#withSource(rows, ms);
    const notes = [
      call.returned === undefined && call.raised === undefined && 'It had not ended when dockpry stopped following it.',
      isCut && 'It ran more than a recording follows, so later lines and turns are missing.',
      spentMs > NOTED_MS && spentMs > ms / 10 && `Recording it took another ${Math.round(spentMs)} ms.`,
      leftOut > 0 && `${leftOut} rows after the first ${KEPT.first} are left out.`,
    ];
    owner.record({
      kind: 'recording',
      breakpoint: id,
      ...placeOf(presenter.frames([call])[0]),
      thread: thread && presenter.text(thread, 80),
      locals: presenter.values(call.locals, length),
      size: limits.size,
      watches: watches.map((watch) => presenter.value(watch, length)),
      stack: presenter.frames([call, ...frames]),
      steps,
      returned: call.returned === undefined ? undefined : show(call.name, call.returned),
      raised: call.raised === undefined ? undefined : presenter.text(call.raised, length),
      ms: rounded(ms),
      text: notes.filter(Boolean).join(' ') || undefined,
    });
  }

  async #withSource(rows: Row[], totalMs: number): Promise<Step[]> {
    const { presenter } = this.context;
    const paths = [...new Set(rows.map(({ path }) => path))];
    const readers = new Map(await Promise.all(paths.map(async (path) => [path, await this.#reader(path)] as const)));
    const frames = presenter.frames(rows.map(({ path, line, function: name = '' }) => ({ path, line, name })));
    // By depth, how far the first line of the call that is being shown is indented.
    const margins: number[] = [];
    return rows.map(({ path, ms = 0, ...row }, index) => {
      const text = readers.get(path)?.(row.line) ?? '';
      const indent = text.length - text.trimStart().length;
      if (row.function !== undefined || margins[row.depth] === undefined) margins[row.depth] = indent;
      const { file = path, line = row.line, function: name } = frames[index] ?? {};
      return {
        ...row,
        file,
        line,
        function: name || undefined,
        source: presenter.sourceLine(text.slice(Math.min(indent, margins[row.depth] ?? 0))),
        changed: row.changed.map(({ name: variable, value }) => ({ name: presenter.text(variable, 200), value })),
        arguments: row.arguments?.map(({ name: variable, value }) => ({ name: presenter.text(variable, 200), value })),
        ms: ms >= NOTABLE * totalMs && ms > 0 ? rounded(ms) : undefined,
      };
    });
  }

  #reader(path: string): Promise<LineReader> {
    const read = async (): Promise<LineReader> => {
      setTimeout(() => this.#sources.delete(path), SOURCE_KEPT_MS).unref();
      const version = await this.context.sources.versions.read(path).catch(ignore);
      const lines = linesOf(version?.text ?? '');
      return (running) => {
        const at = version?.textLine(running) ?? Infinity;
        const text = lines[at - 1]?.trimEnd() ?? '';
        // A line that only opens a bracket says little without the next.
        return (this.context.runtime.syntax.hasBraceBlocks ? /[([]$/ : /[([{]$/).test(text)
          ? `${text}${lines[at]?.trim() ?? ''} …`
          : text;
      };
    };
    const reader = this.#sources.get(path) ?? read();
    this.#sources.set(path, reader);
    return reader;
  }
}
