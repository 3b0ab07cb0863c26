import { z } from 'zod';
import type { Container } from '../docker/container.js';
import { endpointSchema } from '../docker/endpoint.js';

const engines = z.array(endpointSchema);

/** What a target turned out to mean. Containers are matched by name or label, so recreated ones still fit. */
export const selectorSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('container'), name: z.string(), engines }),
  z.object({ kind: z.literal('service'), name: z.string(), project: z.string(), engines }),
  z.object({ kind: z.literal('project'), name: z.string(), engines }),
  z.object({ kind: z.literal('swarm'), name: z.string(), engines }),
  z.object({ kind: z.literal('local'), pid: z.number(), identity: z.string() }),
  /** The engine is only asked which container publishes the port, unless one is named. */
  z.object({
    kind: z.literal('dialled'),
    host: z.string(),
    port: z.number(),
    engine: endpointSchema.optional(),
    container: z.string().optional(),
  }),
]);
export type Selector = z.infer<typeof selectorSchema>;
export type DockerSelector = Extract<Selector, { engines: unknown }>;

export const attachmentSchema = z.object({
  /** As the user wrote it. */
  target: z.string(),
  selector: selectorSchema,
  pid: z.number().optional(),
  workspace: z.string(),
  mappings: z.array(z.object({ local: z.string(), remote: z.string() })),
  mode: z.enum(['persistent', 'ephemeral']),
  observe: z.boolean(),
  maxPaused: z.number(),
  editorPort: z.number().optional(),
  /** The editor port is also offered on this port inside the container, which the user has published. */
  published: z.object({ host: z.string(), port: z.number(), outside: z.number() }).optional(),
  trace: z.boolean(),
});
export type Attachment = z.infer<typeof attachmentSchema>;

export const addressOf = ({ host, port }: { host: string; port: number }): string =>
  `${host.includes(':') ? `[${host}]` : host}:${port}`;

/** The same for every spelling of one target. */
export function keyOf({ selector, pid }: Pick<Attachment, 'selector' | 'pid'>): string {
  if (selector.kind === 'dialled') return addressOf(selector);
  const place =
    selector.kind === 'local'
      ? [selector.pid]
      : [selector.engines[0]?.host, 'project' in selector && selector.project, selector.name];
  return [selector.kind, ...place, pid].filter(Boolean).join(' ');
}

export function selects(selector: DockerSelector, container: Container): boolean {
  switch (selector.kind) {
    case 'container':
      return container.name === selector.name;
    case 'service':
      return container.project === selector.project && container.service === selector.name;
    case 'project':
      return container.project === selector.name && !container.sidecar;
    case 'swarm':
      return container.swarmService === selector.name;
  }
}
