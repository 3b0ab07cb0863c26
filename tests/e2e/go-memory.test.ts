import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { shipped } from '../../src/base/package.js';
import { findEndpoint } from '../../src/docker/endpoint.js';
import { Engine } from '../../src/docker/engine.js';
import { compileGo, expectNoTrace, images, start, startGo, UNOPTIMISED, type App } from '../support/containers.js';
import { at, CLI, dockpry, type Pry } from '../support/pry.js';
import { load } from '../support/requests.js';
import { engineThatCreatesNothing } from '../support/scripted-engine.js';
import { attempt, docker, fixture } from '../support/shell.js';

const MB = 1 << 20;
const workspace = fixture('goapp');
const call = at('call', fixture('goapp', 'main.go'));
const like = (pattern: RegExp): unknown => expect.stringMatching(pattern);
const limitOf = (megabytes: number) => ({ Memory: megabytes * MB, MemorySwap: megabytes * MB });
const withoutCompanion = () => dockpry({ workspace, env: { DOCKPRY_COMPANION: 'never' } });
const withoutProbes = () => dockpry({ workspace, env: { DOCKPRY_PROBE_RIGHTS: 'none' } });
const setLimit = ({ name }: App, size: string) => docker('update', `--memory=${size}`, `--memory-swap=${size}`, name);
const historyOf = async (pry: Pry) => (await pry.events({ kind: 'process' })).map(({ text }) => text);
const memoryCheck = async (pry: Pry, { name }: App) =>
  (await pry.call('doctor', { target: name })).checks.find((check) => check.name === 'memory');

async function memoryInUse({ name }: App) {
  const engine = await Engine.connect(findEndpoint(process.env));
  return (await engine.memoryInUse({ id: name, name }))!;
}

/** The server in an image that has a shell. */
const startWithShell = async (host: object = {}) =>
  start(images.python, {
    command: ['/server'],
    files: { '/server': readFileSync(await compileGo([UNOPTIMISED])) },
    host,
  });

const signalOurs = (app: App, program: string, signal: string) =>
  app.exec('sh', '-c', `kill -${signal} $(grep -l '^[^ ]*[d]ockpry-${program}' /proc/[0-9]*/cmdline | cut -d/ -f3)`);

test('under a memory limit that Delve alone would fill, it runs in a companion and costs the app nothing', async () => {
  const [app, pry] = [await startGo(undefined, { host: limitOf(48) }), dockpry({ workspace })];
  expect(await memoryCheck(pry, app)).toMatchObject({ status: 'ok', detail: expect.stringContaining('companion') });
  const before = await memoryInUse(app);
  expect((await pry.attach(app.name)).text).toMatch(/companion container.*outside its memory limit of 48 MB/);
  await pry.break(call);
  const answer = app.get('/total?n=1');
  await pry.stop();
  // Less than Delve's file, so even that is charged elsewhere.
  expect((await memoryInUse(app)) - before).toBeLessThan(5 * MB);
  await pry.call('detach', {});
  expect(await answer).toBe(1800);
  await expectNoTrace(app);
});

test('a limit that is set later moves Delve to a companion, once no thread is paused', async () => {
  const [app, pry] = [await startGo(), dockpry({ workspace })];
  expect((await pry.attach(app.name)).text).not.toContain('companion');
  await pry.break(call);
  const answer = app.get('/total?n=1');
  await pry.stop();
  await setLimit(app, '300m');
  expect((await pry.call('evaluate', { expressions: 'amount' })).results).toMatchObject([{ value: '900' }]);
  await pry.call('resume', {});
  expect(await answer).toBe(1800);

  await expect.poll(() => historyOf(pry)).toMatchObject([/^attached/, /anew.*limit of 300 MB/, /^attached/].map(like));
  expect(await app.top()).not.toContain('dockpry');
  void app.get('/total?n=1');
  expect(await pry.stop()).toMatchObject({ function: 'main.total' });
});

test('with no companion, what does not fit is refused by doctor and attach alike, and a nearly full app is not entered', async () => {
  const [app, pry] = [await startGo(undefined, { host: limitOf(64) }), withoutCompanion()];
  const refusal = {
    code: 'low_memory',
    message: like(/takes up to \d+ MB, and its limit of 64 MB/),
    fix: like(/docker update --memory.*DOCKPRY_COMPANION/),
  };
  await expect(pry.call('doctor', { target: app.name })).rejects.toMatchObject(refusal);
  await expect(pry.attach(app.name)).rejects.toMatchObject(refusal);

  await app.get('/keep?n=30');
  await setLimit(app, String((await memoryInUse(app)) + 5 * MB));
  await expect(pry.attach(app.name)).rejects.toMatchObject({ code: 'low_memory', message: like(/too close/) });
  expect((await dockpry({ workspace }).attach(app.name)).text).toContain('close to its memory limit');
  expect(await app.get('/total?n=1')).toBe(1800);
});

test('where no companion can be started, Delve shares the limit, and doctor and attach say so', async () => {
  const app = await startGo(undefined, { host: limitOf(200) });
  const pry = dockpry({ workspace, env: { DOCKER_HOST: await engineThatCreatesNothing() } });
  const sharing = /shares the memory limit.*200 MB.*could not be started.*not allowed/;
  expect(await memoryCheck(pry, app)).toMatchObject({ status: 'warn', detail: like(sharing) });
  expect((await pry.attach(app.name)).text).toMatch(sharing);
  expect(await pry.break(call)).toMatchObject({ state: 'bound' });
});

test('when the app grows into Delve’s memory, dockpry lets go in time, says why and stays away until asked', async () => {
  const [app, pry] = [await startGo(undefined, { host: limitOf(200) }), withoutCompanion()];
  await pry.attach(app.name);
  await pry.break(call, { capture: true, max_cost: 100 });
  const traffic = load(app.url('/total?n=1'));
  await expect.poll(() => pry.events({ kind: 'capture' })).not.toEqual([]);
  // In one go, and more than fits beside Delve.
  expect(await app.get('/keep?n=160')).toBe(160);

  await expect.poll(app.top).not.toContain('dockpry-debugger');
  expect(await pry.call('status', {})).toMatchObject({
    sessions: [],
    text: like(/let go of it, because memory was running out \(\d+ MB of 200 MB in use.*docker update/),
  });
  await setLimit(app, '500m');
  const answered = traffic.answers.length;
  await expect.poll(() => traffic.answers.length).toBeGreaterThan(answered + 100);
  expect(await historyOf(pry)).toMatchObject([/^attached/, /^was let go.*memory was running out/].map(like));

  await pry.attach(app.name);
  expect(await pry.boundIn()).toBe(1);
  expect(new Set(await traffic.end())).toEqual(new Set([1800]));
});

test('a paused process is let go when its limit is lowered, even while the service is away', async () => {
  const app = await startGo(undefined, { host: limitOf(200) });
  const pry = dockpry({ workspace, env: { DOCKPRY_COMPANION: 'never', DOCKPRY_SILENCE: '100' } });
  await pry.attach(app.name);
  await pry.break(call);
  const answer = app.get('/total?n=1');
  await pry.stop();
  const service = await pry.servicePid();
  process.kill(service, 'SIGSTOP');
  onTestFinished(() => void process.kill(service, 'SIGCONT'));
  await setLimit(app, String((await memoryInUse(app)) + 16 * MB));
  expect(await answer).toBe(1800);
  expect(await app.get('/total?n=2')).toBe(3600);
  expect(await app.top()).toContain('dockpry-injector');

  process.kill(service, 'SIGCONT');
  await expect.poll(() => historyOf(pry)).toContainEqual(like(/^was let go/));
});

test('when Delve is killed its breakpoints are taken out, and an app that it does take along is said to be our doing', async () => {
  const [app, pry] = [await startWithShell(), dockpry({ workspace })];
  await pry.attach(app.name);
  await pry.break(call);
  await signalOurs(app, 'debugger', 'KILL');
  await expect.poll(async () => (await pry.call('status', {})).text).toContain('Its debugger was killed');
  expect(await app.get('/total?n=1')).toBe(1800);

  // A paused thread stands on its breakpoint, and runs into it the moment that Delve has gone.
  await pry.attach(app.name);
  void app.get('/total?n=1');
  await pry.stop();
  await signalOurs(app, 'injector', 'STOP');
  await signalOurs(app, 'debugger', 'KILL').catch(String);
  await expect
    .poll(() => historyOf(pry))
    .toContainEqual(like(/exited with 2\. dockpry caused this: it died of SIGTRAP/));
});

test('the breakpoints of a Delve that is killed with its companion are taken out before the next one attaches', async () => {
  const [app, pry] = [await startGo(undefined, { host: limitOf(200) }), withoutProbes()];
  await pry.attach(app.name);
  await pry.break(call, { capture: true });
  await docker('kill', await docker('ps', '-q', '--filter', `label=dockpry.companion=${app.name}`));
  await expect.poll(async () => (await historyOf(pry)).filter((text) => text?.startsWith('attached'))).toHaveLength(2);
  await pry.call('detach', {});
  expect(await app.get('/total?n=1')).toBe(1800);
});

test('a Delve in a companion waits for a frozen app to thaw before it leaves', async () => {
  const [app, pry] = [await startGo(undefined, { host: limitOf(200) }), withoutProbes()];
  await pry.attach(app.name);
  await pry.break(call, { capture: true });
  await docker('pause', app.name);
  await pry.call('detach', {});
  await docker('unpause', app.name);
  await expectNoTrace(app);
  expect(await app.get('/total?n=1')).toBe(1800);
});

test('pid:N is judged by the control group that Delve would run in', async () => {
  const app = await start(images.node, {
    command: ['/server'],
    files: { '/server': readFileSync(await compileGo([UNOPTIMISED])) },
    env: { DOCKPRY_HOME: '/tmp/home', DOCKPRY_CACHE: '/cache' },
    host: { ...limitOf(400), Binds: [`${shipped()}:${shipped()}:ro`, `${process.env.DOCKPRY_CACHE}:/cache`] },
  });
  const inside = async (...args: string[]) => {
    const { stdout, stderr } = await attempt('docker', ['exec', app.name, 'node', CLI, ...args]);
    return stdout + stderr;
  };
  expect(await inside('attach', 'pid:1')).toContain('local/1');
  await inside('detach');
  await app.get(`/keep?n=${Math.round(400 - 85 - (await memoryInUse(app)) / MB)}`);
  expect(await inside('attach', 'pid:1')).toMatch(/limit of 400 MB leaves only[^]*control group of dockpry’s service/);
  expect(await app.get('/total?n=1')).toBe(1800);
});
