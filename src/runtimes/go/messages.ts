// What containers/prober says. It repeats what is in the target, so none of it is trusted.
import { z } from 'zod';
import { rawCallSchema } from '../recording.js';

const frame = z.object({ name: z.string(), path: z.string(), line: z.number() });
const framesSchema = z.array(frame);
const values = z.array(z.object({ name: z.string(), value: z.string() }));
const hit = { id: z.string(), thread: z.string(), frames: framesSchema, watches: values };

export const eventSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('capture'), ...hit, locals: values, moreLocals: z.number() }),
  z.object({
    event: z.literal('recording'),
    ...hit,
    call: rawCallSchema,
    ms: z.number(),
    spentMs: z.number(),
    isCut: z.boolean(),
  }),
  z.object({ event: z.literal('conditionFailed'), id: z.string(), error: z.string() }),
  z.object({ event: z.literal('tooCostly'), id: z.string(), percent: z.number() }),
]);

export const functionsSchema = z.array(frame.extend({ isAlsoInlined: z.boolean() }));

export const trialSchema = z.object({ problem: z.string().optional(), lacksRights: z.boolean().optional() });

export const coverageSchema = z.record(
  z.string(),
  z.object({
    problem: z.string().optional(),
    refusal: z.enum(['bad_expression', 'breakpoint_rejected']).optional(),
    note: z.string().optional(),
  }),
);

export const droppedSchema = z.record(z.string(), z.number());

export const stacksSchema = z.object({
  stacks: z
    .array(z.object({ name: z.string(), count: z.number(), frames: framesSchema }))
    .nullable()
    .transform((stacks) => stacks ?? []),
  unread: z.number().default(0),
});

export const outcomesSchema = z
  .array(z.union([z.object({ error: z.string() }), z.object({ value: z.string(), digest: z.string() })]))
  .nullable();
