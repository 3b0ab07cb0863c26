import { expect, test } from 'vitest';
import { expectNoTrace, gunicorn, images, startApp, startGo, workersUp, type Options } from '../support/containers.js';
import { at, dockpry } from '../support/pry.js';
import { attempt, docker, fixture } from '../support/shell.js';

const LOCKED = { ReadonlyRootfs: true, CapDrop: ['ALL'], SecurityOpt: ['no-new-privileges'] };

test.each<[string, boolean, Options]>([
  [
    'a named user with no capabilities',
    false,
    { user: 'nobody', host: { CapDrop: ['ALL'], SecurityOpt: ['no-new-privileges'] } },
  ],
  ['a noexec /tmp', false, { user: '1000', host: { Tmpfs: { '/tmp': 'noexec' } } }],
  ['a read-only root, no capabilities and a user', true, { user: '1000', host: LOCKED }],
  ['workers that dropped their uid', true, { command: gunicorn(1, '--user=nobody') }],
])('a container with %s is entered, and nothing is left', async (_what, needsCompanion, options) => {
  const [app, pry] = [await startApp('3.13', options), dockpry()];
  expect((await pry.attach(app.name)).text.includes('companion container')).toBe(needsCompanion);
  await pry.break(at('total'));
  const answer = app.get('/total');
  await pry.stop();
  process.kill(await pry.servicePid(), 'SIGKILL');
  expect(await answer).toBe(1800);
  await expectNoTrace(app);
});

test('a locked Go container with no shell is entered, and a setting forbids the companion', async () => {
  const app = await startGo(undefined, { user: '1000', host: LOCKED });
  const forbidding = dockpry({ env: { DOCKPRY_COMPANION: 'never' } });
  await expect(forbidding.attach(app.name)).rejects.toMatchObject({
    code: 'no_rights',
    message: expect.stringContaining('read-only'),
    fix: expect.stringContaining('DOCKPRY_COMPANION'),
  });

  const pry = dockpry({ workspace: fixture('goapp') });
  await pry.attach(app.name);
  await pry.break('main.go:double');
  const answer = app.get('/total?n=1');
  await pry.stop();
  await pry.call('detach', {});
  expect(await answer).toBe(1800);
  await expectNoTrace(app);
});

test('Python with no shell, ps or tar is listed and entered', async () => {
  const strip =
    'import glob, os, sys; [os.remove(p) for p in glob.glob("/usr/bin/*")]; os.execv(sys.executable, ["python3", "app.py"])';
  const [app, pry] = [await startApp('3.12', { command: ['python3', '-c', strip] }), dockpry()];
  expect((await attempt('docker', ['exec', app.name, 'sh', '-c', ':'])).code).not.toBe(0);
  expect((await pry.json('ps', app.name)).containers[0].processes).toMatchObject([
    { pid: 1, runtime: 'python', role: 'worker' },
  ]);
  await pry.attach(app.name);
  expect(await pry.break(at('total'))).toMatchObject({ state: 'bound' });
});

test('too little memory for all the workers together is refused, and observing still fits', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(4), host: { Memory: 180 << 20 } }), dockpry()];
  await workersUp(app, 4);
  await expect(pry.attach(app.name)).rejects.toMatchObject({
    code: 'low_memory',
    message: expect.stringContaining('4 processes'),
  });
  expect(await app.get('/introspect')).toMatchObject({ threads: 1, debugpy: false });
  expect((await pry.attach(app.name, { observe: true })).sessions).toHaveLength(4);
});

test('a thread limit that leaves the debugger too little room is refused, and observing still fits', async () => {
  const [app, pry] = [await startApp('3.13', { host: { PidsLimit: 10 } }), dockpry()];
  await expect(pry.attach(app.name)).rejects.toMatchObject({
    code: 'over_limit',
    fix: expect.stringContaining('--pids-limit'),
  });
  expect(await app.get('/introspect')).toMatchObject({ debugpy: false });
  expect((await pry.attach(app.name, { observe: true })).text).toContain('its limit of 10 threads');
});

test.each([
  ['exec', 'host'],
  ['exec', 'private'],
  ['a companion', 'host'],
])(
  'by %s, with %s control groups, a shared PID namespace gives each container only its own',
  async (way, CgroupnsMode) => {
    const owner = await startApp('3.13', { host: { CgroupnsMode } });
    const guest = await startApp('3.13', { host: { CgroupnsMode, PidMode: `container:${owner.name}` } });
    const pry = dockpry({ env: { DOCKPRY_COMPANION: way === 'exec' ? 'never' : 'always' } });
    for (const app of [guest, owner])
      expect((await pry.attach(app.name)).sessions).toMatchObject([{ id: `${app.name}/${await app.get('/pid')}` }]);
    await expect(pry.attach(guest.name, { pid: 1 })).rejects.toMatchObject({ code: 'process_gone' });
  },
);

test('attaching again is not charged for the memory that the first attach took', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  await pry.attach(app.name);
  await pry.call('detach', {});
  const limit = `${(await app.get('/introspect')).rss + 8000}k`;
  await docker('update', `--memory=${limit}`, `--memory-swap=${limit}`, app.name);
  await expect(dockpry().attach(app.name)).rejects.toMatchObject({ code: 'low_memory' });
  expect((await pry.attach(app.name)).sessions).toHaveLength(1);
});

test('a process that floods or garbles its connection loses it, and the service and its other sessions go on', async () => {
  const [app, bystander, pry] = [await startApp(), await startApp(), dockpry()];
  await pry.attach([app.name, bystander.name]);
  const service = await pry.servicePid();
  const attaches = async () => (await pry.events({ service: app.name, value: 'attached' })).length;
  for (const [round, kind] of ['huge', 'deep', 'noise'].entries()) {
    await app.get(`/garble?kind=${kind}`);
    await expect.poll(attaches).toBe(round + 2);
  }
  expect(await pry.break(at('total'))).toMatchObject({ boundIn: 2 });
  expect(await pry.servicePid()).toBe(service);
});

test('no other process gets a connection from the injector’s socket, and a second service is refused', async () => {
  const [app, pry] = [await startApp('3.13', { command: gunicorn(1) }), dockpry()];
  await pry.attach(app.name);
  const knock = `import re, socket
for name in set(re.findall(r"@(dockpry-\\w+)", open("/proc/net/unix").read())):
    peer = socket.socket(socket.AF_UNIX)
    try:
        peer.connect("\\0" + name)
        print(peer.recv(1))
    except OSError:
        pass`;
  expect(await docker('exec', '-u', 'nobody', app.name, 'python3', '-c', knock)).toBe("b''");
  expect(
    await docker('run', '--rm', `--network=container:${app.name}`, images.app['3.13'], 'python3', '-c', knock),
  ).toBe("b''");
  await expect(dockpry().attach(app.name)).rejects.toMatchObject({ code: 'already_debugged' });
  expect(await pry.break(at('total'))).toMatchObject({ boundIn: 1 });
});
