// Gets an engine, images and debuggers ready. The private engine's network has no way out, so all is fetched first.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { shipped } from '../../src/base/package.js';
import { findEndpoint } from '../../src/docker/endpoint.js';
import { installCompose5 } from './compose.js';
import { delveFor } from './delve-version.js';
import { hasEngine, install, installEngine, privateEngine } from './engine.js';
import { installGoPrograms } from './go-programs.js';
import { allImages, mainImages, preparedImage } from './images.js';
import { installPackage } from './installs.js';
import { installLibraries } from './libraries.js';
import { installOldGo } from './old-go.js';
import { installPackages } from './packages.js';
import type { Need } from './parts.js';
import { installPodman } from './podman.js';
import { programImages } from './program-images.js';
import { installRegistry } from './registry.js';
import { attempt, inTurn, isInstalled, run, scratch } from './shell.js';
import { buildStockDelve } from './stock-delve.js';

const setup = (...args: string[]) => run(process.execPath, [shipped('dist', 'cli', 'main.js'), 'setup', ...args]);

/** Each Delve takes a build, so the main job gets only the one for this machine's Go. */
async function mainDebuggers() {
  const go = await run('go', ['env', 'GOVERSION']);
  const version = delveFor(go);
  if (!version) throw new Error(`No pinned Delve supports this machine's ${go}; see docs/limits.md.`);
  await setup('injector', 'prober', 'debugpy', '--all');
  await setup('delve', '--use', version);
}

async function installCompose() {
  const { code } = await attempt('docker', ['compose', 'version']);
  if (code !== 0) await install({ 'docker-compose': 'docker-compose' });
}

async function everyTool() {
  const wheel = ['--no-deps', '--only-binary=:all:', '--platform=any', '--python-version=3.12', 'debugpy==1.8.22'];
  await setup('--all');
  await buildStockDelve();
  await installOldGo();
  await run('python3', ['-m', 'pip', 'download', '-q', '-d', join(scratch, 'debugpy'), ...wheel]);
  await installCompose();
}

async function prepareDebuggers(needs: Need[]) {
  await (needs.includes('images') ? everyTool() : mainDebuggers());
  if (needs.includes('package')) await installPackage();
  if (needs.includes('compose')) await installCompose5();
}

async function prepareImages(needs: Need[]) {
  const [images, programs] = await Promise.all([
    needs.includes('images') ? allImages() : mainImages(),
    needs.includes('programs') ? programImages() : undefined,
  ]);
  const prepared = needs.includes('bench') ? await preparedImage(images.app['3.13']) : undefined;
  writeFileSync(join(scratch, 'images.json'), JSON.stringify({ ...images, programs, prepared }));
}

async function prepare(needs: Need[]) {
  const { env } = process;
  if ((await attempt('docker', ['buildx', 'version'])).code !== 0) env.DOCKER_BUILDKIT = '0';
  env.DOCKPRY_CACHE = join(scratch, 'cache');
  env.TESTCONTAINERS_RYUK_DISABLED = 'true';
  const downloads: (() => Promise<unknown>)[] = needs.includes('programs')
    ? [installGoPrograms, installLibraries, installPackages]
    : [];
  if (needs.includes('bench')) downloads.push(installGoPrograms, () => install({ wrk: 'wrk' }));
  if (needs.includes('podman')) downloads.push(installPodman);
  if (needs.includes('registry')) downloads.push(installRegistry);
  await Promise.all([inTurn(() => prepareDebuggers(needs)), prepareImages(needs)]);
  await Promise.all(downloads.map((download) => inTurn(download)));
}

/** Runs a command in the engine's network, with what it needs ready, and returns its exit status. */
export async function withEngine(needs: Need[], command: string[]): Promise<number> {
  if (!isInstalled('go') || !isInstalled('python3'))
    throw new Error('The tests need Go and Python 3 with pip on this machine.');
  const began = Date.now();
  mkdirSync(scratch, { recursive: true });
  const found = await hasEngine();
  if (!found) await installEngine();
  const engine = found ? undefined : await privateEngine(join(scratch, 'engine'));
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.on(signal, () => void Promise.resolve(engine?.remove()).finally(() => process.exit(130)));

  try {
    process.env.DOCKER_HOST = engine?.host ?? findEndpoint(process.env).host;
    console.log(`Using ${engine ? 'a private' : 'the'} Docker engine at ${process.env.DOCKER_HOST}`);
    await prepare(needs);
    console.log(`Ready after ${Math.round((Date.now() - began) / 1000)} s`);

    const [program, ...args] = [...(engine?.enter ?? []), ...command];
    const [status] = (await once(spawn(program, args, { stdio: 'inherit' }), 'exit')) as [number | null];
    return status ?? 1;
  } finally {
    await engine?.remove();
  }
}
