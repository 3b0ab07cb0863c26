// A short run. `npm run soak` is the long one; FAULTS, CYCLES and SEED choose any other.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectNoTrace, gunicorn, request, startApp, startGo, workersUp } from '../support/containers.js';
import { at, dockpry, folderWith, read } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';

const FAULTS = Number(process.env.FAULTS ?? 12);
const CYCLES = Number(process.env.CYCLES ?? 10);

const targets = [
  {
    name: 'Python 3.11',
    start: () => startApp('debian', { command: gunicorn(2, '--threads=2') }),
    workers: 2,
    file: fixture('app', 'work.py'),
    cycles: CYCLES / 2,
  },
  {
    name: 'Python 3.13',
    start: () => startApp('3.13', { command: gunicorn(2, '--threads=2') }),
    workers: 2,
    file: fixture('app', 'work.py'),
    cycles: CYCLES / 2,
  },
  { name: 'Go', start: () => startGo(), workers: 0, file: fixture('goapp', 'main.go'), cycles: CYCLES * 0.4 },
];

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

/** Requests from two clients until `end`, which returns the answers that were wrong. */
function steady(url: string) {
  const wrong: unknown[] = [];
  let running = true;
  const client = async () => {
    for (let sent = 0; running && sent < 1e6; sent++, await sleep(20)) {
      const answer = await request(url);
      if (answer !== 1800) wrong.push(answer);
    }
  };
  const both = Promise.all([client(), client()]);
  onTestFinished(() => void (running = false));
  return async () => ((running = false), await both, wrong);
}

describe.each(targets)('$name under steady requests', ({ name, start, workers, file, cycles }) => {
  async function running(env = {}) {
    const [app, pry] = [await start(), dockpry({ workspace: join(file, '..'), env })];
    if (workers) await workersUp(app, workers);
    // The engine's view, since a Go image has no shell.
    const processes = async () =>
      (await docker('top', app.name, '-o', 'pid,nlwp,rss,stat,args'))
        .split('\n')
        .slice(1)
        .map((row) => row.split(/\s+/));
    const cycle = async (signal?: AbortSignal, reached: (phase: string) => void = () => undefined) => {
      const steps = {
        attaching: () => pry.call('attach', { targets: app.name }, { signal }),
        arming: () => pry.call('set_breakpoint', { location: at('total', file) }, { signal }),
        armed: async () => expect((await pry.call('wait', { timeout: 20 }, { signal })).stop).not.toBeNull(),
        stepping: () => pry.call('step', {}, { signal }),
        detaching: () => pry.call('detach', {}, { signal }),
      };
      for (const [phase, step] of Object.entries(steps)) await (reached(phase), step());
    };
    return { app, pry, processes, cycle };
  }

  test(
    'attach, hit and detach, over and over, fails no request and leaks nothing',
    { timeout: 120_000 + cycles * 10_000 },
    async () => {
      const { app, processes, cycle } = await running();
      const end = steady(app.url('/total?n=1'));
      await cycle();
      const settled = async () => {
        await sleep(1000);
        const inside = workers
          ? await app.exec(
              'sh',
              '-c',
              'for p in $(cat /proc/1/task/1/children); do ls /proc/$p/task | wc -l; ls -l /proc/$p/fd | grep -vc socket; grep -c dockpry /proc/net/unix; done; true',
            )
          : '';
        return { pids: (await processes()).map(([pid]) => pid), inside };
      };
      const kilobytes = async () => (await processes()).reduce((sum, [, , rss]) => sum + Number(rss), 0);
      const [before, memory] = [await settled(), await kilobytes()];
      for (let done = 1; done < cycles; done++) await cycle();
      expect(await settled()).toEqual(before);
      expect(await end()).toEqual([]);
      console.log(
        `${name}: ${cycles} cycles; its processes grew by ${Math.round(((await kilobytes()) - memory) / 1024)} MB after the first`,
      );
    },
  );

  test(
    'random faults at random moments leave no process dead or paused',
    { timeout: 120_000 + FAULTS * 20_000 },
    async () => {
      const engine = await cuttableEngine();
      const { app, pry, processes, cycle } = await running({ DOCKER_HOST: engine.host, DOCKPRY_LEASE: '2' });
      const pids = async () =>
        (await processes()).filter(([, , , , program]) => !program.includes('dockpry')).map(([pid]) => pid);
      const before = await pids();
      const end = steady(app.url('/total?n=1'));

      const faults = {
        'kill the service': async (service: number) => void process.kill(service, 'SIGKILL'),
        'kill the client': async (_service: number, client: AbortController) => client.abort(),
        'cut the engine connection': async () => engine.cut(),
        // SIGKILL during an injection is the promise's one exception, so there it gets SIGTERM.
        'kill the injector': async (_service: number, _client: AbortController, phase: string) => {
          const injector = (await processes()).find(([, , , , program]) => program.includes('dockpry-injector'))?.[0];
          const ours =
            injector &&
            read(`/proc/${injector}/cgroup`).includes(await docker('inspect', '--format={{.Id}}', app.name));
          if (ours) process.kill(Number(injector), phase === 'attaching' ? 'SIGTERM' : 'SIGKILL');
        },
      };
      const plan = fc.record({
        fault: fc.constantFrom(...(Object.keys(faults) as (keyof typeof faults)[])),
        phase: fc.constantFrom('attaching', 'arming', 'armed', 'stepping', 'detaching'),
        share: fc.noBias(fc.integer({ min: 0, max: 100 })),
      });
      for (const { fault, phase, share } of fc.sample(fc.noBias(plan), Math.ceil(FAULTS / targets.length))) {
        const [service, client] = [await pry.servicePid(), new AbortController()];
        let struck: Promise<unknown> = Promise.resolve();
        const strike = (now: string) => {
          if (now === phase)
            struck = sleep(share * (phase === 'attaching' ? 8 : 0.4)).then(() =>
              faults[fault](service, client, phase).catch(() => undefined),
            );
        };
        await cycle(client.signal, strike).catch(() => undefined);
        await struck;
        await expect
          .poll(() =>
            pry.call('detach', {}).then(
              () => true,
              () => false,
            ),
          )
          .toBe(true);
        expect([fault, phase, await app.get('/total?n=1'), await pids()]).toEqual([fault, phase, 1800, before]);
      }
      expect(await end()).toEqual([]);
      await expectNoTrace(app);
      expect(read(pry.home, 'service.log')).not.toContain('"level":50');
    },
  );
});
