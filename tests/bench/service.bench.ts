import { expect, test } from 'vitest';
import { gunicorn, startApp, workersUp } from '../support/containers.js';
import { at, dockpry, read } from '../support/pry.js';
import { run } from '../support/shell.js';
import { repeat, report, ROUNDS, timed } from './measure.js';

const megabytes = async (pid: number) => Number(await run('ps', ['-o', 'rss=', '-p', String(pid)])) / 1024;

test('attach, step and status', async () => {
  const pry = dockpry();
  const call = await pry.mcp();
  await call('status');
  const [first, again, observing, steps]: number[][] = [[], [], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    const [app, observed] = [await startApp(), await startApp()];
    const bind = async (name: string, observe: boolean) => {
      await call('attach', { targets: name, observe });
      expect((await call('set_breakpoint', { location: at('first'), capture: observe })).breakpoint.state).toBe(
        'bound',
      );
    };
    first.push(await timed(() => bind(app.name, false)));
    void app.get('/total');
    await call('wait');
    steps.push(...(await repeat(4, () => timed(() => call('step')))));
    await call('detach');
    again.push(await timed(() => bind(app.name, false)));
    await call('detach');
    observing.push(await timed(() => bind(observed.name, true)));
    await call('detach');
  }
  report('first attach until a breakpoint is bound', 'ms', first);
  report('attaching again', 'ms', again);
  report('observe attach until a capture is armed', 'ms', observing);
  report('step with its report, through MCP', 'ms', steps);
  report(
    'hold on a thread while injecting',
    'ms',
    [...read(pry.home, 'service.log').matchAll(/"heldMicroseconds":(\d+)/g)].map(([, held]) => Number(held) / 1000),
  );
  const bare = await repeat(15, () => timed(() => run(process.execPath, ['-e', '0'])));
  report('dockpry status', 'ms', await repeat(15, () => timed(() => pry.cli('status'))), ['node -e 0', bare]);
});

test.each([8, 80])('a fleet of %d workers', async (workers) => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(workers) }), dockpry()];
  await workersUp(app, workers);
  const service = await pry.servicePid();
  const took = await timed(async () => {
    await pry.attach(app.name);
    expect(await pry.break(at('total'))).toMatchObject({ boundIn: workers });
  });
  report(`${workers} workers: attach and bind, for each`, 'ms', [took / workers]);
  report(`${workers} workers: service memory`, 'MB', [await megabytes(service)]);
});

test('100,000 captures', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  await pry.attach(app.name, { observe: true });
  await pry.break(at('small'), { capture: true, per_second: 100_000, total: 1e9, max_cost: 100 });
  const service = await pry.servicePid();
  for (const goal of [0, 50_000, 100_000]) {
    while ((await pry.call('status', {})).breakpoints[0].captured < goal) await app.get('/many?calls=500');
    report(`service memory after ${goal} captures`, 'MB', [await megabytes(service)]);
  }
});
