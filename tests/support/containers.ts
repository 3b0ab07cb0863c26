import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GenericContainer, Wait } from 'testcontainers';
import { expect, onTestFinished } from 'vitest';
import { contentOf, type Images } from './images.js';
import { folderWith } from './pry.js';
import { request } from './requests.js';
import { attempt, docker, fixture, run, scratch } from './shell.js';
import { image } from './stand-ins.js';

if (!process.env.DOCKPRY_CACHE) throw new Error('These tests need an engine and images. Run them with `npm test`.');
export const images = JSON.parse(readFileSync(join(scratch, 'images.json'), 'utf8')) as Images;

export const unique = (prefix: string) => `${prefix}-${randomUUID().slice(0, 8)}`;

export interface Options {
  command?: string[];
  files?: Record<string, string | Buffer>;
  env?: Record<string, string>;
  labels?: Record<string, string>;
  user?: string;
  ports?: (number | { container: number; host: number })[];
  /** Docker's HostConfig. */
  host?: object;
  /** Waits for this in the log, rather than for an answer on port 8000. */
  logged?: string | RegExp;
  name?: string;
}

class Container extends GenericContainer {
  withHost(config: { NetworkMode?: string }) {
    Object.assign(this.hostConfig, config);
    // At the start, testcontainers puts this over the one in the HostConfig.
    this.networkMode = config.NetworkMode;
    return this;
  }
}

export async function start(
  image: string,
  { command, files = {}, env = {}, labels = {}, user, ports, host = {}, logged, name = unique('app') }: Options = {},
) {
  if (!image) throw new Error('That image was not prepared for this part of the tests; see tests/support/parts.ts.');
  const container = new Container(image)
    .withHost(host)
    .withName(name)
    .withEnvironment(env)
    .withLabels(labels)
    .withExposedPorts(...(ports ?? (logged ? [] : [8000])))
    .withCopyContentToContainer(Object.entries(files).map(([target, content]) => ({ target, content, mode: 0o755 })))
    .withWaitStrategy(
      logged ? Wait.forLogMessage(logged) : Wait.forHttp('/pid', 8000).forStatusCodeMatching(() => true),
    );
  if (command) container.withCommand(command);
  if (user) container.withUser(user);
  const started = await container.start();
  onTestFinished(async () => void (await attempt('docker', ['rm', '-f', '-v', name])));

  const url = (path: string) => `http://127.0.0.1:${started.getMappedPort(8000)}${path}`;
  return {
    name,
    port: (inside: number) => started.getMappedPort(inside),
    url,
    get: (path: string) => request(url(path)),
    exec: (...args: string[]) => docker('exec', '-u', '0', name, ...args),
    signal: (pid: number | null, signal = 'KILL') =>
      docker('exec', '-u', '0', name, 'sh', '-c', `kill -${signal} ${pid}`),
    logs: () => attempt('docker', ['logs', name]).then(({ stdout, stderr }) => stdout + stderr),
    /** The container's command lines, as the engine sees them. */
    top: () => docker('top', name, '-o', 'pid,args'),
  };
}

export type App = Awaited<ReturnType<typeof start>>;

export const startApp = (version = '3.13', options?: Options) => start(images.app[version], options);

export const gunicorn = (workers: number, ...flags: string[]) => [
  'gunicorn',
  'app:wsgi',
  '--bind=0.0.0.0:8000',
  `--workers=${workers}`,
  ...flags,
];

/** Waits until a server has started so many workers. */
export const workersUp = (app: App, count: number) =>
  expect
    .poll(async () => (await app.logs()).match(/Booting worker|Started server process|spawned uWSGI worker/g)?.length)
    .toBeGreaterThanOrEqual(count);

/** Nothing of ours runs in the container, lies in it or stands beside it. */
export async function expectNoTrace({ name, top }: Pick<App, 'name' | 'top'>) {
  await expect.poll(top).not.toMatch(/dockpry/);
  expect(await docker('diff', name)).not.toMatch(/dockpry|pydev|dlv/);
  await expect.poll(() => docker('ps', '-aq', '--filter', `label=dockpry.companion=${name}`)).toBe('');
}

export async function expectUntraced(app: App) {
  await expect.poll(() => app.get('/introspect')).toMatchObject({ traced: false, rewritten: false, foreign: [] });
  expect((await app.get('/introspect')).tools ?? []).toEqual([]);
}

export async function compileGo(flags: string[], folder = fixture('goapp')) {
  const output = join(folderWith(), 'server');
  await run('go', ['build', '-buildvcs=false', ...flags, '-o', output, '.'], {
    cwd: folder,
    env: { CGO_ENABLED: '0', GOOS: 'linux' },
  });
  return output;
}

export const UNOPTIMISED = '-gcflags=-N -l';
/** As people build for production. */
export const SHIPPED = ['-trimpath', '-ldflags=-s -w -X main.version=1.4.2'];

interface GoOptions extends Options {
  /** A folder of the test's own. Its image is removed afterwards. */
  folder?: string;
  source?: string;
  /** An image to run in, for a shell or a C library. */
  base?: string;
}

/** A Go server alone in an image: no shell, no source, no /tmp. */
export async function startGo(
  flags = [UNOPTIMISED],
  { folder, source = folder ?? fixture('goapp'), base, ...options }: GoOptions = {},
) {
  if (base) {
    const files = { '/server': readFileSync(await compileGo(flags, source)) };
    return start(base, { command: ['/server'], files, ...options });
  }
  const tag = await image('scratch', [flags, source, contentOf(source), await run('go', ['version'])], async (name) => {
    const binary = await compileGo(flags, source);
    await run('sh', ['-c', 'tar -C "$(dirname "$0")" -c server | docker import - "$1"', binary, name]);
  });
  if (folder) onTestFinished(async () => void (await attempt('docker', ['rmi', '-f', tag])));
  return start(tag, { command: ['/server'], ...options });
}
