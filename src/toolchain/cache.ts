import { chmod, mkdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import writeFileAtomic from 'write-file-atomic';
import { sha256 } from '../base/bytes.js';
import { shipped } from '../base/package.js';
import { ignore } from '../base/waiting.js';
import type { Artifact, Workshop } from './artifact.js';

/** A file counts only if the checksum beside it agrees, so a damaged or half-written one is never used. */
async function readChecked(path: string): Promise<Buffer | undefined> {
  const [content, sum] = await Promise.all([readFile(path), readFile(`${path}.sha256`, 'utf8')]).catch(() => []);
  return content && sha256(content) === sum?.trim() ? content : undefined;
}

export class Cache {
  readonly #underWay = new Map<string, Promise<Buffer>>();

  constructor(readonly folder: string) {}

  /** An intact copy, from the cache or from those that came with the package. */
  async find(artifact: Artifact): Promise<{ path: string; content: Buffer } | undefined> {
    for (const path of [this.pathOf(artifact), shipped('prebuilt', artifact.file)]) {
      const content = await readChecked(path);
      if (content) return { path, content };
    }
    return undefined;
  }

  pathOf(artifact: Artifact): string {
    return join(this.folder, artifact.file);
  }

  /** The content, made first if need be. Callers in this and other processes share one making. */
  get(artifact: Artifact, workshop: Workshop, force = false): Promise<Buffer> {
    const work =
      this.#underWay.get(artifact.file) ??
      this.#obtain(artifact, workshop, force).finally(() => this.#underWay.delete(artifact.file));
    this.#underWay.set(artifact.file, work);
    return work;
  }

  /** The path of a program that can be started on this machine. */
  async runnable(artifact: Artifact, workshop: Workshop): Promise<string> {
    const content = await this.get(artifact, workshop);
    // The package's own copy may have lost its mode, or lie in a folder that isn't ours.
    const path = this.pathOf(artifact);
    if ((await this.find(artifact))?.path !== path) await this.store(artifact, content);
    await chmod(path, 0o755);
    return path;
  }

  async remove(artifact: Artifact): Promise<void> {
    for (const suffix of ['.sha256', '']) await rm(this.pathOf(artifact) + suffix, { force: true });
  }

  async store(artifact: Artifact, content: Buffer): Promise<void> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    await writeFileAtomic(this.pathOf(artifact), content, { mode: 0o755 });
    await writeFileAtomic(`${this.pathOf(artifact)}.sha256`, `${sha256(content)}\n`);
  }

  async #obtain(artifact: Artifact, workshop: Workshop, force: boolean): Promise<Buffer> {
    const existing = async (): Promise<Buffer | undefined> =>
      force ? undefined : (await this.find(artifact))?.content;
    const ready = await existing();
    if (ready) return ready;

    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const retries = { retries: 3600, factor: 1, minTimeout: 250 };
    const unlock = await lock(this.pathOf(artifact), { realpath: false, retries, onCompromised: ignore });
    try {
      const madeMeanwhile = await existing();
      if (madeMeanwhile) return madeMeanwhile;
      const copied = workshop.from === undefined ? undefined : await readChecked(join(workshop.from, artifact.file));
      const content = copied ?? (await artifact.make(workshop));
      await this.store(artifact, content);
      return content;
    } finally {
      await unlock().catch(ignore);
    }
  }
}
