// Large Go programs that others built, optimised, and with no source at hand.
import { expect, test } from 'vitest';
import { expectNoTrace, images, start, type App } from '../support/containers.js';
import { hitsOf, isTraced, prober } from '../support/go-probes.js';
import { goProgram, type GoProgram } from '../support/go-programs.js';
import { dockpry, folderWith, valuesOf } from '../support/pry.js';
import { docker } from '../support/shell.js';

const MB = 1 << 20;

/** Each `line` is in the handler of `path`, in the pinned version. */
const PROGRAMS = {
  rclone: {
    args: ['serve', 'http', '/data', '--addr=:8000'],
    path: '/hello.txt',
    line: 'github.com/rclone/rclone/cmd/serve/http/http.go:310',
    handler: 'serveFile',
  },
  traefik: {
    args: ['--entrypoints.traefik.address=:8000', '--ping', '--global.checknewversion=false'],
    path: '/ping',
    line: 'github.com/traefik/traefik/v3/pkg/ping/ping.go:33',
    handler: 'ServeHTTP',
  },
};

const startProgram = (name: GoProgram, megabytes = 0) =>
  start(images.python, {
    command: [`/${name}`, ...PROGRAMS[name].args],
    files: { '/data/hello.txt': 'hello' },
    host: { Binds: [`${goProgram(name)}:/${name}:ro`], Memory: megabytes * MB, MemorySwap: megabytes * MB },
  });

async function answerOf(app: App, name: GoProgram) {
  const response = await fetch(app.url(PROGRAMS[name].path), { headers: { connection: 'close' } });
  return `${response.status} ${await response.text()}`;
}

const withoutCompanion = () => dockpry({ workspace: folderWith(), env: { DOCKPRY_COMPANION: 'never' } });

test.each(['rclone', 'traefik'] as const)(
  '%s is recognised and debugged under a limit far below what Delve takes, and answers as before',
  async (name) => {
    const [app, pry] = [await startProgram(name, 200), dockpry({ workspace: folderWith() })];
    await expect.poll(() => answerOf(app, name)).toMatch(/^200/);
    const before = await answerOf(app, name);
    expect((await pry.json('ps', app.name)).containers[0].processes).toMatchObject([
      { runtime: 'go', role: 'worker', readiness: 'ready' },
    ]);
    await expect(withoutCompanion().call('doctor', { target: app.name })).rejects.toMatchObject({ code: 'low_memory' });

    expect((await pry.attach(app.name)).text).toContain('outside its memory limit of 200 MB');
    expect(await pry.break(PROGRAMS[name].line)).toMatchObject({ state: 'bound' });
    const answer = answerOf(app, name);
    const stop = await pry.stop();
    expect(stop.function).toContain(PROGRAMS[name].handler);
    expect(stop.locals.map(({ value }) => value).join()).toContain('http.Request {Method: "GET"');
    await pry.call('step', {});
    await pry.call('detach', {});
    expect([await answer, await answerOf(app, name)]).toEqual([before, before]);
    await expectNoTrace(app);
  },
  240_000,
);

test('rclone lives through load beside a Delve that shares its limit of 440 MB, which then lets go as memory fills', async () => {
  const [app, pry] = [await startProgram('rclone', 440), withoutCompanion()];
  expect((await pry.attach(app.name)).text).toContain('shares the memory limit');
  await pry.break(PROGRAMS.rclone.line, { capture: true, max_cost: 100 });
  const burst = async () => new Set(await Promise.all(Array.from({ length: 30 }, () => answerOf(app, 'rclone'))));
  expect(await burst()).toEqual(new Set(['200 hello']));
  expect(await pry.events({ kind: 'capture' })).not.toEqual([]);

  // Slowly enough that a Delve which must wait for a core has ended before the limit is reached.
  const fill = 'import time\nkept = []\nfor _ in range(250):\n    kept.append(b"x" * 2**20)\n    time.sleep(0.04)';
  const [answers] = await Promise.all([burst(), app.exec('python3', '-c', fill)]);
  expect([answers, await burst()]).toEqual([new Set(['200 hello']), new Set(['200 hello'])]);
  expect((await pry.call('status', {})).text).toContain('memory was running out');
  expect(await docker('inspect', '--format={{.State.OOMKilled}}', app.name)).toBe('false');
}, 240_000);

test('memory that runs short while Delve is still loading ends that, and rclone runs on', async () => {
  const [app, pry] = [await startProgram('rclone', 440), withoutCompanion()];
  await pry.attach(app.name);
  const breaking = pry.break(PROGRAMS.rclone.line);
  await expect.poll(app.top, { interval: 10 }).toContain('dockpry-debugger');
  await docker('update', '--memory=200m', '--memory-swap=200m', app.name);
  expect(await breaking).toMatchObject({ state: 'pending', reason: expect.stringMatching(/let go.*memory/) });
  await pry.call('detach', {});
  expect(await answerOf(app, 'rclone')).toBe('200 hello');
  await expectNoTrace(app);
});

test.each(['rclone', 'traefik'] as const)(
  '%s gives captures, a recording and its stacks with no halt',
  async (name) => {
    const [app, pry] = [await startProgram(name, 200), prober({}, folderWith())];
    await expect.poll(() => answerOf(app, name)).toMatch(/^200/);
    const before = await answerOf(app, name);
    await pry.attach(app.name, { observe: true });
    const condition = `req.URL.Path == "${PROGRAMS[name].path}"`;
    const inHandler = await pry.break(PROGRAMS[name].line, { capture: true });
    const whole = await pry.break('net/http.serverHandler.ServeHTTP', {
      record: true,
      condition,
    });
    await app.get('/elsewhere');
    expect(await answerOf(app, name)).toBe(before);

    const [call] = await hitsOf(pry, whole, 1);
    expect(valuesOf(call.locals).req).toContain('http.Request {Method: "GET"');
    const capture = (await pry.events({ breakpoint: inHandler.id })).at(-1);
    expect(capture?.function).toContain(PROGRAMS[name].handler);
    expect(capture?.locals.map(({ value }) => value).join()).toContain(`Path: "${PROGRAMS[name].path}"`);
    expect((await pry.call('stack', {})).stacks.flatMap(({ frames }) => frames.map((one) => one.function))).toContain(
      'net/http.(*Server).Serve',
    );
    expect(await isTraced(app)).toBe(false);
    await pry.call('detach', {});
    expect(await answerOf(app, name)).toBe(before);
    await expectNoTrace(app);
  },
);
