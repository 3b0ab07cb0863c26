import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { images } from '../support/containers.js';
import { installEngine, privateEngine, type PrivateEngine } from '../support/engine.js';
import { at, dockpry, folderWith } from '../support/pry.js';
import { attempt, fixture, run, scratch } from '../support/shell.js';
import { tlsRelay } from '../support/tls-relay.js';

const folder = join(scratch, 'swarm');
const image = images.app['3.12'];
const tick = at('tick', fixture('app', 'states.py'));
const engines: PrivateEngine[] = [];
const on = (index: number, ...args: string[]) => run('docker', ['--host', engines[index].host, ...args]);

/** A Docker config folder whose current context is the first engine. */
async function contexts(more: Record<string, string>) {
  const env = { DOCKER_CONFIG: folderWith(), DOCKER_HOST: '' };
  for (const [name, endpoint] of Object.entries({ one: `host=${engines[0].host}`, ...more }))
    await run('docker', ['context', 'create', name, '--docker', endpoint], { env });
  await run('docker', ['context', 'use', 'one'], { env });
  return env;
}

// Two real engines, each in a network namespace of its own, joined by a veth pair.
beforeAll(async () => {
  await installEngine();
  rmSync(folder, { recursive: true, force: true });
  engines.push(...(await Promise.all(['a', 'b'].map((name) => privateEngine(join(folder, name))))));
  const [a, b] = engines.map(({ namespace }) => namespace);
  await run('ip', ['-n', a, 'link', 'add', 'peer', 'type', 'veth', 'peer', 'name', 'peer', 'netns', b]);
  for (const [index, namespace] of [a, b].entries()) {
    await run('ip', ['-n', namespace, 'addr', 'add', `10.213.0.${index + 1}/24`, 'dev', 'peer']);
    await run('ip', ['-n', namespace, 'link', 'set', 'peer', 'up']);
  }
  await run('docker', ['save', '-o', join(folder, 'image.tar'), image]);
  await Promise.all([0, 1].map((index) => on(index, 'load', '-i', join(folder, 'image.tar'))));
});

afterAll(async () => {
  await Promise.all(engines.map((engine) => engine.remove()));
  await attempt('rm', ['-rf', folder]);
});

test('an engine is reached over ssh and over TLS, and one that goes away is picked up when it returns', async () => {
  for (const index of [0, 1])
    await on(
      index,
      'run',
      '-d',
      '--name=ticker',
      '--restart=always',
      '--stop-timeout=0',
      image,
      'python3',
      'states.py',
      'tick',
    );
  // This ssh stands in for the hop alone. The far end is the real `docker system dial-stdio`.
  const bin = folderWith();
  writeFileSync(
    join(bin, 'ssh'),
    `#!/bin/sh\nwhile [ "$1" != -- ]; do shift; done\nshift 2\nDOCKER_HOST=${engines[1].host} exec "$@"\n`,
    { mode: 0o755 },
  );
  const secure = await tlsRelay(engines[1].host.slice('unix://'.length));
  const env = await contexts({ far: 'host=ssh://dev@far.invalid', secure });
  const pry = dockpry({ env: { ...env, PATH: `${bin}:${process.env.PATH}` } });
  const ids = async () => (await pry.call('status', {})).sessions.map(({ id }) => id).sort();

  expect((await pry.attach('ticker@secure')).sessions).toMatchObject([{ id: 'ticker/1@secure' }]);
  await pry.call('detach', {});
  await pry.attach(['ticker', 'ticker@far']);
  expect(await ids()).toEqual(['ticker/1', 'ticker/1@far']);
  await pry.break(tick, { target: 'ticker/1' });
  const { id } = await pry.stop();

  await engines[1].halt();
  await expect.poll(ids).toEqual(['ticker/1']);
  await expect.poll(async () => (await pry.call('status', {})).text).toContain('picked up when it returns');
  await engines[1].boot();
  await expect.poll(ids, { timeout: 60_000 }).toEqual(['ticker/1', 'ticker/1@far']);
  expect((await pry.stop()).id).toBe(id);
});

test('a Swarm service is stopped in on both engines, and a node with no context is named', async () => {
  await on(0, 'swarm', 'init', '--advertise-addr=10.213.0.1');
  await on(1, 'swarm', 'join', `--token=${await on(0, 'swarm', 'join-token', '-q', 'worker')}`, '10.213.0.1:2377');
  await on(
    0,
    'service',
    'create',
    '-d',
    '--name=clock',
    '--mode=global',
    '--no-resolve-image',
    '--stop-grace-period=0s',
    image,
    'python3',
    'states.py',
    'tick',
  );
  for (const index of [0, 1])
    await expect.poll(() => on(index, 'ps', '-q', '--filter=name=clock'), { timeout: 60_000 }).not.toBe('');

  const alone = dockpry({ env: await contexts({}) });
  expect((await alone.attach('clock')).text).toMatch(
    /1 process[^]*docker context create \S+ --docker host=ssh:\/\/10\.213\.0\.2/,
  );
  await alone.call('detach', {});

  const pry = dockpry({ env: await contexts({ two: `host=${engines[1].host}` }) });
  const { sessions } = await pry.attach('clock');
  expect(sessions.map(({ id }) => id.endsWith('@two')).sort()).toEqual([false, true]);
  for (const { id } of sessions) {
    await pry.break(tick, { target: id });
    expect(await pry.stop()).toMatchObject({ session: id, function: 'tick' });
    await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
    await pry.call('resume', {});
  }
});
