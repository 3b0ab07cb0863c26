import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { expectNoTrace, images, start } from '../support/containers.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { docker, fixture, run, scratch } from '../support/shell.js';

const workspace = fixture('goplugin');
const file = fixture('goplugin', 'discount', 'discount.go');
const built = join(scratch, 'goplugin');

beforeAll(async () => {
  const build = (...args: string[]) =>
    run('go', ['build', '-buildvcs=false', '-gcflags=-N -l', ...args], { cwd: workspace, env: { CGO_ENABLED: '1' } });
  await build('-o', join(built, 'server'), '.');
  await build('-buildmode=plugin', '-o', join(built, 'discount.so'), './discount');
}, 240_000);

/** Plugins need the C library, so this image is not an empty one. */
const startServer = (host = {}) =>
  start(images.python, { command: ['/plugins/server'], host: { Binds: [`${built}:/plugins:ro`], ...host } });

test.each([
  ['in the container', {}],
  ['in a companion', { Memory: 200 << 20 }],
])('a plugin that was loaded before the attach is stopped in, with Delve %s', async (_where, host) => {
  const [app, pry] = [await startServer(host), dockpry({ workspace })];
  await app.get('/load');
  await pry.attach(app.name);
  expect(await pry.break(at('discount', file))).toMatchObject({ state: 'bound' });
  const answer = app.get('/price');
  const stop = await pry.stop();
  expect(stop.frames.slice(0, 2)).toMatchObject([{ file }, { file: fixture('goplugin', 'main.go') }]);
  expect(valuesOf(stop.locals)).toMatchObject({ off: '20', chosen: expect.stringContaining('Name: "spring"') });
  await pry.call('detach', {});
  expect([await answer, await app.get('/price')]).toEqual([180, 180]);
  await expectNoTrace(app);
});

test.each([
  ['no other breakpoint', false, {}],
  ['Delve attached from a companion', true, { Memory: 200 << 20 }],
])('a breakpoint waits for its plugin to be loaded, with %s', async (_how, isTraced, host) => {
  const [app, pry] = [await startServer(host), dockpry({ workspace })];
  await pry.attach(app.name);
  expect(await pry.break(at('discount', file))).toMatchObject({
    state: 'pending',
    reason: expect.stringContaining('If it is in a Go plugin'),
  });
  if (isTraced) await pry.break(undefined, { raised: 'panic' });
  await app.get('/load');
  await expect.poll(pry.boundIn).toBe(1);
  const answer = app.get('/price');
  expect(await pry.stop()).toMatchObject({ file });
  await pry.call('detach', {});
  expect(await answer).toBe(180);
});

test('a Delve that is killed leaves no breakpoint in a plugin', async () => {
  const [app, pry] = [await startServer(), dockpry({ workspace })];
  await app.get('/load');
  await pry.attach(app.name);
  await pry.break(at('discount', file));
  // Stopped, the service can't start another Delve, which would hide what the first has left.
  const service = await pry.servicePid();
  process.kill(service, 'SIGSTOP');
  try {
    const kill = 'for p in /proc/[0-9]*; do grep -qa "^dockpry-debugge[r]" $p/cmdline && kill -9 ${p#/proc/}; done; :';
    await app.exec('sh', '-c', kill);
    await expect.poll(app.top).not.toContain('dockpry-debugger');
    expect(await app.get('/price')).toBe(180);
  } finally {
    process.kill(service, 'SIGCONT');
  }
  expect(await docker('inspect', '--format={{.State.Running}}', app.name)).toBe('true');
});
