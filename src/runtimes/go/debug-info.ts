import { problem, type Problem } from '../../base/errors.js';
import type { Process } from '../../injector/messages.js';
import type { Entry } from '../runtime.js';
import { buildOf } from './binary.js';

/** A whole ELF file with DWARF and symbols, proved to belong to a binary. */
export interface DebugFile {
  name: string;
  content(): Promise<Buffer>;
}

/** With no `file`, the binary has its own DWARF. */
export type DebugInfo =
  { file?: DebugFile; dwarfBytes: number; notes: string[]; missing?: undefined } | { missing: Problem };

export function debugInfoFor(process: Process, _entry: Entry): Promise<DebugInfo> {
  const build = buildOf(process);
  if (build?.dwarf) return Promise.resolve({ dwarfBytes: build.dwarfBytes, notes: [] });
  return Promise.resolve({ missing: problem('no_debug_info', `${process.exe} has no debug information (DWARF).`) });
}
