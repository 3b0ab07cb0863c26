import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { compileGo, expectNoTrace, images, start, startGo, UNOPTIMISED } from '../support/containers.js';
import { delveFor } from '../support/delve-version.js';
import { at, dockpry, folderWith, lineOf, read, valuesOf } from '../support/pry.js';
import { load } from '../support/requests.js';
import { docker, fixture, run } from '../support/shell.js';

const workspace = fixture('goapp');
const main = fixture('goapp', 'main.go');
const tax = fixture('goapp', 'internal', 'tax', 'tax.go');

function copyOfApp() {
  const folder = folderWith();
  cpSync(workspace, folder, { recursive: true });
  return folder;
}

test.each([
  ['in another folder, as in a multi-stage build', []],
  ['with -trimpath', ['-trimpath']],
])('a binary built %s maps to the folder of its go.mod', async (_how, flags) => {
  const [app, pry] = [
    await startGo(['-gcflags=example.com/...=-N -l', ...flags], { folder: copyOfApp(), user: '1000' }),
    dockpry({ workspace: fixture() }),
  ];
  expect((await pry.attach(app.name)).mappings).toMatchObject([
    { local: workspace, evidence: expect.stringContaining('go.mod') },
  ]);
  await pry.break(at('tax', tax));
  const answer = app.get('/tax?n=100');
  const stop = await pry.stop();
  expect(stop.frames.slice(0, 2)).toMatchObject([{ file: tax }, { file: main }]);
  expect(stop.text).toMatch(/> \d+\s+extra := amount[^]*holds the whole process/);
  await pry.call('resume', {});
  expect(await answer).toBe(110);
});

test.each(['vendored', 'replaced', 'in go.work'])('a module that is %s can be stopped in', async (how) => {
  const replace =
    how === 'in go.work' ? '' : 'require example.com/lib v0.0.0\nreplace example.com/lib => ../../libs/lib\n';
  const root = folderWith({
    'services/web/go.mod': `module example.com/web // ours\r\n\r\ngo 1.22\r\n${replace}`,
    'services/web/main.go':
      'package main\n\nimport (\n\t"fmt"\n\t"net/http"\n\n\t"example.com/lib"\n)\n\nfunc main() {\n\thttp.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, lib.Answer()) })\n\thttp.ListenAndServe(":8000", nil)\n}\n',
    'libs/lib/go.mod': 'module example.com/lib\n\ngo 1.22\n',
    'libs/lib/lib.go': 'package lib\n\nfunc Answer() int {\n\tanswer := 42\n\treturn answer\n}\n',
    ...(how === 'in go.work' && { 'go.work': 'go 1.22\n\nuse (\n\t./services/web\n\t./libs/lib\n)\n' }),
  });
  const folder = join(root, 'services', 'web');
  if (how === 'vendored') await run('go', ['mod', 'vendor'], { cwd: folder });
  // A vendored or replaced module is found even when the workspace is only the service's folder.
  const [app, pry] = [
    await startGo(['-gcflags=example.com/...=-N -l', '-trimpath'], { folder }),
    dockpry({ workspace: how === 'in go.work' ? root : folder }),
  ];
  const file = how === 'vendored' ? join(folder, 'vendor/example.com/lib/lib.go') : join(root, 'libs/lib/lib.go');
  await pry.attach(app.name);
  expect(await pry.break(`${file}:Answer`)).toMatchObject({ state: 'bound' });
  void app.get('/');
  expect(await pry.stop()).toMatchObject({ file, line: 4 });
});

test('a binary’s Go version picks a Delve that supports it', () => {
  const pick = delveFor;
  expect(['go1.13', 'go1.24.4', 'go1.25.0 X:nodwarf5', 'go1.27rc1'].map(pick)).toEqual([
    '1.25.2',
    '1.25.2',
    '1.27.2',
    '1.27.2',
  ]);
});

test('Go versions out of range are refused untouched, with the change to make', async () => {
  const pry = dockpry({ workspace });
  const cases = [
    [
      '-X runtime.buildVersion=go1.99.0',
      { code: 'unsupported_process', message: expect.stringMatching(/go1\.99\.0.*Go 1\.13 to 1\.27/) },
    ],
    [
      '-X runtime.buildVersion=go1.12.4',
      { code: 'unsupported_process', fix: expect.stringContaining('Rebuild it with Go 1.13') },
    ],
  ] as const;
  for (const [ldflags, refusal] of cases) {
    const app = await startGo([UNOPTIMISED, `-ldflags=${ldflags}`]);
    await expect(pry.attach(app.name)).rejects.toMatchObject(refusal);
    await expect(pry.call('doctor', { target: app.name })).rejects.toMatchObject({ code: refusal.code });
    expect(await app.get('/total?n=1')).toBe(1800);
    await expectNoTrace(app);
  }
});

test('an optimised build works with a note, marks what it can’t read, and tells a folded line from a mapping fault', async () => {
  const [app, pry] = [await startGo([]), dockpry({ workspace })];
  expect((await pry.attach(app.name)).text).toMatch(/optimised.*-gcflags='all=-N -l'/);
  await expect(pry.break(`${main}:"price := 900"`)).rejects.toMatchObject({
    code: 'breakpoint_rejected',
    message: expect.stringMatching(/file is mapped.*optimised/),
  });
  await pry.break(at('call', main));
  const answer = app.get('/total?n=2');
  const { text } = await pry.stop();
  expect(text).toContain('<unreadable: optimised away>');
  await pry.call('resume', {});
  expect(await answer).toBe(3600);
});

test('a hundred thousand goroutines give a short, grouped answer', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await app.get('/park?n=100000');
  await pry.attach(app.name);
  const { text, stacks } = await pry.call('stack', { all: true });
  expect(stacks[0].frames.find(({ library }) => !library)?.function).toBe('main.park');
  expect(stacks[0].count).toBeGreaterThan(99_000);
  expect(text.length).toBeLessThan(3000);
  // A pausing breakpoint brings Delve in, which then reads them.
  await pry.break(at('call', main));
  expect((await pry.call('stack', { all: true })).text).toMatch(/main\.park[^]*of about 100\d\d\d goroutines/);
  expect(await app.get('/pid')).toBe(1);
});

test('goroutines that hit together are each a stop or a capture', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(at('call', main), { capture: true, per_second: 1000, max_cost: 100 });
  const traffic = load(app.url('/total?n=1'), 8);
  await expect.poll(() => traffic.answers.length).toBeGreaterThan(100);
  const answers = await traffic.end();
  expect(new Set(answers)).toEqual(new Set([1800]));
  expect((await pry.events({ kind: 'capture' })).length).toBeGreaterThanOrEqual(answers.length);
});

test.each([true, false])('docker stop ends an attached container by its signal (paused: %s)', async (paused) => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(at('call', main));
  if (paused) await Promise.race([app.get('/total?n=1'), pry.stop()]);
  await docker('stop', '--time=60', app.name);
  expect(await docker('inspect', '--format={{.State.ExitCode}}', app.name)).not.toBe('137');
});

test.each(['resume', 'step', 'detach'] as const)(
  'every signal that comes during a stop arrives once, after a %s',
  async (tool) => {
    const [app, pry] = [await startGo(), dockpry({ workspace })];
    await pry.attach(app.name);
    await pry.break(at('call', main));
    const answer = app.get('/total?n=1');
    await pry.stop();
    for (const signal of ['HUP', 'USR1', 'USR2']) await docker('kill', `--signal=${signal}`, app.name);
    await pry.call(tool, {});
    if (tool === 'step') await pry.call('resume', {});
    expect(await answer).toBe(1800);
    await expect
      .poll(async () => (await app.logs()).match(/(?<=got ).*/g)?.sort())
      .toEqual(['hangup', 'user defined signal 1', 'user defined signal 2']);
  },
);

test('a process that a signal has stopped is refused, and stays stopped', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  const state = () => docker('top', app.name, '-o', 'pid,stat');
  await docker('kill', '--signal=STOP', app.name);
  await expect.poll(state).toMatch(/\d +T/);
  await expect(pry.attach(app.name)).rejects.toMatchObject({ message: expect.stringContaining('stopped by a signal') });
  expect(await state()).toMatch(/\d +T/);
});

test('a step that ends the process says so, and the next wait says how', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(at('exit', main));
  void app.get('/exit?n=7');
  await pry.stop();
  expect(await pry.call('step', {})).toMatchObject({ stop: null, text: expect.stringContaining('The process ended') });
  await expect.poll(async () => (await pry.call('wait', { timeout: 0 })).text).toContain('exited with 7');
});

test('under a reloader, the old process exits though it is paused, and the new one gets the breakpoint', async () => {
  const folder = copyOfApp();
  // As air does: build, run, and on a change interrupt the old process and wait for it.
  const reloader = `while :; do cp main.go /tmp/seen; go build -gcflags='-N -l' -o /tmp/main . || exit; /tmp/main & while cmp -s main.go /tmp/seen; do sleep 0.1; done; kill $!; wait $!; done`;
  const app = await start(images.go, {
    command: ['sh', '-c', `cd /src; ${reloader}`],
    env: { GOFLAGS: '-buildvcs=false' },
    host: { Binds: [`${folder}:/src`] },
  });
  const [pry, file] = [dockpry({ workspace: folder }), join(folder, 'main.go')];
  await pry.attach(app.name);
  await pry.break(at('call', file));
  void app.get('/total?n=1');
  const before = await pry.stop();

  writeFileSync(file, read(file).replace('find("A1")', 'find("A1")\n\titem.price = 5'));
  await expect
    .poll(async () => (await pry.call('status', {})).sessions.map(({ id }) => id !== before.session), {
      timeout: 60_000,
    })
    .toEqual([true]);
  await expect.poll(pry.boundIn).toBe(1);
  void app.get('/total?n=1');
  const after = await pry.stop();
  expect([after.line, valuesOf(after.locals).amount]).toEqual([lineOf(file, 'call'), '5']);
});

test('under go run, the compiled child is the worker', async () => {
  const command = ['go', 'run', '-C', '/src', UNOPTIMISED, '-ldflags=-s=false -w=false', '.'];
  const [app, pry] = [
    await start(images.go, { command, env: { GOFLAGS: '-buildvcs=false' }, host: { Binds: [`${workspace}:/src:ro`] } }),
    dockpry({ workspace }),
  ];
  expect((await pry.call('list_targets', { hint: app.name })).containers[0].processes).toMatchObject([
    { role: 'supervisor' },
    { role: 'worker', runtime: 'go' },
  ]);
  expect((await pry.attach(app.name)).sessions).toHaveLength(1);
  expect(await pry.break(at('call', main))).toMatchObject({ boundIn: 1 });
});

test('a process that is let go in mid-step or mid-call, under load, lives on', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  const traffic = load(app.url('/total?n=1'), 4);
  for (let round = 0; round < 8; round++) {
    await pry.attach(app.name);
    await pry.break('main.go:double');
    await pry.stop();
    const underWay = round ? pry.call('step', {}) : pry.call('evaluate', { expressions: 'call slow()' });
    underWay.catch(() => undefined);
    await sleep(round ? 2 * round : 300);
    // SIGKILL gives the service no chance to tidy up, and `detach` then ends what the next one restores.
    process.kill(await pry.servicePid(), 'SIGKILL');
    await expect.poll(app.top).not.toContain('dockpry');
    await pry.call('detach', {});
  }
  expect(new Set(await traffic.end())).toEqual(new Set([1800]));
});

test('a function is called through a breakpoint inside it, which holds again afterwards', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(at('call', main));
  await pry.break('main.go:double');
  const answer = app.get('/total?n=1');
  await pry.stop();
  const { results } = await pry.call('evaluate', { expressions: ['call double(4)', 'amount'] });
  expect(results).toMatchObject([{ value: '8' }, { value: '900' }]);
  await pry.call('resume', {});
  expect(await pry.stop()).toMatchObject({ function: 'main.double', breakpoints: ['b2'] });
  await pry.call('detach', {});
  expect(await answer).toBe(1800);
});

test('a function that starts with a deferred closure is hit once a call, also after the process executes itself', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break('main.go:fail', { log: 'n is {n}' });
  await app.get('/fail?n=1');
  await app.get('/exec');
  await expect.poll(() => pry.events({ value: 'attached' })).toHaveLength(2);
  await app.get('/fail?n=2');
  expect((await pry.events({ kind: 'log' })).map(({ text }) => text)).toEqual(['n is 1', 'n is 2']);
  await pry.call('detach', {});
  expect(await app.get('/total?n=1')).toBe(1800);
});

test('a panic over an index says which, and the stack marks the frame that calls use', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(undefined, { raised: 'panic' });
  void app.get('/index?n=4');
  expect((await pry.stop()).raised).toBe('panic: index out of range [4] with length 3');
  expect((await pry.call('stack', {})).text).toMatch(/^ {3}0 runtime\.gopanic[^]*^> {2}\d main\.main\.func/m);
});

test('a binary with no table of sections is known to be Go, and to have no debug information to make', async () => {
  const binary = readFileSync(await compileGo([]));
  // Where the table is, and then how many entries it has and which holds the names.
  binary.fill(0, 40, 48).fill(0, 60, 64);
  const [app, pry] = [await start(images.python, { command: ['/server'], files: { '/server': binary } }), dockpry()];
  await pry.attach(app.name);
  await expect(pry.break('main.total')).rejects.toMatchObject({ code: 'no_debug_info' });
  expect((await pry.call('stack', {})).text).toContain('main.main');
  expect((await pry.call('doctor', { target: app.name })).text).toMatch(/warn +debug info +stripped.*edited or packed/);
});
