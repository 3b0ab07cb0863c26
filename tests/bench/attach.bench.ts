// Both ways run on the same image and app, in turn. A first attach needs a process that has had none.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { images, start, startGo, type App } from '../support/containers.js';
import { at, dockpry, lineOf, read } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';
import { STOCK_DELVE } from '../support/stock-delve.js';
import { report, ROUNDS, Samples } from './measure.js';
import { directClient, PREPARED } from './usual-way.js';

const STEPS = 4;

/** dockpry through MCP, with its service already running. */
async function ourWay(file: string, samples: Samples) {
  const pry = dockpry({ workspace: join(file, '..') });
  const call = await pry.mcp();
  await call('status');
  const bind = (name: string, app: App, observe = false) =>
    samples.time(name, async () => {
      await call('attach', { targets: app.name, observe });
      const { breakpoint } = await call('set_breakpoint', { location: at('first', file), capture: observe });
      expect(breakpoint.state).toBe('bound');
    });
  const stepThrough = async (app: App) => {
    const answer = app.get('/total?n=1');
    await call('wait');
    for (let step = 0; step < STEPS; step++)
      await samples.time('step', async () => expect((await call('step')).stop).not.toBeNull());
    await call('detach');
    await answer;
  };
  return { home: pry.home, bind, stepThrough, detach: () => call('detach') };
}

async function stepDirectly(client: Awaited<ReturnType<typeof directClient>>, app: App, samples: Samples) {
  const [stopped, answer] = [client.nextStop(), app.get('/total?n=1')];
  const thread = await stopped;
  for (let step = 0; step < STEPS; step++) await samples.time('usual step', () => client.step(thread));
  await client.leave();
  await answer;
}

const remove = (...apps: App[]) => docker('rm', '-f', ...apps.map(({ name }) => name));

test('Python, against debugpy and gdb in the image', async () => {
  const [file, samples] = [fixture('app', 'work.py'), new Samples()];
  const ours = await ourWay(file, samples);
  for (let round = 0; round < ROUNDS; round++) {
    const fresh = () => start(images.prepared!, PREPARED);
    const [usual, app, observed] = [await fresh(), await fresh(), await fresh()];
    const connect = () => directClient(usual.port(5678), { justMyCode: false }, '/app/work.py', lineOf(file, 'first'));
    const client = await samples.time('usual first', async () => {
      await docker('exec', '-d', usual.name, 'python3', '-m', 'debugpy', '--listen', '0.0.0.0:5678', '--pid', '1');
      return connect();
    });
    await stepDirectly(client, usual, samples);
    await (await samples.time('usual again', connect)).leave();
    await remove(usual);

    await ours.bind('first', app);
    await ours.stepThrough(app);
    await ours.bind('again', app);
    await ours.detach();
    await ours.bind('observe', observed, true);
    await ours.detach();
    await remove(app, observed);
  }
  samples.compare('Python: first attach until a breakpoint is bound', 'first', 'usual first');
  samples.compare('Python: attaching again', 'again', 'usual first');
  samples.compare('Python: attaching again, against a debugpy that was left listening', 'again', 'usual again');
  samples.compare('Python: observe attach until a capture is armed', 'observe', 'usual first');
  samples.compare('Python: step with its report', 'step', 'usual step');
  const holds = [...read(ours.home, 'service.log').matchAll(/"heldMicroseconds":(\d+)/g)];
  report(
    'hold on a thread while injecting',
    'ms',
    holds.map(([, held]) => Number(held) / 1000),
  );
});

test('Go, against dlv in the image', async () => {
  const [file, samples] = [fixture('goapp', 'main.go'), new Samples()];
  const ours = await ourWay(file, samples);
  const app = await startGo(undefined, PREPARED);
  await docker('cp', STOCK_DELVE, `${app.name}:/dlv`);
  for (let round = 0; round < ROUNDS; round++) {
    const client = await samples.time('usual attach', async () => {
      await docker('exec', '-d', app.name, '/dlv', 'dap', '--listen=:5678');
      return directClient(app.port(5678), { mode: 'local', processId: 1 }, file, lineOf(file, 'first'));
    });
    await stepDirectly(client, app, samples);
    await expect.poll(app.top).not.toContain('/dlv');

    await ours.bind('attach', app);
    await ours.stepThrough(app);
  }
  samples.compare('Go: attach until a breakpoint is bound', 'attach', 'usual attach');
  samples.compare('Go: step with its report', 'step', 'usual step');
});
