import { mkdir, mkdtemp, readdir, readFile, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { sha256 } from '../../../base/bytes.js';
import { DockpryError } from '../../../base/errors.js';
import { ignore } from '../../../base/waiting.js';

const MOST = { files: 20, bytes: 2 * 2 ** 30 };
const STALE_MS = 3 * 3600_000;

const aboutSchema = z.object({
  sha256: z.string(),
  dwarfBytes: z.number(),
  /** Goes on from "Its debug information was". */
  origin: z.string(),
});

export interface Stored extends z.infer<typeof aboutSchema> {
  content: () => Promise<Buffer>;
}

/** Proved debug files, each under a key that stands for its binary and for where it came from. Those that were used longest ago make room. */
export class DebugStore {
  readonly #folder: string;

  constructor(
    cache: string,
    private readonly most = MOST,
  ) {
    this.#folder = join(cache, 'go-debug');
  }

  /** One that is damaged is not found. */
  async find(key: string): Promise<Stored | undefined> {
    const path = join(this.#folder, `${key}.debug`);
    try {
      const about = aboutSchema.parse(JSON.parse(await readFile(`${path}.json`, 'utf8')));
      const content = async (): Promise<Buffer> => {
        const bytes = await readFile(path).catch(ignore);
        if (!bytes || sha256(bytes) !== about.sha256)
          throw new DockpryError(
            'no_debug_info',
            'Its debug information has left the cache.',
            'Detach, and attach again.',
          );
        await utimes(path, new Date(), new Date()).catch(ignore);
        return bytes;
      };
      await content();
      return { ...about, content };
    } catch {
      return undefined;
    }
  }

  /** Moves the file in. It must be in a folder from `withScratch`. */
  async keep(key: string, file: string, about: { dwarfBytes: number; origin: string }): Promise<Stored> {
    const path = join(this.#folder, `${key}.debug`);
    await writeFile(`${path}.json`, JSON.stringify({ ...about, sha256: sha256(await readFile(file)) }));
    await rename(file, path);
    const stored = await this.find(key);
    await this.#prune(`${key}.debug`);
    if (stored) return stored;
    throw new DockpryError(
      'no_debug_info',
      `Its debug information could not be kept in ${this.#folder}.`,
      'Attach again.',
    );
  }

  async withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const folder = await mkdtemp(join(this.#folder, 'scratch-'));
    try {
      return await work(folder);
    } finally {
      await rm(folder, { recursive: true, force: true, maxRetries: 5 }).catch(ignore);
    }
  }

  async #prune(newest: string): Promise<void> {
    const entries = await Promise.all(
      (await readdir(this.#folder)).map(async (name) => {
        const info = await stat(join(this.#folder, name)).catch(ignore);
        return { name, size: info?.size ?? 0, used: info?.mtimeMs ?? Date.now() };
      }),
    );
    // A service that was killed has left its scratch folder.
    const unwanted = entries
      .filter(({ name, used }) => name.startsWith('scratch-') && Date.now() - used > STALE_MS)
      .map(({ name }) => name);
    const files = entries.filter(({ name }) => name.endsWith('.debug')).sort((a, b) => b.used - a.used);
    let bytes = 0;
    for (const [index, { name, size }] of files.entries()) {
      bytes += size;
      if (name !== newest && (index >= this.most.files || bytes > this.most.bytes)) unwanted.push(name, `${name}.json`);
    }
    for (const name of unwanted) await rm(join(this.#folder, name), { recursive: true, force: true }).catch(ignore);
  }
}
