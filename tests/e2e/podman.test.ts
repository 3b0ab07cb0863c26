import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../src/docker/engine.js';
import { removeStrayCompanions } from '../../src/platforms/docker/companion.js';
import { compileGo, gunicorn, images, unique, UNOPTIMISED } from '../support/containers.js';
import { editorAt } from '../support/editor.js';
import { fakePeer, freePort } from '../support/fake-peer.js';
import { privatePodman, type Podman } from '../support/podman.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { request } from '../support/requests.js';
import { docker, fixture, scratch } from '../support/shell.js';

const IMAGE = images.app['3.13'];
const LOCKED = ['--read-only', '--cap-drop=ALL', '--user=1000', '--security-opt=no-new-privileges'];
const PIPE = `const socket = require('net').connect(process.argv[2], process.argv[1]);
process.stdin.pipe(socket).pipe(process.stdout);
socket.on('error', () => process.exit()).on('close', () => process.stdin.destroy());`;

const engines: Record<string, Podman> = {};

beforeAll(async () => {
  const archive = join(scratch, 'podman-image.tar');
  await docker('save', '-o', archive, IMAGE);
  for (const user of ['root', 'rootless']) engines[user] = await privatePodman(user === 'rootless');
  await Promise.all(Object.values(engines).map(({ podman }) => podman('load', '-q', '-i', archive)));
  rmSync(archive);
});

afterAll(() => Promise.all(Object.values(engines).map((engine) => engine.remove())));

function on(user: string) {
  const { podman, host, enter } = engines[user];

  /** A port here that leads to an address in Podman's network. */
  async function wayTo(address: () => Promise<[string, number]>) {
    const { port } = await fakePeer((socket) => {
      void address().then(([ip, inside]) => {
        const pipe = spawn(enter[0], [enter[1], process.execPath, '-e', PIPE, ip, `${inside}`]);
        socket.pipe(pipe.stdin.on('error', () => undefined));
        pipe.stdout.pipe(socket);
      });
    });
    return port;
  }

  /** Root's Podman has no firewall here, so its containers are reached by their addresses. */
  async function start(flags: string[] = [], command: string[] = [], { inPod = false, server = '' } = {}) {
    const [name, port] = [unique('app'), await freePort()];
    const published = user === 'rootless' ? [`--publish=127.0.0.1:${port}:8000`] : [];
    if (inPod) await podman('pod', 'create', `--name=${name}-pod`, ...published);
    onTestFinished(async () => {
      await (inPod ? podman('pod', 'rm', '-f', '-t0', `${name}-pod`) : podman('rm', '-fi', '-t0', name));
    });
    await podman(
      'create',
      `--name=${name}`,
      ...(inPod ? [`--pod=${name}-pod`] : published),
      ...flags,
      IMAGE,
      ...command,
    );
    if (server) await podman('cp', server, `${name}:/server`);
    await podman('start', name);

    const here = await wayTo(async () =>
      published.length
        ? ['127.0.0.1', port]
        : [await podman('inspect', '--format={{.NetworkSettings.IPAddress}}', name), 8000],
    );
    const get = (path: string) => request(`http://127.0.0.1:${here}${path}`);
    await expect.poll(() => get('/pid')).toBeTypeOf('number');
    return { name, get };
  }

  async function expectNoTrace(name: string) {
    await expect.poll(() => podman('ps', '-aq', '--filter=label=dockpry.companion')).toBe('');
    await expect.poll(() => podman('top', name, 'args')).not.toMatch(/dockpry/);
    expect(await podman('diff', name)).not.toMatch(/dockpry|pydev|dlv/);
  }

  const pry = (workspace?: string) => dockpry({ workspace, env: { DOCKER_HOST: host } });
  return { podman, host, start, wayTo, expectNoTrace, pry };
}

describe.each(['root', 'rootless'])('on Podman as %s', (user) => {
  test('every worker takes a breakpoint, also after a restart, and a detach leaves nothing', async () => {
    const engine = on(user);
    const [app, pry] = [await engine.start([], gunicorn(2)), engine.pry()];
    expect((await pry.cli('doctor', app.name)).stdout).toMatch(
      new RegExp(`Podman 5\\..*; ${user === 'rootless' ? 'rootless, ' : ''}Linux[^]*by exec`),
    );
    await pry.attach(app.name);
    await pry.break(at('total'));
    await expect.poll(pry.boundIn).toBe(2);
    const first = app.get('/total?n=2');
    expect(valuesOf((await pry.stop()).locals).n).toBe('2');
    await pry.call('variables', { path: 'n', set: '3' });
    await pry.call('resume', {});
    expect(await first).toBe(5400);

    await engine.podman('restart', app.name);
    await expect.poll(() => pry.events({ value: 'attached' })).toHaveLength(4);
    await expect.poll(pry.boundIn).toBe(2);
    const second = app.get('/total');
    await pry.stop();
    await pry.call('detach', {});
    expect(await second).toBe(1800);
    expect((await pry.cli('logs', app.name)).stdout).toContain('Booting worker');
    await engine.expectNoTrace(app.name);
  });

  test('a locked Go server in a pod is reached through a companion, which goes when the service is killed', async () => {
    const engine = on(user);
    const app = await engine.start(LOCKED, ['/server'], { inPod: true, server: await compileGo([UNOPTIMISED]) });
    const pry = engine.pry(fixture('goapp'));
    expect((await pry.attach(app.name)).text).toContain('through a companion container');
    await pry.break('main.go:double');
    const answer = app.get('/total?n=1');
    expect((await pry.stop()).function).toBe('main.double');
    process.kill(await pry.servicePid(), 'SIGKILL');
    expect(await answer).toBe(1800);
    await engine.expectNoTrace(app.name);
  });

  test('a Go capture is a probe with the default rights where the engine runs as root, and else goes through Delve', async () => {
    const engine = on(user);
    const app = await engine.start(LOCKED, ['/server'], { server: await compileGo([UNOPTIMISED]) });
    const pry = engine.pry(fixture('goapp'));
    await pry.attach(app.name);
    const { reason } = await pry.break('main.go:double', { capture: true });
    expect(reason).toEqual(user === 'root' ? null : expect.stringMatching(/No probe can be set.*Delve/));
    expect(await app.get('/total?n=1')).toBe(1800);
    await expect.poll(() => pry.events({ kind: 'capture' })).toMatchObject([{ locals: [{ value: '900' }] }]);
    await pry.call('detach', {});
    await engine.expectNoTrace(app.name);
  });

  test('a stop of the container frees a paused worker, and a companion doesn’t keep it from being removed', async () => {
    const engine = on(user);
    const [app, pry] = [await engine.start(LOCKED, gunicorn(1)), engine.pry()];
    await pry.attach(app.name);
    await pry.break(at('total'));
    await expect.poll(pry.boundIn).toBe(1);
    const answer = app.get('/total');
    await pry.stop();
    await engine.podman('stop', '--time=25', app.name);
    expect(await answer).toBe(1800);
    expect(await engine.podman('inspect', '--format={{.State.ExitCode}}', app.name)).toBe('0');

    await engine.podman('start', app.name);
    await expect.poll(pry.boundIn).toBe(1);
    await engine.podman('rm', '-f', '-t0', app.name);
    await expect.poll(() => pry.events({ value: 'the container exited with 137' })).toHaveLength(1);
  });

  test('a companion that was created and never started is removed', async () => {
    const { podman, host } = on(user);
    await podman('create', '--label=dockpry.companion=gone', IMAGE);
    await removeStrayCompanions(await Engine.connect({ name: host, host }), -1);
    expect(await podman('ps', '-aq', '--filter=label=dockpry.companion')).toBe('');
  });
});

test('rootless Podman’s forwarder gets into a published editor port, and the container’s own processes don’t', async () => {
  const [engine, port] = [on('rootless'), await freePort()];
  const [app, pry] = [await engine.start([`--publish=${port}:5678`]), engine.pry()];
  const call = await pry.mcp(['--toolset', 'debugpy']);
  expect(await call('debugpy_attach', { container: app.name })).toMatchObject({ attached: true });
  const editor = await editorAt(await engine.wayTo(async () => ['127.0.0.1', port]));
  expect((await editor.threadsRequest()).body.threads[0].name).toContain(`${app.name}/1`);
  await editor.stop();

  const knock = 'import socket; print(socket.create_connection(("127.0.0.1", 5678), 3).recv(1))';
  for (const who of ['0', '1000'])
    expect(await engine.podman('exec', `--user=${who}`, app.name, 'python3', '-c', knock)).toBe("b''");
  expect((await pry.call('status', {})).notes).toEqual([
    expect.stringMatching(/Whoever can reach this machine.*Publish it on 127\.0\.0\.1/),
    expect.stringContaining('refused a connection from 127.0.0.1'),
  ]);
});
