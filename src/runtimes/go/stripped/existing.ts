// Debug files that exist already: one that the user names, and one that the binary does.
import { copyFile, readFile } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { sha256 } from '../../../base/bytes.js';
import { problem } from '../../../base/errors.js';
import { isFile, onDisk } from '../../../sources/disk.js';
import { buildOf } from '../binary.js';
import { download } from './download.js';
import { filesBelow } from './files.js';
import { checkFile } from './relinker.js';
import { said, type Found, type Search } from './search.js';

const MOST_NAMESAKES = 8;

const REBUILD =
  'Name the very file that was stripped, or what `objcopy --only-keep-debug` made of it. Without --debug-file, the debug information is made from the workspace.';

/** It is copied first, so that what is checked is what is used. */
export async function fromNamedFile(path: string, search: Search): Promise<Found> {
  const { process, entry, binary, store, folder, program } = search;
  const refused = (why: string): Found => ({
    missing: problem(
      'no_debug_info',
      `${process.exe} is stripped, and ${path} is not its debug file: ${why}.`,
      REBUILD,
    ),
  });
  if (!isFile(path)) return refused('it is gone');
  const file = join(folder, 'debug');
  await copyFile(onDisk(path), file);
  const { kind, reasons, dwarfBytes } = await checkFile(await program(), file, false, entry.toolchain);
  if (kind) return refused(said(reasons));
  return store.keep(sha256(`${binary} ${sha256(await readFile(file))}`), file, {
    dwarfBytes,
    origin: `taken from ${path}`,
  });
}

/** Looks where gdb does, and then in the workspace. Returns a sentence on why none would do, if none does. */
export async function fromDebugLink(search: Search): Promise<Found | string> {
  const { process, entry, binary, store, folder, program } = search;
  const name = buildOf(process)?.debugLink?.name;
  if (name === undefined) return '';
  const stored = await store.find(binary);
  if (stored) return stored;
  const { injector, workspace, toolchain } = entry;
  const file = join(folder, 'debug');
  const refusals: string[] = [];
  const attempt = async (where: string): Promise<Found | undefined> => {
    const { kind, reasons, dwarfBytes } = await checkFile(await program(), file, true, toolchain);
    if (kind) refusals.push(`${where} is not its debug file: ${said(reasons)}.`);
    return kind ? undefined : store.keep(binary, file, { dwarfBytes, origin: `taken from ${where}` });
  };

  const home = posix.dirname(process.exe);
  for (const parent of [home, posix.join(home, '.debug'), posix.join('/usr/lib/debug', home)]) {
    const path = posix.join(parent, name);
    if (path === process.exe || !(await download(injector, { pid: process.pid, path }, file))) continue;
    const found = await attempt(`${path} beside it`);
    if (found) return found;
  }
  for (const { path } of (await filesBelow([workspace.root], (other) => other === name)).slice(0, MOST_NAMESAKES)) {
    await copyFile(onDisk(path), file);
    const found = await attempt(path);
    if (found) return found;
  }
  return refusals[0] ?? `Its debug file, ${name}, is neither beside it nor in the workspace.`;
}
