import { redact, redactValue } from '../base/redact.js';
import { clip, linesOf, printable } from '../base/text.js';
import type { NamedValue, RawFrame } from '../runtimes/runtime.js';
import type { Sources } from '../sources/sources.js';
import type { Frame } from './records.js';

export interface SourceLine {
  line: number;
  text: string;
}

/** The one way out for anything that a target says: redacted, printable, bounded, and with local paths. */
export class Presenter {
  constructor(
    private readonly sources: Sources,
    private readonly reveal: boolean,
  ) {}

  text(text: string, length = 1000): string {
    const bounded = clip(text, 2 * length);
    return clip(printable(this.reveal ? bounded : redact(bounded)), length);
  }

  value({ name, value }: NamedValue, length = 600): NamedValue {
    const bounded = clip(value, 2 * length);
    return {
      name: printable(clip(name, 4000)),
      value: clip(printable(this.reveal ? bounded : redactValue(name, bounded)), length),
    };
  }

  frames(frames: RawFrame[]): Frame[] {
    const files = new Map<string, Pick<Frame, 'file' | 'library'>>();
    return frames.map(({ name, path, line }) => {
      const known = files.get(path) ?? {
        file: printable(clip(this.sources.display(path), 1000)),
        library: this.sources.isLibrary(path),
      };
      files.set(path, known);
      return { function: printable(clip(name, 120)), line, ...known };
    });
  }

  /** The lines round a frame, from the source that really runs. */
  async source({ path, line }: RawFrame): Promise<SourceLine[]> {
    const first = Math.max(1, line - 2);
    const lines = linesOf((await this.sources.text(path)) ?? '').slice(first - 1, line + 1);
    // Code such as `token = fetch()` is no secret, so only quoted text is looked at.
    const quoted = /(?:[\w-]{1,80}["']?\s*[:=]+\s*)?(["']).*?\1/g;
    const hide = (text: string): string =>
      this.reveal ? text : text.replace(quoted, (part) => redact(part.replace(/\s*:=\s*/, ' = ')));
    return lines.some(Boolean)
      ? lines.map((text, index) => ({ line: first + index, text: clip(printable(hide(clip(text, 400))), 160) }))
      : [];
  }
}
