import { join } from 'node:path';
import { codeOf, DockpryError, messageOf, problem, type Problem } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import type { Process } from '../../injector/messages.js';
import type { Entry } from '../runtime.js';
import { buildOf, hashOf } from './binary.js';
import { download } from './stripped/download.js';
import { fromDebugLink, fromNamedFile } from './stripped/existing.js';
import { fromCheckout } from './stripped/relink.js';
import type { Found, Search } from './stripped/search.js';
import { DebugStore } from './stripped/store.js';

/** An ELF file with DWARF and symbols, proved to belong to a binary. One that the user gave may hold no code. */
export interface DebugFile {
  name: string;
  content(): Promise<Buffer>;
}

/** With no `file`, the binary has its own DWARF. */
export type DebugInfo =
  { file?: DebugFile; dwarfBytes: number; notes: string[]; missing?: undefined } | { missing: Problem };

/** By binary, the search that began last. Replicas take turns, so all but the first find the result stored. */
const turns = new Map<string, Promise<unknown>>();

function inTurn<T>(binary: string, work: () => Promise<T>): Promise<T> {
  const result = (turns.get(binary) ?? Promise.resolve()).then(work);
  const turn: Promise<unknown> = result.catch(ignore).then(() => turns.get(binary) === turn && turns.delete(binary));
  turns.set(binary, turn);
  return result;
}

async function find(search: Search): Promise<Found> {
  if (search.entry.debugFile !== undefined) return fromNamedFile(search.entry.debugFile, search);
  const linked = await fromDebugLink(search);
  if (typeof linked !== 'string') return linked;
  const made = await fromCheckout(search);
  return made.missing ? { missing: { ...made.missing, message: `${made.missing.message} ${linked}`.trim() } } : made;
}

/** What each attach has proved, by binary. It then holds for a replica that starts after the user has edited a file. */
const proved = new WeakMap<object, Map<string, Found>>();

async function findOnce(process: Process, entry: Entry, binary: string): Promise<Found> {
  const { attach = entry } = entry;
  const known = proved.get(attach) ?? new Map<string, Found>();
  proved.set(attach, known);
  const found = known.get(binary) ?? (await findAnew(process, entry, binary));
  if (!found.missing) known.set(binary, found);
  return found;
}

function findAnew(process: Process, entry: Entry, binary: string): Promise<Found> {
  const store = new DebugStore(entry.toolchain.cache.folder);
  return store.withScratch((folder) => {
    const copy = async (): Promise<string> => {
      const path = join(folder, 'program');
      if ((await download(entry.injector, { pid: process.pid }, path)) === binary) return path;
      throw new DockpryError('process_gone', 'It has exited, or runs another program now.');
    };
    let copied: Promise<string> | undefined;
    return find({ process, entry, binary, store, folder, program: () => (copied ??= copy()) });
  });
}

/** Throws only if the process or the injector has gone. */
export async function debugInfoFor(process: Process, entry: Entry): Promise<DebugInfo> {
  const build = buildOf(process);
  if (build?.dwarf) {
    const notes =
      entry.debugFile === undefined ? [] : ['It has its own debug information, so the debug file is not used.'];
    return { dwarfBytes: build.dwarfBytes, notes };
  }
  try {
    const binary = await hashOf(process.pid, entry.injector);
    const found = await inTurn(binary, () => findOnce(process, entry, binary));
    if (found.missing) return { missing: { ...found.missing, message: printable(found.missing.message) } };
    return {
      file: { name: `debug-${found.sha256}`, content: found.content },
      dwarfBytes: found.dwarfBytes,
      notes: [`The binary is stripped. Its debug information was ${found.origin}, and is proved to match.`],
    };
  } catch (error) {
    if (codeOf(error) === 'process_gone' || !entry.injector.open) throw error;
    const message = `${process.exe} is stripped, and getting its debug information failed: ${messageOf(error)}`;
    return {
      missing: problem('no_debug_info', printable(message), error instanceof DockpryError ? error.fix : undefined),
    };
  }
}
