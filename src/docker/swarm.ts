import { z } from 'zod';
import { ignore } from '../base/waiting.js';
import type { Engine } from './engine.js';

export interface SwarmNode {
  id: string;
  hostname: string;
  address: string;
}

const infoSchema = z.object({ Swarm: z.object({ NodeID: z.string(), ControlAvailable: z.boolean() }).optional() });
const nodesSchema = z.array(
  z.object({ ID: z.string(), Description: z.object({ Hostname: z.string() }), Status: z.object({ Addr: z.string() }) }),
);

const swarmOf = async (engine: Engine): Promise<z.infer<typeof infoSchema>['Swarm']> =>
  infoSchema.parse(await engine.call('describe itself', engine.docker.info())).Swarm;

export const nodeIdOf = async (engine: Engine): Promise<string | undefined> =>
  (await swarmOf(engine))?.NodeID || undefined;

/** The Swarm's nodes, each with whether it runs the service. Undefined unless this manager knows the service. */
export async function nodesFor(
  engine: Engine,
  service: string,
): Promise<(SwarmNode & { runsIt: boolean })[] | undefined> {
  if (!(await swarmOf(engine).catch(ignore))?.ControlAvailable) return undefined;
  const services = await engine.call('list services', engine.docker.listServices());
  const id = services.find(({ Spec }) => Spec?.Name === service)?.ID;
  if (!id) return undefined;
  const filters = { service: [id], 'desired-state': ['running'] };
  const tasks = z
    .array(z.object({ NodeID: z.string().optional() }))
    .parse(await engine.call('list tasks', engine.docker.listTasks({ filters })));
  return nodesSchema.parse(await engine.call('list nodes', engine.docker.listNodes())).map((node) => ({
    id: node.ID,
    hostname: node.Description.Hostname,
    address: node.Status.Addr,
    runsIt: tasks.some((task) => task.NodeID === node.ID),
  }));
}
