// A short run. `npm run soak` is the long one; FAULTS and SEED choose any other.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { expectNoTrace } from '../support/containers.js';
import { folderWith, read } from '../support/pry.js';
import { docker } from '../support/shell.js';
import { PHASES, subjects, underLoad } from '../support/survival.js';

const FAULTS = Number(process.env.FAULTS ?? 18);

interface Round {
  service: number;
  client: AbortController;
  /** The app's processes. */
  before: number[];
}

/** A way to the engine that can be cut. */
async function cuttableEngine() {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const engine = connect({ path: process.env.DOCKER_HOST!.replace('unix://', ''), allowHalfOpen: true });
    for (const [socket, other] of [
      [client, engine],
      [engine, client],
    ]) {
      sockets.add(socket.on('error', () => other.destroy()).on('close', () => (sockets.delete(socket), other.end())));
      socket.pipe(other);
    }
  });
  const path = join(folderWith(), 'engine.sock');
  await once(server.listen(path), 'listening');
  onTestFinished(() => void server.close());
  return { host: `unix://${path}`, cut: () => sockets.forEach((socket) => socket.destroy()) };
}

test.each(subjects)(
  '$name: random faults at random moments under steady requests leave no process dead or paused',
  { timeout: 120_000 + FAULTS * 20_000 },
  async (subject) => {
    const engine = await cuttableEngine();
    const { app, pry, processes, cycle, end } = await underLoad(subject, {
      DOCKER_HOST: engine.host,
      DOCKPRY_LEASE: '2',
    });
    const id = await docker('inspect', '--format={{.Id}}', app.name);
    const own = async () => (await processes()).filter(({ program }) => !program.includes('dockpry'));
    const pids = async () => (await own()).map(({ pid }) => pid);
    const size = (await pids()).length;
    const kill = (pid: number | undefined) => {
      if (pid && read(`/proc/${pid}/cgroup`).includes(id)) process.kill(pid, 'SIGKILL');
    };

    /** Each returns the processes that it ended on purpose. */
    const faults = {
      service: async ({ service }: Round) => (process.kill(service, 'SIGKILL'), []),
      client: async ({ client }: Round) => (client.abort(), []),
      engine: async () => (engine.cut(), []),
      injector: async () => (kill((await processes()).find(({ program }) => program.includes('dockpry-inj'))?.pid), []),
      container: async ({ before }: Round) => (await docker('restart', '--time=0', app.name), before),
      ...(subject.workers && { worker: async ({ before }: Round) => (kill(before.at(-1)), before.slice(-1)) }),
    };
    const names = Object.keys(faults) as (keyof typeof faults)[];
    const moment = fc.record({ phase: fc.constantFrom(...PHASES), share: fc.integer({ min: 0, max: 100 }) });
    const plan = fc.sample(fc.noBias(moment), Math.ceil(FAULTS / subjects.length));
    const excused: [number, number][] = [];
    let exceptions = 0;

    for (const [index, { phase, share }] of plan.entries()) {
      const fault = names[index % names.length];
      const round = { service: await pry.servicePid(), client: new AbortController(), before: await pids() };
      const began = Date.now();
      let struck: Promise<number[]> = Promise.resolve([]);
      const strike = async () => {
        await sleep(share * (phase === 'attaching' ? 6 : 0.4));
        const ended = await faults[fault]!(round).catch((): number[] => []);
        // With no service there is no lease either, so this answers only if the process let itself go.
        if (fault === 'service') expect(await app.get('/total?n=1')).toBe(1800);
        return ended;
      };
      await cycle(round.client.signal, (now) => now === phase && (struck = strike())).catch(() => undefined);
      const ended = await struck;

      await expect.poll(() => pry.call('detach', {}).then(Boolean, () => false)).toBe(true);
      const answer = async () => (await app.get('/total?n=1')) === 1800 || (await app.logs()).slice(0, 2000);
      await expect.poll(answer, { message: `${fault} while ${phase}` }).toBe(true);
      await expect.poll(async () => (await own()).filter(({ state }) => /^[RS]/.test(state)).length).toBe(size);
      const now = await pids();
      const dead = round.before.filter((pid) => !now.includes(pid) && !ended.includes(pid));
      // The promise's one exception: SIGKILL to the injector while it has a thread altered.
      const excepted = dead.length > 0 && fault === 'injector' && phase === 'attaching' && subject.workers > 0;
      if (excepted) exceptions++;
      else expect({ fault, phase, dead }).toEqual({ fault, phase, dead: [] });
      if (ended.length || excepted) excused.push([began, Date.now()]);
    }

    const wrong = (await end()).filter(({ time }) => !excused.some(([from, to]) => time >= from && time <= to));
    expect(wrong).toEqual([]);
    // A fault between copying the injector in and starting it leaves its file until the next start.
    await pry.call('list_targets', { hint: app.name });
    await expectNoTrace(app);
    expect(read(pry.home, 'service.log').match(/"level":50.*/g)).toBeNull();
    console.log(`${subject.name}, ${plan.length} faults: ${exceptions} died of SIGKILL to an injector at work`);
  },
);
