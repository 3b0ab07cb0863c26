import { readdir, stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { ignore } from '../../../base/waiting.js';
import { isFile, onDisk } from '../../../sources/disk.js';
import { below, joined } from '../../../sources/paths.js';
import type { Checkout } from '../checkout.js';
import { modulesIn } from '../modules.js';

export interface ListedFile {
  path: string;
  size: number;
  changed: number;
}

// Reached when the workspace is a home folder or a whole disk.
const MAX_FOLDERS = 50_000;
const SKIPPED = ['.git', '.hg', '.svn', '.venv', 'node_modules'];

/** Also what is hidden or ignored: a build may embed any file, and a debug file is a build's output. */
export async function filesBelow(roots: string[], wanted: (name: string) => boolean): Promise<ListedFile[]> {
  const queue = [...new Set(roots)].filter((root) => !roots.some((other) => below(other, root)));
  const found: ListedFile[] = [];
  for (const [position, folder] of queue.entries()) {
    if (position >= MAX_FOLDERS) break;
    const entries = (await readdir(onDisk(folder), { withFileTypes: true }).catch(ignore)) ?? [];
    const folders = entries.filter((entry) => entry.isDirectory() && !SKIPPED.includes(entry.name));
    queue.push(...folders.map(({ name }) => joined(folder, name)));
    // The go command follows links to source files, and to nothing else.
    const files = entries.filter((entry) => entry.isFile() || (entry.isSymbolicLink() && entry.name.endsWith('.go')));
    found.push(...(await described(files.filter(({ name }) => wanted(name)).map(({ name }) => joined(folder, name)))));
  }
  return found;
}

async function described(paths: string[]): Promise<ListedFile[]> {
  const all = await Promise.all(
    paths.map(async (path) => {
      const info = await stat(onDisk(path)).catch(ignore);
      return info?.isFile() ? { path, size: info.size, changed: info.ctimeMs } : [];
    }),
  );
  return all.flat();
}

/** All that a build of a checkout may read, apart from the module cache. */
export async function filesOf({ module, work }: Checkout): Promise<ListedFile[]> {
  const own = [module, ...(work ? modulesIn(work).map(({ folder }) => folder) : [])];
  const replaced = own.flatMap((folder) => modulesIn(joined(folder, 'go.mod')).map((other) => other.folder));
  const vendored = work ? [joined(posix.dirname(work), 'vendor')] : [];
  const files = await filesBelow([...own, ...replaced, ...vendored], () => true);
  const workFiles = work ? [work, `${work}.sum`].filter(isFile) : [];
  return [...files, ...(await described(workFiles.filter((path) => !files.some((file) => file.path === path))))];
}
