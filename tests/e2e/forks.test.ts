import { expect, test } from 'vitest';
import { expectNoTrace, gunicorn, startApp } from '../support/containers.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { fixture } from '../support/shell.js';

const states = fixture('app', 'states.py');

/** With the service frozen, no child gets its breakpoints. */
async function whileFrozen(service: number, work: () => Promise<void>) {
  process.kill(service, 'SIGSTOP');
  await work().finally(() => process.kill(service, 'SIGCONT'));
}

test('Celery children that are recycled after two tasks miss no hit', async () => {
  const command = [
    'sh',
    '-c',
    'redis-server --save "" --daemonize yes && exec celery -A tasks worker -c 2 --max-tasks-per-child 2 -l INFO --without-mingle',
  ];
  const [app, pry] = [await startApp('debian', { command, logged: / ready\./ }), dockpry()];
  expect((await pry.attach(app.name)).sessions).toMatchObject([{ label: 'celery worker' }, { label: 'celery worker' }]);
  await pry.break(at('total'));
  await app.exec('python3', '-c', 'import tasks; [tasks.job.delay(n) for n in range(10)]');
  const hits = async () => (await pry.events()).filter(({ breakpoint }) => breakpoint);
  await expect
    .poll(
      async () => {
        if ((await pry.call('wait', { timeout: 0 })).stop) await pry.call('resume', {});
        return (await app.logs()).match(/succeeded/g)?.length;
      },
      { timeout: 60_000 },
    )
    .toBe(10);
  // On a starved machine a child can run out of its wait, and then it must be named.
  const late = (await pry.events()).filter(({ text }) => text?.includes('may have missed hits')).length;
  const tasks = (await hits()).map(({ locals }) => valuesOf(locals).n);
  expect(new Set(tasks).size).toBe(tasks.length);
  expect(late).toBeLessThan(2);
  expect(tasks.length).toBeGreaterThanOrEqual(10 - 2 * late);
  expect(new Set((await hits()).map(({ session }) => session)).size).toBeGreaterThanOrEqual(5 - late);
});

test('a new worker does not wait for ever for its breakpoints, and history says when it went on', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(1) }), dockpry()];
  const { sessions, service } = await pry.attach(app.name);
  await pry.break(at('total'));
  await whileFrozen(service.pid, async () => {
    await app.signal(sessions[0].pid);
    expect(await app.get('/total')).toBe(1800);
  });
  await expect
    .poll(() => pry.events({ kind: 'process' }))
    .toContainEqual(
      expect.objectContaining({
        session: `${app.name}/${await app.get('/pid')}`,
        text: expect.stringContaining('may have missed hits'),
      }),
    );
});

test.each(['fork', 'spawn', 'forkserver'])(
  'the children of plain multiprocessing by %s are its workers',
  async (method) => {
    const [app, pry] = [
      await startApp('3.13', { command: ['python3', 'states.py', 'pool', method], logged: 'started' }),
      dockpry(),
    ];
    await expect
      .poll(async () => (await pry.roles(app.name)).filter((role) => role !== 'other'))
      .toEqual(['supervisor', 'worker', 'worker']);
    expect((await pry.attach(app.name)).text).toContain('attach with --pid 1');
    expect(await pry.break(at('tick', states))).toMatchObject({ boundIn: 2 });
    expect(await pry.stop()).toMatchObject({ function: 'tick' });
  },
);

test.each(['3.8', '3.11', '3.13'])(
  'on Python %s a job that runs in a fork of its own misses no hit',
  async (version) => {
    const [app, pry] = [
      await startApp(version, { command: ['python3', 'states.py', 'jobs'], logged: 'started' }),
      dockpry(),
    ];
    const ended = (job: number) => expect.poll(app.logs).toContain(`job ${job} ended with 0`);
    await pry.attach(app.name);
    const { id } = await pry.break(at('total'));
    for (const job of [1, 2]) {
      await app.signal(1, 'USR1');
      expect(valuesOf((await pry.stop()).locals).n).toBe(`${job}`);
      await pry.call('resume', {});
      await ended(job);
    }

    await pry.call('change_breakpoint', { id, action: 'clear' });
    await pry.break(at('total'), { capture: true });
    await app.signal(1, 'USR1');
    await ended(3);
    await expect
      .poll(async () => (await pry.events({ kind: 'capture' })).map(({ locals }) => valuesOf(locals).n))
      .toEqual(['3']);

    // With no breakpoint, a job doesn't wait for the service.
    await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
    await app.signal(1, 'USR1');
    await ended(4);
    expect(await app.logs()).toContain('job 4 has threads: 1\n');
    await pry.call('detach', {});
    await app.signal(1, 'USR1');
    await ended(5);
    expect(await app.logs()).not.toMatch(/Traceback|pydev/);
    await expectNoTrace(app);
  },
);

test('a signal reaches a child that is waiting for its breakpoints', async () => {
  const [app, pry] = [
    await startApp('3.13', { command: ['python3', 'states.py', 'cancels'], logged: 'started' }),
    dockpry(),
  ];
  const { service } = await pry.attach(app.name);
  await pry.break(at('total'));
  await whileFrozen(service.pid, async () => {
    await app.signal(1, 'USR1');
    await expect.poll(app.logs).toContain('it ended with 3');
  });
});

test('many children at once get no agent unchecked, so the app’s own forks still fit its limit', async () => {
  const options = { command: ['python3', 'states.py', 'bursts'], logged: 'started', host: { PidsLimit: 63 } };
  const [app, pry] = [await startApp('3.13', options), dockpry()];
  const { service } = await pry.attach(app.name);
  await pry.break(at('total'));
  await whileFrozen(service.pid, async () => {
    await app.signal(1, 'USR1');
    await expect.poll(app.logs).toContain('all forked');
  });
  await expect.poll(async () => (await pry.call('wait', { timeout: 0 })).text).toMatch(/was not attached: .* threads/);
  expect(await app.logs()).not.toContain('Traceback');
});

test('a wait that runs out says when the code may have run in a worker’s own child', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(1) }), dockpry()];
  const told = async () => (await pry.call('wait', { timeout: 0 })).text;
  await pry.attach(app.name);
  await pry.break(at('double'));
  expect(await told()).not.toContain('child');
  await app.get('/children');
  await expect.poll(told).toContain('its workers have forked 2 children, which start with no breakpoints');

  const pid = await app.get('/helper');
  await expect.poll(told).toContain(`attach with --pid ${pid}`);
  await pry.attach(app.name, { pid });
  expect(await pry.stop()).toMatchObject({ session: `${app.name}/${pid}`, function: 'double' });
});
