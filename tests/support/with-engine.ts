// Runs a command with an engine, images and debuggers ready: `tsx with-engine.ts vitest run`.
// With --install first, the package is installed as users would install it too. --bench adds the benchmarks' image.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { shipped } from '../../src/base/package.js';
import { findEndpoint } from '../../src/docker/endpoint.js';
import { hasEngine, install, installEngine, privateEngine } from './engine.js';
import { preparedImage, prepareImages } from './images.js';
import { installPackage } from './installs.js';
import { buildStockDelve } from './stock-delve.js';
import { attempt, isInstalled, run, scratch } from './shell.js';

const [installs, bench] = ['--install', '--bench'].map((flag) => process.argv[2] === flag);
const command = process.argv.slice(installs || bench ? 3 : 2);

if (!isInstalled('go') || !isInstalled('python3'))
  throw new Error('The tests need Go and Python 3 with pip on this machine.');
mkdirSync(scratch, { recursive: true });
const found = await hasEngine();
if (!found) await installEngine();
const engine = found ? undefined : await privateEngine(join(scratch, 'engine'));
for (const signal of ['SIGINT', 'SIGTERM'])
  process.on(signal, () => void engine?.remove().finally(() => process.exit(130)));

try {
  const { env } = process;
  env.DOCKER_HOST = engine?.host ?? findEndpoint(env).host;
  console.log(`Using ${engine ? 'a private' : 'the'} Docker engine at ${env.DOCKER_HOST}`);
  if ((await attempt('docker', ['buildx', 'version'])).code !== 0) env.DOCKER_BUILDKIT = '0';
  if ((await attempt('docker', ['compose', 'version'])).code !== 0)
    await install({ 'docker-compose': 'docker-compose' });
  env.DOCKPRY_CACHE = join(scratch, 'cache');
  env.TESTCONTAINERS_RYUK_DISABLED = 'true';

  // The private engine's network has no way out, so everything is fetched now.
  const wheels = [
    '-m',
    'pip',
    'download',
    '-q',
    '--no-deps',
    '--only-binary=:all:',
    '--platform=any',
    '--python-version=3.12',
    '-d',
    join(scratch, 'debugpy'),
  ];
  const [images] = await Promise.all([
    prepareImages(),
    run(process.execPath, [shipped('dist', 'cli', 'main.js'), 'setup', '--all']).then(
      () => installs && installPackage(),
    ),
    buildStockDelve(),
    run('python3', [...wheels, 'debugpy==1.8.22']),
  ]);
  if (bench) images.prepared = await preparedImage(images.app['3.13']);
  writeFileSync(join(scratch, 'images.json'), JSON.stringify(images));

  const [program, ...args] = [...(engine?.enter ?? []), ...command];
  [process.exitCode] = (await once(spawn(program, args, { stdio: 'inherit' }), 'exit')) as [number | null];
  process.exitCode ??= 1;
} finally {
  await engine?.remove();
}
