import { createHash } from 'node:crypto';
import { open } from 'node:fs/promises';
import { codeOf, DockpryError } from '../../../base/errors.js';
import type { Injector } from '../../../injector/injector.js';

export const MAX_PROGRAM_BYTES = 2 ** 30 - 1;

/**
 * Copies a file as a process sees it, or with no path the program that it runs, to this machine.
 * Returns its SHA-256, or undefined if it is missing.
 */
export async function download(
  injector: Injector,
  source: { pid: number; path?: string },
  destination: string,
): Promise<string | undefined> {
  const [file, hash] = [await open(destination, 'w', 0o600), createHash('sha256')];
  try {
    for (let offset = 0; offset <= MAX_PROGRAM_BYTES;) {
      const part = await injector.fetch('goPart', { ...source, offset });
      if (!part.length) return hash.digest('hex');
      await file.appendFile(part);
      hash.update(part);
      offset += part.length;
    }
    throw new DockpryError('over_limit', `${source.path ?? 'Its file'} is over 1 GB.`);
  } catch (error) {
    if (codeOf(error) === 'unknown_file') return undefined;
    throw error;
  } finally {
    await file.close();
  }
}
