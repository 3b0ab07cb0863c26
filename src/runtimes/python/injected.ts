import type { Duplex } from 'node:stream';
import PQueue from 'p-queue';
import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { deadline, deferred, ignore, unlessAborted } from '../../base/waiting.js';
import { DapClient } from '../../dap/client.js';
import { attach, initialize } from '../../dap/handshake.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { Debuggee, Debugger } from '../debuggee.js';
import type { Entry } from '../runtime.js';
import { AgentClient } from './agent.js';
import { debugpyArtifact, debugpyVersionFor, readBundle } from './debugpy.js';
import { ATTACH_ARGUMENTS, dialect } from './dialect.js';
import { toFacts } from './facts.js';
import { callersAt, forksOf } from './forks.js';
import { interpreterOf, runScript } from './interpreter.js';
import { reachSchema } from './messages.js';
import { injectionScript } from './script.js';
import { EXPRESSION_PATIENCE, valuesOver } from './values.js';
import { isUntested, untestedNote } from './versions.js';

/** Python needs no workspace to be entered, and `setup check` has none. */
type Means = Omit<Entry, 'workspace'>;

const GIL_SECONDS = 10;

interface Shared {
  /** pydevd as the first worker compiled it. Never shared beyond one container, user and interpreter. */
  compiled: Map<string, Promise<string | undefined>>;
  /** Each load is megabytes, so a large fleet takes turns. */
  loads: PQueue;
  /** So do injections, as each holds a copy of the agent's source, here and in the injector. */
  injections: PQueue;
}

const perInjector = new WeakMap<Injector, Shared>();

function sharedBy(injector: Injector): Shared {
  const shared = perInjector.get(injector) ?? {
    compiled: new Map(),
    loads: new PQueue({ concurrency: 3 }),
    injections: new PQueue({ concurrency: 8 }),
  };
  perInjector.set(injector, shared);
  return shared;
}

/** Listens for one process while `invite` tells it where, and returns its connection. */
async function expect(injector: Injector, pid: number, invite: (address: string) => Promise<unknown>): Promise<Duplex> {
  const connection = deferred<Duplex>();
  const listener = await injector.listen({ pid }, connection.resolve);
  const watch = (): void => {
    if (!injector.processes.some((process) => process.pid === pid))
      connection.reject(new DockpryError('process_gone', 'It has exited.'));
  };
  injector.on('processes', watch);
  try {
    await invite(listener.address);
    const stream = await unlessAborted(connection.promise, deadline(GIL_SECONDS));
    if (stream) return stream;
    throw new DockpryError(
      'process_busy',
      `No thread could run Python for ${GIL_SECONDS} s: a native call holds the GIL.`,
      'Try again when it has returned; this attempt does no harm if it runs late. uWSGI needs --enable-threads.',
    );
  } finally {
    injector.off('processes', watch);
    listener.close();
  }
}

async function inject(process: Process, injector: Injector): Promise<AgentClient> {
  const stream = await expect(injector, process.pid, async (address) => {
    const heldMicroseconds = await sharedBy(injector).injections.add(() =>
      runScript(process, injectionScript('start', process, address, injector.hello.pid), injector),
    );
    log.info({ target: process.pid, heldMicroseconds }, 'injected');
  });
  return new AgentClient(stream);
}

const movedSchema = z.array(z.tuple([z.number(), z.number()])).nullable();
const loadedSchema = z.object({ loaded: z.boolean(), compiled: z.string().optional() });

function explainHiddenModule(error: unknown): never {
  if (!(error instanceof Error) || !error.message.includes('hides the standard module')) throw error;
  const fix = 'Rename that file, or attach with --observe, which needs fewer modules.';
  throw new DockpryError('unsupported_process', error.message, fix);
}

async function loadPydevd(
  agent: AgentClient,
  version: string,
  process: Process,
  { injector, toolchain }: Means,
): Promise<void> {
  const load = (args: object): Promise<z.infer<typeof loadedSchema>> =>
    agent.client.call('loadDebugger', args, loadedSchema, 60).catch(explainHiddenModule);
  if ((await load({})).loaded) return;

  const { compiled, loads } = sharedBy(injector);
  const key = [process.uid, process.exe, interpreterOf(process)?.version, version].join(' ');
  const earlier = await compiled.get(key);
  if (earlier) return void (await loads.add(() => load({ compiled: earlier })));

  const share = injector.processes.filter(interpreterOf).length > 1;
  const compiling = toolchain.cache
    .get(debugpyArtifact(version), toolchain)
    .then(async (content) => (await load({ sources: readBundle(content).sources, share })).compiled);
  compiled.set(key, compiling.catch(ignore));
  await compiling;
}

const pydevdIn = (agent: AgentClient, version: string, process: Process, entry: Means): Debugger => ({
  dialect,
  rebindsOnConnect: false,
  // The agent tries them one by one. With the empty ones, it can count a hit for each when it can't halt.
  anyOf: (conditions) => conditions.join('\0'),
  async connect() {
    await loadPydevd(agent, version, process, entry);
    const stream = await expect(entry.injector, process.pid, (address) =>
      agent.client.send('startDebugger', { address }),
    );
    const client = new DapClient(stream, entry.trace);
    await initialize(client);
    await attach(client, ATTACH_ARGUMENTS);
    return client;
  },
  async disconnect(client) {
    await agent.client.send('stopDebugger', {}, 5).catch(ignore);
    client.close();
  },
});

export const open = (process: Process, entry: Entry): Promise<Debuggee> =>
  openWith(debugpyVersionFor(process) ?? '', process, entry);

export async function openWith(version: string, process: Process, entry: Means): Promise<Debuggee> {
  const { injector } = entry;
  const { pid } = process;
  const agent = (await callersAt(injector).take(process)) ?? (await inject(process, injector));
  try {
    await agent.greeted(entry.observe);
  } catch (error) {
    agent.client.close();
    throw error;
  }

  return {
    notes: isUntested(process) ? [untestedNote(process)] : [],
    residue: `The code of dockpry's agent${entry.observe ? '' : ' and of debugpy'} stays loaded, idle, until the process ends.`,
    debugger: entry.observe ? undefined : pydevdIn(agent, version, process, entry),
    ...agent.abilities,
    listen: (listener) => agent.listen(listener),
    lost: agent.client.closed,
    files: injector.filesOf(pid),
    values: valuesOver({
      inspect: (question) => agent.client.send('inspect', question, EXPRESSION_PATIENCE),
      stuck: (interrupt) => agent.client.send('stuck', { interrupt }, 3),
    }),
    reach: (path, line) => agent.client.call('reach', { path, line }, reachSchema),
    setOwnFiles: async (paths) => void (await agent.client.send('setOwnFiles', { paths })),
    movedLines: async (path) => (await agent.client.call('movedLines', { path }, movedSchema, 5)) ?? undefined,
    forks: forksOf(pid, agent, injector, entry.withForks ?? false),
    check: (expression, pure) => agent.check(expression, pure),
    exceptionNames: () => agent.client.call('exceptionNames', {}, z.array(z.string().max(1000))),
    survey: async (thorough) => toFacts(await agent.client.send('sources', { thorough })),
    async close() {
      await agent.client.send('stop', {}, 5).catch(ignore);
      agent.client.close();
    },
  };
}
