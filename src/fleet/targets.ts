import { lookup } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import { DockpryError } from '../base/errors.js';
import { matchesAny, type Environment, type Settings } from '../base/settings.js';
import { clip, didYouMean, nearest, some } from '../base/text.js';
import { ignore } from '../base/waiting.js';
import { namesOf, type Container } from '../docker/container.js';
import { allContexts, findEndpoint, type Endpoint } from '../docker/endpoint.js';
import type { Engine } from '../docker/engine.js';
import { nodeIdOf, nodesFor } from '../docker/swarm.js';
import { selects, type DockerSelector, type Selector } from './attachment.js';
import type { Engines } from './engines.js';

export interface Lookup {
  engines: Engines;
  settings: Settings;
  /** The caller's Docker variables. */
  env: Environment;
}

export interface Resolved {
  selector: Selector;
  pid?: number;
  notes: string[];
}

export const isAllowed = ({ allow }: Settings, names: (string | undefined)[]): boolean =>
  !allow.length || matchesAny(allow, names);

function requireAllowed(settings: Settings, target: string, names: (string | undefined)[]): void {
  if (!isAllowed(settings, names))
    throw new DockpryError(
      'target_not_allowed',
      `This service may only touch ${some(settings.allow)}, and not ${target}.`,
    );
}

/** Every spelling of this machine is "localhost", and a name is its address. */
export async function parseAddress(target: string): Promise<{ host: string; port: number } | undefined> {
  const [, written, digits] = /^(?:tcp:\/\/)?(\[[\da-f:.]+\]|[\w.-]*):(\d+)$/i.exec(target) ?? [];
  if (written === undefined || written === 'pid') return undefined;
  const port = Number(digits);
  if (port < 1 || port > 65535)
    throw new DockpryError('bad_arguments', `${digits} is not a port.`, 'Ports go from 1 to 65535.');
  const name = written.replace(/^\[|\]$|\.$/g, '').toLowerCase() || 'localhost';
  const address = name === 'localhost' ? name : ((await lookup(name).catch(ignore))?.address ?? name);
  return { host: /^(?:(?:::ffff:)?127\.0\.0\.1|0\.0\.0\.0|[0:]*:1?)$/.test(address) ? 'localhost' : address, port };
}

/** Tells a local process from any later one with its pid: the boot and its start time. '' if it is gone. */
export function localIdentity(pid: number): string {
  try {
    const start = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ')[19];
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${start}`;
  } catch {
    return '';
  }
}

/** How well a hint fits: 0 for not at all. */
export function fit(hint: string, container: Container): number {
  const wanted = hint.toLowerCase();
  const names = namesOf(container).map((name) => name.toLowerCase());
  if (names.includes(wanted) || (wanted.length >= 4 && container.id.startsWith(wanted))) return 3;
  if (names.some((name) => name.includes(wanted))) return 2;
  return Number(container.image.toLowerCase().includes(wanted));
}

function meanings(name: string, all: Container[], engines: Endpoint[]): DockerSelector[] {
  const one = (container: Container): DockerSelector => ({ kind: 'container', name: container.name, engines });
  const whole = (container: Container): DockerSelector => {
    const { project, service, swarmService } = container;
    if (swarmService) return { kind: 'swarm', name: swarmService, engines };
    return project && service ? { kind: 'service', name: service, project, engines } : one(container);
  };
  const ways: DockerSelector[][] = [
    all.filter((container) => container.name === name).map(one),
    all
      .filter(({ project, service, swarmService }) => [service, swarmService, `${project}/${service}`].includes(name))
      .map(whole),
    all.filter(({ project }) => project === name).map(() => ({ kind: 'project', name, engines })),
    all.filter(({ id }) => name.length >= 4 && id.startsWith(name)).map(one),
  ];
  const found = ways.find((selectors) => selectors.length) ?? [];
  return [...new Map(found.map((selector) => [JSON.stringify(selector), selector])).values()];
}

/** The engines of all the Swarm's nodes that a context reaches, and a note for each that runs the service without one. */
async function spreadOverSwarm(name: string, engine: Engine, { engines, env }: Lookup): Promise<Resolved | undefined> {
  const nodes = await nodesFor(engine, name);
  if (!nodes) return undefined;
  const others = nodes.length > 1 ? allContexts(env).filter(({ host }) => host !== engine.endpoint.host) : [];
  const reached = await Promise.all(
    [engine.endpoint, ...others].map(async (endpoint) => ({
      endpoint,
      id: await engines.get(endpoint).then(nodeIdOf).catch(ignore),
    })),
  );
  const members = reached.filter(
    ({ id }, index) => nodes.some((node) => node.id === id) && reached.findIndex((other) => other.id === id) === index,
  );
  const notes = nodes
    .filter((node) => node.runsIt && !members.some(({ id }) => id === node.id))
    .map(
      ({ hostname, address }) =>
        `Node ${hostname} runs ${name} too, but no context reaches it. Run \`docker context create ${hostname} --docker host=ssh://${address}\`, then attach again.`,
    );
  return { selector: { kind: 'swarm', name, engines: members.map(({ endpoint }) => endpoint) }, notes };
}

export function splitContext(target: string, env: Environment): { name: string; endpoint: Endpoint } {
  const [name = '', context] = target.split(/@(.*)/s);
  return { name, endpoint: findEndpoint(env, context) };
}

async function resolveInDocker(target: string, lookups: Lookup, stoppedToo: boolean): Promise<Resolved> {
  const { name: whole, endpoint } = splitContext(target, lookups.env);
  const [, name = whole, pid] = /^(.+)\/(\d+)$/.exec(whole) ?? [];
  const engine = await lookups.engines.get(endpoint);
  const all = await engine.containers();
  const running = all.filter(({ state }) => state === 'running');
  const allowed = (list: Container[]): Container[] =>
    list.filter((container) => isAllowed(lookups.settings, namesOf(container)));
  const found =
    [allowed(running), running, all].map((list) => meanings(name, list, [endpoint])).find((list) => list.length) ?? [];
  const [selector] = found;

  const swarm = !selector || selector.kind === 'swarm' ? await spreadOverSwarm(name, engine, lookups) : undefined;
  if (swarm) return (requireAllowed(lookups.settings, name, [name]), swarm);
  if (!selector) {
    const hinted = allowed(running)
      .filter((container) => fit(name, container) > 0)
      .map((container) => container.name);
    const close = [...new Set([...nearest(name, allowed(running).flatMap(namesOf)), ...hinted])].slice(0, 3);
    throw new DockpryError(
      'unknown_target',
      `No container, service or project is called "${clip(name, 100)}".${didYouMean(close)}`,
    );
  }
  if (found.length > 1) {
    const names = found.map((option) => ('project' in option ? `${option.project}/${option.name}` : option.name));
    throw new DockpryError('ambiguous_target', `"${name}" could be ${some(names)}.`);
  }
  const members = all.filter((container) => selects(selector, container));
  requireAllowed(lookups.settings, name, members.flatMap(namesOf));
  if (!stoppedToo && !members.some(({ state }) => state === 'running' || state === 'restarting')) {
    const paused = members[0]?.state === 'paused';
    throw new DockpryError(
      'target_stopped',
      `${name} is not running: ${members[0]?.status}.`,
      paused ? 'Run `docker unpause` first.' : undefined,
    );
  }
  return { selector, pid: pid ? Number(pid) : undefined, notes: [] };
}

export async function resolveTarget(target: string, lookups: Lookup, stoppedToo = false): Promise<Resolved> {
  if (target.startsWith('pid:')) {
    const pid = Number(target.slice(4));
    if (!Number.isSafeInteger(pid) || pid < 1)
      throw new DockpryError('bad_arguments', `"${target}" names no process.`, 'Write pid:1234.');
    requireAllowed(lookups.settings, target, [target]);
    return { selector: { kind: 'local', pid, identity: localIdentity(pid) }, notes: [] };
  }
  const address = await parseAddress(target);
  if (!address) return resolveInDocker(target, lookups, stoppedToo);
  requireAllowed(lookups.settings, target, [target, `${address.host}:${address.port}`]);
  const engine = await Promise.resolve()
    .then(() => findEndpoint(lookups.env))
    .catch(ignore);
  return { selector: { kind: 'dialled', ...address, engine }, notes: [] };
}

/** The containers that a target means now, running ones first. */
export async function containersOf(
  target: string,
  lookups: Lookup,
): Promise<{ engine: Engine; container: Container }[]> {
  const { selector } = await resolveTarget(target, lookups, true);
  if (!('engines' in selector))
    throw new DockpryError('bad_arguments', `${target} is not a container, service or project.`);
  const lists = selector.engines.map(async (endpoint) => {
    const engine = await lookups.engines.get(endpoint);
    return (await engine.containers())
      .filter((container) => selects(selector, container) && isAllowed(lookups.settings, namesOf(container)))
      .map((container) => ({ engine, container }));
  });
  const all = (await Promise.all(lists)).flat().sort((a, b) => a.container.name.localeCompare(b.container.name));
  const running = all.filter(({ container }) => container.state === 'running');
  return running.length ? running : all;
}
