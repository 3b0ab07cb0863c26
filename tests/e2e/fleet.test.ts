import { describe, expect, test } from 'vitest';
import { expectNoTrace, gunicorn, startApp, workersUp } from '../support/containers.js';
import { load } from '../support/requests.js';
import { at, dockpry, read, valuesOf, type Pry } from '../support/pry.js';
import { docker } from '../support/shell.js';

const pidOf = (session: string) => Number(session.split('/')[1]);
const sleep = (seconds: number) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

const SUPERVISORD = `[supervisord]\nnodaemon=true\nlogfile=/dev/null\nlogfile_maxbytes=0\npidfile=/tmp/pid\n[program:app]\ncommand=${gunicorn(2).join(' ')}\nstdout_logfile=/dev/fd/1\nstdout_logfile_maxbytes=0\nredirect_stderr=true\n`;

describe.each([
  ['gunicorn sync behind a shell', '3.13', ['sh', '-c', `${gunicorn(2).join(' ')}; true`]],
  ['gunicorn gthread behind tini', 'debian', ['tini', '--', ...gunicorn(2, '--threads=2')]],
  ['gunicorn behind supervisord', 'debian', ['supervisord', '-c', '/supervisord.conf']],
  ['gunicorn gevent on 3.11', 'debian', gunicorn(2, '--worker-class=gevent')],
  ['gunicorn gevent on 3.13', '3.13', gunicorn(2, '--worker-class=gevent')],
  ['uvicorn with workers', '3.13', ['uvicorn', 'app:asgi', '--host=0.0.0.0', '--workers=2', '--lifespan=off']],
  [
    'uWSGI',
    'debian',
    [
      'uwsgi',
      '--plugin=python3',
      '--master',
      '--processes=2',
      '--enable-threads',
      '--http-socket=:8000',
      '--module=app:wsgi',
    ],
  ],
])('%s', (_name, version, command) => {
  test('every worker gets the breakpoint, and two requests at once are both accounted for', async () => {
    const [app, pry] = [await startApp(version, { command, files: { '/supervisord.conf': SUPERVISORD } }), dockpry()];
    await workersUp(app, 2);
    const found = await pry.roles(app.name);
    expect(found.filter((role) => role === 'worker')).toHaveLength(2);
    expect(found).toContain('supervisor');

    expect((await pry.attach(app.name)).sessions).toHaveLength(2);
    await pry.break(at('total'));
    await expect.poll(pry.boundIn).toBe(2);
    const answers = Promise.all([app.get('/total?n=1'), app.get('/total?n=2')]);
    const seen = async () =>
      (await pry.events()).filter(({ breakpoint }) => breakpoint).map(({ locals }) => valuesOf(locals).n);
    await expect
      .poll(async () => {
        if ((await pry.call('wait', { timeout: 0 })).stop) await pry.call('resume', {});
        return [(await seen()).sort(), (await pry.call('status', {})).stops];
      })
      .toEqual([['1', '2'], []]);
    expect(await answers).toEqual([1800, 3600]);
    await pry.call('detach', {});
    expect(await app.get('/introspect')).toMatchObject({ traced: false });
    expect(await app.logs()).not.toMatch(/Traceback|pydev/);
  });
});

test('one worker is paused at a time, the others serve and capture, and a replacement gets the breakpoint', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(3) }), dockpry()];
  await workersUp(app, 3);
  const { sessions } = await pry.attach(app.name);
  await pry.break(at('total'));
  await expect.poll(pry.boundIn).toBe(3);
  await expect(pry.call('pause', {})).rejects.toMatchObject({
    code: 'ambiguous_session',
    message: expect.stringContaining(sessions[2].id),
  });

  const held = app.get('/total?n=100');
  const stop = await pry.stop();
  expect(stop.text).toContain('The other 2 workers keep serving.');
  expect((await pry.call('evaluate', { expressions: 'os.getpid()' })).results).toMatchObject([
    { value: `${pidOf(stop.session)}` },
  ]);
  for (let n = 1; n <= 12; n++) expect(await app.get(`/total?n=${n}`)).toBe(1800 * n);
  const captures = await pry.events({ kind: 'capture' });
  expect(captures.map(({ locals }) => Number(valuesOf(locals).n))).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
  // The worker that answered last may still be on its way back to waiting.
  await expect
    .poll(async () => (await pry.call('stack', { all: true })).stacks)
    .toMatchObject([{ count: 1, sessions: [stop.session] }, { count: 2 }]);
  await pry.call('resume', {});
  expect(await held).toBe(180_000);

  await app.signal(sessions[0].pid);
  await expect.poll(async () => (await pry.events({ service: sessions[0].id })).at(-1)?.text).toContain('SIGKILL');
  await expect.poll(pry.boundIn).toBe(3);
  await pry.call('detach', {});
  await expectNoTrace(app);
});

test('after gunicorn’s USR2 the new master’s workers are attached, and the master is not', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(1) }), dockpry()];
  await pry.attach(app.name);
  await app.signal(1, 'USR2');
  await workersUp(app, 2);
  const workers = [...(await app.logs()).matchAll(/Booting worker with pid: (\d+)/g)].map(([, pid]) => Number(pid));
  await expect.poll(async () => (await pry.call('status', {})).sessions.map(({ pid }) => pid)).toEqual(workers);
});

test('a paused gunicorn worker outlives its timeout, which counts again afterwards', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(1, '--timeout=5') }), dockpry()];
  await pry.attach(app.name);
  await pry.break(at('total'));
  const answer = app.get('/total');
  const { session } = await pry.stop();
  await sleep(20);
  await pry.call('resume', {});
  expect(await answer).toBe(1800);
  expect(await app.logs()).not.toContain('TIMEOUT');

  void app.get('/sleep?seconds=60');
  await expect.poll(async () => (await pry.events({ service: session })).at(-1)?.text).toMatch(/exited|killed/);
  expect(await app.logs()).toContain('WORKER TIMEOUT');
});

test('a paused uvicorn worker keeps answering its supervisor’s ping', async () => {
  const [app, pry] = [
    await startApp('3.13', { command: ['uvicorn', 'app:asgi', '--host=0.0.0.0', '--workers=2', '--lifespan=off'] }),
    dockpry(),
  ];
  await workersUp(app, 2);
  await pry.attach(app.name);
  await pry.break(at('total'));
  const answer = app.get('/total');
  await pry.stop();
  await sleep(20);
  await pry.call('resume', {});
  expect(await answer).toBe(1800);
  expect(await app.logs()).not.toContain('died');
});

test('a container that is renamed, dies or keeps restarting is accounted for', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const told = async () => (await pry.call('history', {})).text;
  await pry.attach(app.name);
  await docker('rename', app.name, `${app.name}-2`);
  try {
    await expect.poll(told).toContain(`its container is now called ${app.name}-2`);
    await expect
      .poll(async () => (await pry.call('status', {})).text)
      .toContain(`No container is called ${app.name} now`);
  } finally {
    await docker('rename', `${app.name}-2`, app.name);
  }
  await expect.poll(async () => (await pry.events({ value: 'attached' })).length).toBe(2);
  await docker('kill', app.name);
  await expect.poll(told).toMatch(/exited with 137|killed by SIGKILL/);

  const looping = await startApp('3.13', {
    command: ['sh', '-c', 'echo started; exit 3'],
    logged: 'started',
    host: { RestartPolicy: { Name: 'always' } },
  });
  // Docker waits twice as long before each restart, and 6 s before the seventh.
  await expect.poll(() => docker('inspect', '--format={{.RestartCount}}', looping.name), { timeout: 60_000 }).toBe('7');
  expect((await pry.attach(looping.name)).text).toMatch(/is not running: Restarting.* It is attached when it runs/);
});

test('a development reloader’s new child gets the breakpoint, on the same statement', async () => {
  const [app, pry] = [
    await startApp('3.13', { command: ['uvicorn', 'app:asgi', '--host=0.0.0.0', '--reload', '--lifespan=off'] }),
    dockpry(),
  ];
  const [before] = (await pry.attach(app.name)).sessions;
  await pry.break(at('total'));
  await app.exec('sed', '-i', '1a # A new line.', '/app/work.py');
  await expect
    .poll(async () => (await pry.call('status', {})).sessions.map(({ id }) => id !== before.id))
    .toEqual([true]);
  await expect.poll(pry.boundIn).toBe(1);
  const answer = app.get('/total');
  expect((await pry.stop()).text).toMatch(/> \d+ +amount = item.price \* n/);
  await pry.call('resume', {});
  expect(await answer).toBe(1800);
});

test('a healthcheck is warned of, and a restart is the reason that the session ended', async () => {
  const app = await startApp('3.13', { command: gunicorn(1) });
  const tag = `${app.name}-checked`;
  await docker(
    'commit',
    '--change=HEALTHCHECK --interval=1s --timeout=1s --retries=2 CMD ["python3", "-c", "import urllib.request as u; u.urlopen(\'http://localhost:8000/total\')"]',
    app.name,
    tag,
  );
  await docker('run', '-d', `--name=${tag}`, tag);
  try {
    const pry = dockpry();
    const health = () => docker('inspect', '--format={{.State.Health.Status}}', tag);
    await expect.poll(health).toBe('healthy');
    expect((await pry.attach(tag)).text).toMatch(/healthcheck.*within 4 s.*--capture/);
    await pry.break(at('total'));
    const { session, text } = await pry.stop();
    expect(text).toContain('healthcheck');
    await expect.poll(health).toBe('unhealthy');
    await docker('restart', tag);
    await expect
      .poll(async () => (await pry.events({ service: session, kind: 'process' })).map((event) => event.text).join())
      .toMatch(/stopped or restarted by Docker/);
    expect((await pry.stop()).id).not.toBe('s1');
  } finally {
    await docker('rm', '-f', tag);
    await docker('rmi', tag);
  }
});

test('secrets are redacted in values, history, logs and the trace, unless the user reveals them', async () => {
  const app = await startApp();
  const everything = async (pry: Pry) => {
    await pry.attach(app.name, { trace: true });
    await pry.break(at('secrets'));
    await pry.break(at('secrets'), { capture: true, log: 'key {api_key} {config}' });
    const answer = app.get('/secrets');
    await expect.poll(() => pry.events({ kind: 'stop' })).toHaveLength(1);
    const said = [
      await pry.stop(),
      await pry.call('variables', { path: "config['db']" }),
      await pry.call('evaluate', { expressions: ['api_key', 'config', 'note'] }),
    ];
    await pry.call('detach', {});
    await answer;
    return (
      JSON.stringify([said, await pry.call('history', {})]) +
      read(pry.home, 'history.jsonl') +
      (await pry.cli('logs', app.name)).stdout
    );
  };
  const secret = /plain-words|hunter2|s3cret|AKIAIOSFODNN7EXAMPLE/g;

  const guarded = dockpry();
  const hidden = await everything(guarded);
  expect(hidden + read(guarded.home, 'dap-trace.jsonl')).not.toMatch(secret);
  expect(hidden).toMatch(/'region': 'eu'.*login password=<redacted>/s);
  expect(hidden).not.toContain('\x1b');
  expect(read(guarded.home, 'dap-trace.jsonl')).toContain('"command":"setBreakpoints"');
  expect(new Set((await everything(dockpry({ env: { DOCKPRY_REVEAL: 'app-*' } }))).match(secret)).size).toBe(4);
});

test('a worker that is killed for memory says so in the history', async () => {
  const [app, pry] = [
    await startApp('3.13', { command: gunicorn(1), host: { Memory: 200 << 20, MemorySwap: 200 << 20 } }),
    dockpry(),
  ];
  const [{ id }] = (await pry.attach(app.name)).sessions;
  await pry.break(at('total'));
  const traffic = load(app.url('/total'), 1);
  await pry.stop();
  await pry.call('evaluate', { expressions: 'len(b"x" * 2**29)' }).catch(() => undefined);
  await expect
    .poll(async () => (await pry.events({ service: id })).map(({ text }) => text).join())
    .toContain('out of memory');
  await pry.call('detach', {});
  await traffic.end();
});
