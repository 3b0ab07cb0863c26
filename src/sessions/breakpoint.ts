import { z } from 'zod';
import { DockpryError } from '../base/errors.js';
import { recordOptionsSchema } from '../runtimes/recording.js';
import { anchorSchema } from '../sources/location.js';

export const captureDefaults = {
  perSecond: 20,
  total: 1000,
  sample: 1,
  seconds: 3600,
  maxCost: 10,
  depth: 3,
  size: 400,
};

/** What the user asked for. It is stored as it is, and replaced whole when it changes. */
export const breakpointSchema = z.object({
  id: z.string(),
  place: z.union([
    z.object({ file: z.string(), isLocal: z.boolean(), anchor: anchorSchema }),
    z.object({ raised: z.string() }),
    /** By the name that its language gives it. */
    z.object({ function: z.string() }),
  ]),
  action: z.enum(['pause', 'capture', 'log', 'record']),
  record: recordOptionsSchema.optional(),
  condition: z.string().optional(),
  /** It acts from this hit on, counted over all processes. */
  hits: z.number().optional(),
  log: z.string().optional(),
  watch: z.array(z.string()),
  target: z.string().optional(),
  limits: z.object({
    perSecond: z.number(),
    total: z.number(),
    sample: z.number(),
    seconds: z.number(),
    maxCost: z.number(),
    depth: z.number(),
    size: z.number(),
  }),
});

export type Breakpoint = z.infer<typeof breakpointSchema> & {
  /** The local file when the breakpoint was set, so that it follows its statement through edits. */
  snapshot?: string;
  /** An editor's hit condition, in place of `hits`. */
  counts?: (hit: number) => boolean;
};

const STRING = /^(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")/;

/** Splits `total {order.total}` into text and fields, in turn. `{{` and `}}` are braces. */
export function parseTemplate(template: string): string[] {
  const parts = [''];
  let depth = 0;
  for (let at = 0; at < template.length; at++) {
    let text = template.charAt(at);
    const escaped = depth === 0 && '{}'.includes(text) && template[at + 1] === text;
    // In a field, a brace in a string is text. After a colon a quote may be a fill character, as in {n:'>5}.
    const mayBeString = depth > 0 && `'"`.includes(text) && !/^[<>^=]/.test(template.charAt(at + 1));
    if (escaped) at++;
    else if (mayBeString) {
      text = STRING.exec(template.slice(at))?.[0] ?? text;
      at += text.length - 1;
    } else if ((text === '{' && ++depth === 1) || (text === '}' && depth > 0 && --depth === 0)) {
      parts.push('');
      continue;
    }
    parts.push(`${parts.pop()}${text}`);
  }
  if (depth > 0)
    throw new DockpryError('bad_expression', 'The log template has a { that is never closed.', 'Write {{ for a brace.');
  return parts;
}
