import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, fixture, run, shop } from './shell.js';
import * as standIn from './stand-ins.js';

const VERSIONS = ['3.8', '3.9', '3.10', '3.11', '3.12', '3.13', '3.14'];
/** These also get the shop's API. */
const WITH_PACKAGES = ['3.8', '3.11', '3.13', '3.14'];
const SERVERS = ['gevent', 'debugpy==1.8.22'];

export interface Images {
  /** tests/fixtures/app in /app, by Python version. "debian" has no libpython, and has uWSGI, Redis, tini and supervisord. */
  app: Record<string, string>;
  /** The shop's API, by Python version. */
  api: Record<string, string>;
  python: string;
  go: string;
  node: string;
  redis: string;
}

const requirements = () => readFileSync(shop('api', 'requirements.txt'), 'utf8').trim().split('\n');

const contentOf = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => !name.includes('__pycache__') && statSync(join(folder, name)).isFile())
    .map((name) => [name, readFileSync(join(folder, name), 'utf8')]);

let reachable: Promise<boolean> | undefined;
const canPull = () =>
  (reachable ??= attempt('docker', ['pull', '-q', 'python:3.13-slim'], { timeout: 300_000 }).then(
    ({ code }) => code === 0,
  ));

const official = async (name: string, otherwise: () => Promise<string>) =>
  (await canPull())
    ? ((await standIn.hasImage(name)) || (await run('docker', ['pull', '-q', name])), name)
    : otherwise();

export const pythonImage = (version: string) =>
  official(`python:${version}-slim`, () =>
    standIn.python(
      version,
      WITH_PACKAGES.includes(version) ? [...requirements(), ...(version === '3.13' ? SERVERS : [])] : [],
    ),
  );

async function debianImage() {
  // Only Debian's early 3.11 needs async-timeout, so the pip that downloads for it would leave that out.
  if (!(await canPull())) return standIn.debianPython([...requirements(), ...SERVERS, 'async-timeout']);
  const dockerfile = `FROM debian:bookworm-slim\nENV PIP_BREAK_SYSTEM_PACKAGES=1\nRUN apt-get update && apt-get install -y --no-install-recommends ${standIn.DEBIAN_PACKAGES.join(' ')}`;
  return standIn.image('debian-python', dockerfile, (tag) => standIn.build(tag, dockerfile));
}

export const apiImage = (version: string, from: string) =>
  standIn.image(`api${version}`, [from, contentOf(shop('api'))], (tag) =>
    run('docker', ['build', '-q', '-t', tag, '--build-arg', `PYTHON=${from}`, shop('api')]),
  );

async function appImage(version: string, from: string, withServers: boolean) {
  // debugpy goes to a folder of its own, where only the tests that start it themselves look.
  const packages = `USER 0\nRUN pip install -q gevent && pip install -q --target /opt/debugpy debugpy==1.8.22 && rm /app/*.*`;
  const dockerfile = `FROM ${from}\n${withServers ? packages : ''}\nCOPY app /app\nWORKDIR /app\nENV PYTHONDONTWRITEBYTECODE=1\nCMD ["python3", "app.py"]`;
  return standIn.image(`app${version}`, [dockerfile, contentOf(fixture('app'))], (tag) =>
    standIn.build(tag, dockerfile, { app: fixture('app') }, ['__pycache__']),
  );
}

/** Official images where they can be pulled, and stand-ins where they can't. */
export async function prepareImages(): Promise<Images> {
  const pulling = await canPull();
  const versions = VERSIONS.filter((version) => pulling || standIn.pyenvVersion(version));
  const lacking = VERSIONS.filter((version) => !versions.includes(version));
  if (!pulling) console.log('No registry answers, so stand-ins for the official images are built.');
  if (['3.8', '3.11', '3.13'].some((version) => lacking.includes(version)))
    throw new Error('Stand-ins need Python 3.8, 3.11 and 3.13 from pyenv.');
  if (lacking.length)
    console.log(
      `NOT TESTED in this run: Python ${lacking.join(', ')}, with neither an image nor a pyenv version here.`,
    );

  const [app, api]: Record<string, string>[] = [{}, {}];
  const pythons = [...versions, 'debian'].map(async (version) => {
    const from = version === 'debian' ? await debianImage() : await pythonImage(version);
    const withServers = ['3.13', 'debian'].includes(version);
    if (withServers || WITH_PACKAGES.includes(version)) api[version] = await apiImage(version, from);
    app[version] = await appImage(version, withServers ? api[version] : from, withServers);
  });
  const [python, go, node, redis] = await Promise.all([
    pythonImage('3.13'),
    official('golang:1.26', standIn.golang),
    official('node:22-slim', standIn.node),
    official('redis:7', standIn.base),
    ...pythons,
  ]);
  return { app, api, python, go, node, redis };
}
