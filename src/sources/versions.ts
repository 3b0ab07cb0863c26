import { ignore } from '../base/waiting.js';
import { matchingLine, sameText } from './stale.js';

const REMEMBERED = 1000;

/** For a file that was edited after the process loaded it: each line that still runs, with its number as it runs. */
export type MovedLines = (path: string) => Promise<[saved: number, running: number][] | undefined>;

/** One of a process's files. It may be older than the user's copy, and newer than the code that runs. */
export class Version {
  readonly #localLines = new Map<number, number | undefined>();
  /** The user's copy is different. */
  readonly stale: boolean;

  constructor(
    readonly text: string | undefined,
    private readonly local: string | undefined,
    private readonly moved?: [number, number][],
  ) {
    this.stale = text !== undefined && local !== undefined && !sameText(text, local);
  }

  /** The process runs an older one. */
  get edited(): boolean {
    return this.moved !== undefined;
  }

  /** From a line of `text`. Each of these is undefined where there is no certain match. */
  runningLine(line: number): number | undefined {
    return this.moved ? this.moved.find(([saved]) => saved === line)?.[1] : line;
  }

  textLine(running: number): number | undefined {
    return this.moved ? this.moved.find(([, line]) => line === running)?.[0] : running;
  }

  localLine(running: number): number | undefined {
    if (!this.#localLines.has(running)) {
      if (this.#localLines.size >= REMEMBERED) this.#localLines.clear();
      const line = this.textLine(running);
      this.#localLines.set(running, line && this.stale ? matchingLine(this.text ?? '', line, this.local ?? '') : line);
    }
    return this.#localLines.get(running);
  }

  caveat(name: string): string | undefined {
    if (this.edited) return `${name} was edited after the process loaded it, so the older code runs.`;
    return this.stale ? `${name} differs from the file that is running, so the image is stale.` : undefined;
  }
}

/** The files that have been looked at, so that their running lines can be given as the user's. */
export class Versions {
  /** Undefined for a file that is the same everywhere. */
  readonly #seen = new Map<string, Version | undefined>();

  constructor(
    private readonly texts: (remote: string) => Promise<{ text?: string; local?: string }>,
    private readonly movedLines?: MovedLines,
  ) {}

  async read(remote: string): Promise<Version> {
    const [{ text, local }, moved] = await Promise.all([this.texts(remote), this.movedLines?.(remote).catch(ignore)]);
    const version = new Version(text, local, moved);
    if (this.#seen.size >= REMEMBERED) this.#seen.clear();
    this.#seen.set(remote, version.stale || version.edited ? version : undefined);
    return version;
  }

  async readOnce(remote: string): Promise<void> {
    if (!this.#seen.has(remote)) await this.read(remote);
  }

  localLine(remote: string, line: number): number | undefined {
    const version = this.#seen.get(remote);
    return version ? version.localLine(line) : line;
  }
}
