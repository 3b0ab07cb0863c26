import type { Dirent } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { posix } from 'node:path';
import ignoreRules, { type Ignore } from 'ignore';
import { onDisk, readText, real } from './disk.js';
import { below, canonical, joined } from './paths.js';

const NEVER_SOURCE = new Set(['node_modules', '__pycache__', 'site-packages']);
// Reached when the workspace is a home folder or a whole disk.
const MAX_FOLDERS = 50_000;

interface Rules {
  folder: string;
  rules: Ignore;
}

/** The user's source files by name, found without reading hidden, ignored or environment folders. */
export class Workspace {
  readonly root: string;
  #index: Promise<Map<string, string[]>> | undefined;
  #indexed = 0;

  /** `spelled` is the folder as the client wrote it. */
  constructor(
    readonly spelled: string,
    private readonly wanted: RegExp,
  ) {
    this.root = real(canonical(spelled));
  }

  /** Lets the next look see new files. Workers that start together still share one walk. */
  expire(): void {
    if (Date.now() - this.#indexed > 1000) this.#index = undefined;
  }

  index(): Promise<Map<string, string[]>> {
    return (this.#index ??= this.#walk());
  }

  async named(name: string): Promise<string[]> {
    return (await this.index()).get(name.normalize()) ?? [];
  }

  async #walk(): Promise<Map<string, string[]>> {
    this.#indexed = Infinity;
    const index = new Map<string, string[]>();
    let folders = 0;

    const visit = async (folder: string, inherited: Rules[]): Promise<void> => {
      if (++folders > MAX_FOLDERS) return;
      const entries = await readdir(onDisk(folder), { withFileTypes: true }).catch((): Dirent[] => []);
      if (folder !== this.root && entries.some(({ name }) => name === 'pyvenv.cfg')) return;
      const own = entries.some(({ name }) => name === '.gitignore') && readText(joined(folder, '.gitignore'));
      const rules = own ? [...inherited, { folder, rules: ignoreRules().add(own) }] : inherited;

      const inner: string[] = [];
      for (const entry of entries) {
        if (entry.isDirectory()) inner.push(entry.name);
        else if (entry.isFile() && this.wanted.test(entry.name)) {
          const name = entry.name.normalize();
          if (!index.get(name)?.push(joined(folder, entry.name))) index.set(name, [joined(folder, entry.name)]);
        }
      }
      const kept = inner.map((name) => joined(folder, name)).filter((path) => !isSkipped(path, rules));
      await Promise.all(kept.map((path) => visit(path, rules)));
    };

    await visit(this.root, []);
    for (const paths of index.values()) paths.sort();
    this.#indexed = Date.now();
    return index;
  }
}

function isSkipped(path: string, all: Rules[]): boolean {
  const name = posix.basename(path);
  if (name.startsWith('.') || NEVER_SOURCE.has(name) || path === '/proc' || path === '/sys') return true;
  return all.some(({ folder, rules }) => rules.ignores(`${below(folder, path)}/`));
}
