import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { gunicorn, startApp, workersUp } from '../support/containers.js';
import { at, dockpry, read } from '../support/pry.js';
import { docker, run } from '../support/shell.js';
import { repeat, report, ROUNDS, timed } from './measure.js';

const megabytes = async (pid: number) => Number(await run('ps', ['-o', 'rss=', '-p', String(pid)])) / 1024;

/** Clock ticks of CPU, a hundredth of a second each. */
const ticks = (pid: number) =>
  read(`/proc/${pid}/stat`)
    .split(' ')
    .slice(13, 15)
    .reduce((sum, part) => sum + Number(part), 0);

test('status, and a service with nothing to do', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const service = await pry.servicePid();
  report('service memory, with nothing attached', 'MB', [await megabytes(service)]);
  await pry.attach(app.name);
  await pry.break(at('total'));
  const bare: number[] = [];
  const status = await repeat(3 * ROUNDS, async () => {
    bare.push(await timed(() => run(process.execPath, ['-e', '0'])));
    return timed(() => pry.cli('status'));
  });
  report('dockpry status', 'ms', status, ['node -e 0', bare]);
  await sleep(15_000);
  const before = ticks(service);
  await sleep(30_000);
  report('service CPU in 30 idle seconds, attached', 'ms', [10 * (ticks(service) - before)]);
  report('service memory, with one session', 'MB', [await megabytes(service)]);
});

test.each([8, 80])('a fleet of %d workers', async (workers) => {
  const [each, memory, execs]: number[][] = [[], [], []];
  for (let round = 0; round < 3; round++) {
    const [app, pry] = [await startApp('3.13', { command: gunicorn(workers) }), dockpry()];
    await workersUp(app, workers);
    const [service, since] = [await pry.servicePid(), String(Date.now() / 1000)];
    const took = await timed(async () => {
      await pry.attach(app.name);
      expect(await pry.break(at('total'))).toMatchObject({ boundIn: workers });
    });
    const filters = [`--filter=container=${app.name}`, '--filter=event=exec_start'];
    const events = await docker('events', `--since=${since}`, `--until=${Date.now() / 1000}`, ...filters);
    each.push(took / workers);
    memory.push(await megabytes(service));
    execs.push(events.split('\n').filter(Boolean).length);
    await pry.cli('shutdown');
    await docker('rm', '-f', app.name);
  }
  report(`${workers} workers: attach and bind, for each`, 'ms', each);
  report(`${workers} workers: service memory`, 'MB', memory);
  report(`${workers} workers: in their container`, 'execs', execs);
});

test('100,000 captures', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  await pry.attach(app.name, { observe: true });
  await pry.break(at('small'), { capture: true, per_second: 100_000, total: 1e9, max_cost: 100 });
  const service = await pry.servicePid();
  for (const goal of [0, 25_000, 50_000, 100_000]) {
    while ((await pry.call('status', {})).breakpoints[0].captured < goal) await app.get('/many?calls=500');
    report(`service memory after ${goal} captures`, 'MB', [await megabytes(service)]);
  }
});
