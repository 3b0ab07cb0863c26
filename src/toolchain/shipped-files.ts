import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../base/bytes.js';
import { shipped } from '../base/package.js';

export interface ShippedFiles {
  files: Record<string, string>;
  /** Changes when any of them does. */
  digest: string;
}

/** The sources of a program in containers/. */
export function readShipped(folder: string, wanted: RegExp): ShippedFiles {
  const root = shipped('containers', folder);
  const names = readdirSync(root, { recursive: true, encoding: 'utf8' }).map((name) => name.replaceAll('\\', '/'));
  const files = Object.fromEntries(
    names
      .filter((name) => wanted.test(name))
      .sort()
      .map((name) => [name, readFileSync(join(root, name), 'utf8').replaceAll('\r\n', '\n')]),
  );
  return { files, digest: sha256(JSON.stringify(files)).slice(0, 12) };
}
