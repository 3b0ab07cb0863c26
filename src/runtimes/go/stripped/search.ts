import type { Problem } from '../../../base/errors.js';
import { clip, printable } from '../../../base/text.js';
import type { Process } from '../../../injector/messages.js';
import type { Entry } from '../../runtime.js';
import type { DebugStore, Stored } from './store.js';

/** One search for the debug information of a stripped binary. */
export interface Search {
  process: Process;
  entry: Entry;
  /** The SHA-256 of the binary. */
  binary: string;
  store: DebugStore;
  /** A scratch folder of the store's. */
  folder: string;
  /** Copies the binary into that folder, once, and gives its path. */
  program: () => Promise<string>;
}

export type Found = (Stored & { missing?: undefined }) | { missing: Problem };

/** Reasons quote the binary, and what the go command printed. */
export const said = (reasons: string[]): string =>
  reasons.map((reason) => printable(clip(reason, 300)).replace(/\.$/, '')).join('; ');
