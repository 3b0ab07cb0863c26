import { posix } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { catalogue } from '../../base/errors.js';
import { Loop } from '../../base/loop.js';
import { ignore } from '../../base/waiting.js';
import { copyOut } from '../../docker/archive.js';
import { namesOf, toContainer, type Container, type Details } from '../../docker/container.js';
import type { Endpoint } from '../../docker/endpoint.js';
import type { Engine } from '../../docker/engine.js';
import type { RemoteFiles } from '../../injector/injector.js';
import { digestOf } from '../../sources/disk.js';
import type { Toolchain } from '../../toolchain/toolchain.js';
import type { ContainerHost, Deadline } from '../platform.js';
import { admissionOn, hidesOrigin } from './admission.js';
import { moreProbeRights, startCompanion, startProbing } from './companion.js';
import { fromCompose } from './compose/index.js';
import { hostKey, type Engines } from './engines.js';
import { moreMemory, startInContainer } from './enter.js';
import { endingBy } from './events.js';
import type { Inspected } from './exec.js';
import { fromMounts } from './mounts.js';
import { policyObstacle } from './policy.js';
import type { DockerSelector } from './selector.js';

const ENDING_POLL_SECONDS = 0.5;
const FILES_COPIED = 60;

/** This also works once the container has stopped. */
function filesThrough(engine: () => Promise<Engine>, id: string): RemoteFiles {
  const known = new Map<string, Promise<Buffer | undefined>>();
  const copy = async (path: string): Promise<Buffer | undefined> => copyOut(await engine(), id, path, 4 << 20);
  const read = async (path: string): Promise<Buffer | undefined> => {
    if (!known.has(path) && posix.isAbsolute(path) && known.size <= FILES_COPIED)
      known.set(path, copy(path).catch(ignore));
    return known.get(path);
  };
  return {
    read,
    digests: async (paths) => (await Promise.all(paths.map(read))).map((content) => (content ? digestOf(content) : '')),
  };
}

function healthcheckOf(name: string, details: Details | undefined): Deadline[] {
  if (details?.unhealthyAfter === undefined) return [];
  const warning = `${name} has a healthcheck: a stop that blocks it makes it unhealthy within ${Math.round(details.unhealthyAfter)} s, and it may be restarted. Use --capture or --log, or a shorter DOCKPRY_LEASE.`;
  return [{ warning }];
}

export function hostFor(endpoint: Endpoint, container: Container, engines: Engines, tools: Toolchain): ContainerHost {
  const { id, name, state } = container;
  const key = hostKey(endpoint, id);
  const engine = (): Promise<Engine> => engines.get(endpoint);
  const toolchain = { ...tools, engine };
  const selector: DockerSelector = { kind: 'container', name, engines: [endpoint] };
  let details: Details | undefined;
  let polling: Loop | undefined;

  const inTurn = <T>(start: (target: Inspected) => Promise<T>): Promise<T> =>
    engines.queue(endpoint).add(async () => {
      const connected = await engine();
      details = await connected.details(container);
      return start({ engine: connected, container, details });
    });

  /** Podman sends no event when it begins to stop a container. */
  async function poll(isNeeded: () => boolean): Promise<void> {
    while (isNeeded()) {
      const connected = await engine().catch(ignore);
      if (connected && connected.about.product !== 'Podman') return;
      const listed = await connected?.list({ id: [id] }).catch(ignore);
      if (listed?.some((one) => toContainer(one).stopping))
        engines.events.emit(key, endingBy('Podman', 'its stop signal'));
      await sleep(ENDING_POLL_SECONDS * 1000);
    }
  }

  return {
    place: {
      key,
      name,
      aliases: namesOf(container),
      service: container.service ?? container.swarmService,
      origin: { name: endpoint.name, host: endpoint.host },
    },
    selector,
    state: state === 'running' || state === 'restarting' ? state : 'stopped',
    status: container.status,
    where: `in ${name}`,
    fixes: {
      memory: catalogue.low_memory,
      debuggerMemory: moreMemory(tools.settings),
      threads: 'Raise the limit with `docker update --pids-limit`, attach to one worker with --pid, or use --observe.',
      probes: moreProbeRights(tools.settings),
    },
    toolchain,
    enter: (need, known) => inTurn((target) => startInContainer(target, toolchain, need, known)),
    enterToProbe: (rights) => inTurn((target) => startProbing(target, toolchain, rights)),
    deadlines: () => healthcheckOf(name, details),
    onEvent(listener) {
      engines.events.on(key, listener);
      return () => engines.events.off(key, listener);
    },
    container: {
      listed: container,
      sourceHints: {
        mounts: () => fromMounts(container),
        builtFrom: (workspace, workdir, files) => fromCompose(container, workspace, workdir, files),
      },
      logs: async (tail) => (await engine()).logs(container, tail),
      workdir: async () => (await (await engine()).details(container)).workdir,
      files: () => filesThrough(engine, id),
      async archive(path) {
        const connected = await engine();
        const request = connected.docker.getContainer(id).getArchive({ path });
        return Readable.from(await connected.call(`read ${path}`, request), { objectMode: false });
      },
      enterBeside: () => inTurn((target) => startCompanion(target, toolchain)),
      whyDenied: () => details && policyObstacle(details, 'tracing'),
      async admission(port) {
        const connected = await engine();
        const admits = await admissionOn(connected, tools.settings);
        const isOpenToAll = container.ports.some(
          (one) => one.inside === port && one.published && !/^(?:127\.|::1$)/.test(one.host ?? ''),
        );
        const warning = `Whoever can reach this machine can use the editor port ${port} of ${name}, since ${connected.about.product} hides where connections come from. Publish it on 127.0.0.1.`;
        return isOpenToAll && hidesOrigin(admits) ? { admits, warning } : { admits };
      },
      pollForEnding(isNeeded) {
        polling ??= new Loop(() => poll(isNeeded));
        polling.wake();
      },
    },
  };
}
