import { z } from 'zod';
import { isDialled } from '../platforms/address.js';
import { selectorKey, selectorSchema } from '../platforms/index.js';

export const attachmentSchema = z.object({
  /** As the user wrote it. */
  target: z.string(),
  selector: selectorSchema,
  pid: z.number().optional(),
  workspace: z.string(),
  mappings: z.array(z.object({ local: z.string(), remote: z.string() })),
  debugFile: z.string().optional(),
  /** The user did not name its processes, so those that may be someone else's need their source in the workspace. */
  broad: z.boolean().optional(),
  mode: z.enum(['persistent', 'ephemeral']),
  observe: z.boolean(),
  maxPaused: z.number(),
  editorPort: z.number().optional(),
  /** The editor port is also offered on this port inside the container, which the user has published. */
  published: z.object({ host: z.string(), port: z.number(), outside: z.number() }).optional(),
  trace: z.boolean(),
});
export type Attachment = z.infer<typeof attachmentSchema>;

/** It means whatever runs there, and not programs that the user has in mind. */
export const isBroad = ({ kind }: Attachment['selector']): boolean => kind === 'project';

/** The same for every spelling of one target. Breakpoints store it. */
export const keyOf = ({ selector, pid }: Pick<Attachment, 'selector' | 'pid'>): string =>
  pid && !isDialled(selector) ? `${selectorKey(selector)} ${pid}` : selectorKey(selector);
