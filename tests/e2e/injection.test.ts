import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectNoTrace, expectUntraced, images, startApp } from '../support/containers.js';
import { load } from '../support/requests.js';
import { at, dockpry, read, valuesOf } from '../support/pry.js';
import { fixture } from '../support/shell.js';

const states = fixture('app', 'states.py');
const inState = (version: string, state: string) =>
  startApp(version, { command: ['python3', 'states.py', state], logged: 'started', host: { NetworkMode: 'none' } });

test.each(Object.keys(images.app).sort())(
  'on Python %s, threads that were already there stop, and detach takes all tracing off',
  async (version) => {
    const [app, pry] = [await startApp(version), dockpry()];
    const before = await app.get('/introspect');
    await pry.attach(app.name);
    expect(await app.get('/introspect')).toMatchObject({ traced: false, events: expect.toBeOneOf([0, null]) });

    await pry.break(at('total'));
    const answers = [1, 2, 3].map((n) => app.get(`/total?n=${n}`));
    await expect.poll(async () => (await pry.call('status', {})).stops.length).toBe(3);
    expect((await pry.stop()).text).toMatch(/Also paused: s\d, s\d\./);
    expect(await app.get('/pid')).toBe(1);
    for (let n = 0; n < answers.length; n++) await pry.call('resume', {});
    expect(await Promise.all(answers)).toEqual([1800, 3600, 5400]);

    await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
    await expect
      .poll(() => app.get('/introspect'))
      .toMatchObject({ traced: false, events: expect.toBeOneOf([0, null]) });
    await pry.break(at('total'));
    await pry.call('detach', {});
    await expectUntraced(app);
    await expect
      .poll(() => app.get('/introspect'))
      .toMatchObject({ threads: before.threads, descriptors: before.descriptors });
    await expectNoTrace(app);
  },
);

describe.each(['3.8', '3.13'])('Python %s, with no network', (version) => {
  test('a process that runs flat out is entered many times without a wrong result', async () => {
    const [app, pry] = [await inState(version, 'spin'), dockpry()];
    for (let round = 0; round < 4; round++) {
      await pry.attach(app.name, { observe: true });
      await pry.call('detach', {});
    }
    await pry.attach(app.name);
    await pry.break(at('spin', states));
    const { again, expected } = valuesOf((await pry.stop()).locals);
    expect(again).toBe(expected);
    await pry.call('detach', {});
    expect(await app.logs()).toBe('started 1\n');
  });

  test('a main thread that waits on a lock is entered, stays the main thread, and still gets its signals', async () => {
    const [app, pry] = [await inState(version, 'lock'), dockpry()];
    await pry.attach(app.name);
    expect((await pry.call('pause', {})).stop).toMatchObject({ blocked: true, function: 'lock' });
    await pry.call('resume', {});
    await pry.break(at('lock', states));
    await app.signal(1, 'USR1');
    expect(await pry.stop()).toMatchObject({ function: 'lock', reason: 'breakpoint' });
    const isMain = "(lambda t: t.current_thread() is t.main_thread())(__import__('threading'))";
    expect((await pry.call('evaluate', { expressions: isMain })).results).toMatchObject([{ value: 'True' }]);
    await pry.call('detach', {});
    await expect.poll(app.logs).toBe('started 1\nwoken\n');
  });
});

test('a native call that holds the GIL times out with the reason, and the late injection does no harm', async () => {
  const [app, pry] = [await inState('3.11', 'native'), dockpry()];
  await expect(pry.attach(app.name)).rejects.toMatchObject({
    code: 'process_busy',
    message: expect.stringContaining('holds the GIL'),
  });
  await app.signal(1, 'USR1');
  await expect.poll(() => app.exec('ls', '/proc/1/task')).toBe('1');
  await pry.attach(app.name);
  await pry.break(at('native', states));
  expect(await pry.stop()).toMatchObject({ function: 'native' });
  expect(await app.logs()).toBe('started 1\nreturned\n');
});

test('values of any size or shape give bounded output, and none of the app’s code runs to print them', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  await pry.attach(app.name);
  await pry.break(at('odd'));
  const answer = app.get('/odd');
  const stop = await pry.stop();
  expect(stop.text.length).toBeLessThan(2000);
  expect(valuesOf(stop.locals)).toMatchObject({
    loop: '[<cycle>]',
    deep: '[[[[…]]]]',
    hostile: '<Hostile>',
    giant: '<int of 16610 bits>',
    stream: '<list_iterator>',
  });
  expect((await pry.call('evaluate', { expressions: ['huge', 'wide', 'text', 'deep'] })).text.length).toBeLessThan(
    7000,
  );
  expect((await pry.call('variables', { path: 'wide', start: 4998 })).variables).toMatchObject([
    { name: "'key4998'" },
    { value: '4999' },
  ]);
  await pry.call('resume', {});
  expect(await answer).toEqual([7, [1, 2, 3], 0]);
});

test('an expression that never ends is interrupted, and the thread goes on', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  await pry.attach(app.name);
  await pry.break(at('total'));
  const answer = app.get('/total');
  await pry.stop();
  expect(
    (await pry.call('evaluate', { expressions: ['any(False for _ in itertools.count())', 'n'] })).results,
  ).toMatchObject([{ error: expect.any(String) }, { value: '1' }]);
  await pry.call('resume', {});
  expect(await answer).toBe(1800);
});

test('a wait that runs out says so, and a stop between two calls comes with the next', async () => {
  const app = await startApp();
  const call = await dockpry().mcp();
  await call('attach', { targets: app.name });
  await call('set_breakpoint', { location: at('total') });
  for (let round = 0; round < 3; round++)
    expect(await call('wait', { timeout: 0.1 })).toMatchObject({
      ok: true,
      stop: null,
      text: expect.stringMatching(/^Still running/),
    });
  const answer = app.get('/total');
  await expect.poll(async () => (await call('status')).stops.length).toBe(1);
  expect((await call('wait', { timeout: 0 })).stop).toMatchObject({ function: 'total' });
  await call('resume');
  expect(await answer).toBe(1800);
});

test.each(['3.11', '3.13'])(
  'on Python %s, children of a debugged process make progress, even past a breakpoint',
  async (version) => {
    const [app, pry] = [await startApp(version), dockpry()];
    await pry.attach(app.name);
    await pry.break(at('double'), { condition: 'os.getppid() == 1' });
    await pry.break(at('total'), { capture: true });
    expect(await app.get('/children')).toEqual([0, '42', 0]);
    expect(await app.get('/fork_at_a_bad_moment')).toEqual([true, 0]);
    await app.get('/total');
    await expect.poll(() => pry.events({ kind: 'capture' })).toMatchObject([{ session: `${app.name}/1` }]);
  },
);

test('children that are forked while we come in inherit no lock of ours', async () => {
  const [app, pry] = [await inState('3.11', 'breed'), dockpry()];
  await pry.attach(app.name, { pid: 1 });
  await pry.break(at('bred', states), { hits: 3 });
  expect(await pry.stop()).toMatchObject({ function: 'breed' });
  expect(await app.logs()).toBe('started 1\n');
});

test('attaching and detaching under load fails no request', async () => {
  const [app, pry] = [await startApp('3.11'), dockpry()];
  const traffic = load(app.url('/total'), 3);
  for (let round = 0; round < 5; round++) {
    await pry.attach(app.name);
    await pry.break(at('call'));
    await pry.stop();
    await pry.call('detach', {});
  }
  expect(new Set(await traffic.end())).toEqual(new Set([1800]));
  await expectUntraced(app);
});

test('pid:N attaches to a local process, with no engine', async () => {
  const allowTracing =
    'import ctypes, runpy, sys; ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_ulong(-1), 0, 0, 0); sys.argv[1:] = ["tick"]; runpy.run_path("states.py", run_name="__main__")';
  const child = spawn('python3', ['-c', allowTracing], { cwd: fixture('app') });
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  const pry = dockpry({ env: { DOCKER_HOST: 'unix:///nonexistent.sock' } });
  expect((await pry.attach(`pid:${child.pid}`)).sessions).toMatchObject([
    { id: `local/${child.pid}`, container: null },
  ]);
  await pry.break(at('tick', states));
  expect(await pry.stop()).toMatchObject({ function: 'tick', file: states });
  await pry.call('detach', {});
  await expect.poll(() => read(`/proc/${child.pid}/status`)).toMatch(/Threads:\s+1\n/);
});

test.each(['3.11', '3.12', '3.14'])(
  'on Python %s, a step over a line that raises stops in a caller',
  async (version) => {
    const [app, pry] = [await startApp(version), dockpry()];
    await pry.attach(app.name);
    const starts = [{ location: at('crash') }, { raised: 'KeyError' }];
    for (const where of starts) {
      await pry.call('set_breakpoint', where);
      const answer = app.get('/crash');
      expect(await pry.stop()).toMatchObject({ function: 'crash' });
      expect((await pry.call('step', {})).stop).toMatchObject({
        function: expect.toBeOneOf(['respond', 'wsgi']),
        reason: 'step',
      });
      await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
      await pry.call('resume', {});
      expect(await answer).toBe(500);
    }
  },
);

test('on Python 3.11, looking at the threads never deadlocks with the garbage collector', async () => {
  const [app, pry] = [await inState('debian', 'litter'), dockpry()];
  await pry.attach(app.name);
  await pry.break(at('tick', states));
  await pry.stop();
  await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
  expect((await pry.call('stack', { all: true })).text).toContain('tick states.py');
});
