import { ignore } from '../base/waiting.js';
import type { Link } from './link.js';

export interface SentFile {
  /** It changes whenever the content would. */
  name: string;
  content(): Promise<Buffer>;
}

const PART_BYTES = 2 << 20;
/** An app that is rebuilt on every save has another debug file each time. */
const KEPT_FILES = 3;

/** What an injector holds in memory: programs, and the files that they read. Each is sent once. */
export class SentFiles {
  readonly #sent = new Map<string, Promise<void>>();
  /** Those that are not programs, with the one last used at the end. */
  #files: string[] = [];

  constructor(private readonly link: Link) {}

  async send(program: SentFile, file?: SentFile): Promise<void> {
    await this.#once(program);
    if (!file) return;
    this.#files = [...this.#files.filter((name) => name !== file.name), file.name];
    for (const name of this.#files.splice(0, this.#files.length - KEPT_FILES)) {
      const sending = this.#sent.get(name);
      this.#sent.delete(name);
      await sending?.then(() => this.link.request('unload', { name })).catch(ignore);
    }
    await this.#once(file);
  }

  forget(program: SentFile, file?: SentFile): void {
    this.#sent.delete(program.name);
    if (file) this.#sent.delete(file.name);
  }

  async #once(file: SentFile): Promise<void> {
    const sending = this.#sent.get(file.name) ?? this.#inParts(file);
    this.#sent.set(file.name, sending);
    await sending.catch((error: unknown) => {
      this.#sent.delete(file.name);
      throw error;
    });
  }

  async #inParts(file: SentFile): Promise<void> {
    const content = await file.content();
    for (let offset = 0; offset < content.length; offset += PART_BYTES) {
      const part = content.subarray(offset, offset + PART_BYTES);
      await this.link.request('load', { name: file.name, offset, size: content.length }, part, 300);
    }
  }
}
