import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { z } from 'zod';
import { log } from '../base/log.js';
import { decode } from '../base/text.js';
import { attachmentSchema } from '../fleet/attachment.js';
import { storedBreakpointSchema } from '../fleet/breakpoints.js';
import type { Fleet } from '../fleet/fleet.js';

/** Format 2 added breakpoints that record. Format 3 added debug files, broad attachments and places by function. */
const FORMAT = 3;

const stateSchema = z.object({
  format: z.literal([1, 2, FORMAT]),
  attachments: z.array(attachmentSchema),
  breakpoints: z.array(storedBreakpointSchema),
  lastBreakpoint: z.number(),
});
export type State = z.infer<typeof stateSchema>;

/** An older release skipped kinds of process that are entered now, so whoever attached did not ask for those. */
const upgraded = (state: State): State =>
  state.format >= 3 ? state : { ...state, attachments: state.attachments.map((one) => ({ ...one, broad: true })) };

const fileIn = (home: string): string => join(home, 'state.json');

/** What the last service wanted. A file that can't be read is put aside, never overwritten. */
export function loadState(home: string): { state?: State; notice?: string } {
  const file = fileIn(home);
  if (!existsSync(file)) return {};
  let cause = 'is damaged';
  try {
    const stored: unknown = JSON.parse(decode(readFileSync(file)));
    if (z.object({ format: z.number().gt(FORMAT) }).safeParse(stored).success) cause = 'was written by a newer dockpry';
    return { state: upgraded(stateSchema.parse(stored)) };
  } catch {
    const aside = `${file}.unreadable-${Date.now()}`;
    renameSync(file, aside);
    return { notice: `The stored state ${cause}, so nothing was restored. It was put aside as ${aside}.` };
  }
}

export function saveState({ attachments, breakpoints, settings }: Fleet): void {
  // Parsing leaves out what lasts only as long as this service.
  const state = stateSchema.parse({
    format: FORMAT,
    attachments: [...attachments.values()],
    breakpoints: breakpoints.list.filter(({ editor }) => editor === undefined),
    lastBreakpoint: breakpoints.lastId,
  });
  try {
    writeFileAtomic.sync(fileIn(settings.home), `${JSON.stringify(state, null, 2)}\n`, { mode: 0o600 });
  } catch (error) {
    log.error({ err: error }, 'the state could not be stored');
  }
}
