// Images that take the place of the official ones where no registry can be reached.
import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { sha256 } from '../../src/base/bytes.js';
import { install } from './engine.js';
import { attempt, docker, inTurn, run, scratch } from './shell.js';

export const DEBIAN_PACKAGES = [
  'python3',
  'python3-pip',
  'uwsgi-core',
  'uwsgi-plugin-python3',
  'redis-server',
  'tini',
  'supervisor',
  'tzdata',
];
const LIBRARIES = ['libffi8', 'libsqlite3-0', 'libbz2-1.0', 'liblzma5', 'libstdc++6'];
const PYENV = join(process.env.PYENV_ROOT ?? join(homedir(), '.pyenv'), 'versions');

export const hasImage = async (name: string) => (await attempt('docker', ['image', 'inspect', name])).code === 0;

const underWay = new Map<string, Promise<string>>();

/** Makes an image once. Its tag comes from all that went into it. */
export function image(name: string, inputs: unknown, make: (tag: string) => Promise<unknown>): Promise<string> {
  const tag = `dockpry-test-${name}:${sha256(JSON.stringify(inputs)).slice(0, 10)}`;
  const makeIfMissing = async () => {
    if (await hasImage(tag)) return tag;
    await inTurn(() => {
      console.log(`Building ${tag}`);
      return make(tag);
    });
    return tag;
  };
  const made = underWay.get(tag) ?? makeIfMissing();
  underWay.set(tag, made);
  return made;
}

/** Builds from a Dockerfile and some folders, each copied into the context under its key. */
export async function build(
  tag: string,
  dockerfile: string,
  folders: Record<string, string> = {},
  excluded: string[] = [],
) {
  const context = join(scratch, 'contexts', tag.replace(':', '-'));
  rmSync(context, { recursive: true, force: true });
  mkdirSync(context, { recursive: true });
  for (const [name, folder] of Object.entries(folders)) {
    mkdirSync(join(context, name));
    const copy = 'from=$0 to=$1; shift; tar -C "$from" -c "$@" . | tar -C "$to" -x';
    await run('sh', ['-c', copy, folder, join(context, name), ...excluded.map((pattern) => `--exclude=${pattern}`)]);
  }
  await run('docker', ['build', '-q', '-t', tag, '-f', '-', context], {
    input: dockerfile,
    env: { DOCKER_BUILDKIT: process.env.DOCKER_BUILDKIT },
  });
  rmSync(context, { recursive: true });
}

/** Makes a Debian root, as a folder or a .tar, from the mirror that this machine uses. */
export async function bootstrap(suite: string, output: string, packages: string[], flags: string[]) {
  await install({ mmdebstrap: 'mmdebstrap' });
  const sources = ['/etc/apt/sources.list.d/debian.sources', '/etc/apt/sources.list']
    .filter(existsSync)
    .map((file) => readFileSync(file, 'utf8'));
  const mirror = /^(?:URIs:|deb) +(\S+)/m.exec(sources.join('\n'))?.[1];
  await run('mmdebstrap', [...flags, `--include=${packages.join()}`, suite, output, ...(mirror ? [mirror] : [])]);
}

export const debianWith = (name: string, packages: string[]) =>
  image(name, packages, async (tag) => {
    const archive = join(scratch, `${name}.tar`);
    const lean = ['doc', 'man', 'locale'].map((folder) => `--dpkgopt=path-exclude=/usr/share/${folder}/*`);
    await bootstrap('bookworm', archive, packages, ['--variant=apt', ...lean]);
    await docker('import', archive, tag);
    rmSync(archive);
  });

export const base = () => debianWith('debian', [...DEBIAN_PACKAGES, ...LIBRARIES]);

export const pyenvVersion = (version: string) =>
  existsSync(PYENV) ? readdirSync(PYENV).find((name) => name.startsWith(`${version}.`)) : undefined;

/** A build step that sets up pip in a file, since the app would inherit variables. */
export const pipSettings = (...settings: string[]) =>
  `RUN printf '%s\\n' '[global]' ${settings.map((setting) => `'${setting}'`).join(' ')} >/etc/pip.conf`;

const OFFLINE = `COPY wheels /wheels\n${pipSettings(
  'no-index = true',
  'find-links = /wheels',
  'break-system-packages = true',
  'disable-pip-version-check = true',
)}`;

/** Deletes the standard library's bytecode, as the official images do. Installed packages keep theirs. */
export const DROP_BYTECODE =
  "find /usr/local/lib -name '*-packages' -prune -o -name __pycache__ -prune -exec rm -r {} +";

/** Builds have no network, so what they will install is downloaded first, by a pip of the same Python version. */
export async function wheelsFor(version: string, tag: string, requirements: string[]) {
  const folder = join(scratch, 'wheels', tag.replace(':', '-'));
  mkdirSync(folder, { recursive: true });
  const own = pyenvVersion(version);
  const pip = own
    ? [join(PYENV, own, 'bin', 'python'), '-m', 'pip', 'download']
    : ['python3', '-m', 'pip', 'download', `--python-version=${version}`];
  if (requirements.length)
    await run(pip[0], [...pip.slice(1), '--quiet', '--only-binary=:all:', '--dest', folder, ...requirements]);
  return folder;
}

/** Like python:X-slim: a shared libpython in /usr/local, and no bytecode. */
export async function python(version: string, requirements: string[]) {
  const pip = requirements.length ? ' && python -m ensurepip --default-pip >/dev/null' : '';
  const setUp = `RUN ldconfig${pip} && ${DROP_BYTECODE}`;
  const dockerfile = `FROM ${await base()}\nCOPY python /usr/local\n${setUp}\n${OFFLINE}`;
  return image(`python${version}`, [dockerfile, pyenvVersion(version), requirements], async (tag) => {
    const folders = {
      python: join(PYENV, pyenvVersion(version) ?? ''),
      wheels: await wheelsFor(version, tag, requirements),
    };
    const excluded = [
      'test',
      'idlelib',
      '*.a',
      '__pycache__',
      './lib/*/site-packages',
      './share',
      './include',
      './envs',
      './bin/[!p]*',
      './bin/p[!y]*',
    ];
    await build(tag, dockerfile, folders, excluded);
  });
}

export async function debianPython(requirements: string[]) {
  const dockerfile = `FROM ${await base()}\n${OFFLINE}`;
  return image('debian-python', [dockerfile, requirements], async (tag) =>
    build(tag, dockerfile, { wheels: await wheelsFor('3.11', tag, requirements) }),
  );
}

export async function golang() {
  const [from, root] = [await base(), await run('go', ['env', 'GOROOT'])];
  const dockerfile = `FROM ${from}\nCOPY go /usr/local/go\nENV PATH=/usr/local/go/bin:$PATH GOTOOLCHAIN=local\nRUN go build net/http && go build -trimpath net/http`;
  return image('go', [dockerfile, await run('go', ['version'])], (tag) =>
    build(tag, dockerfile, { go: realpathSync(root) }, ['./test', './api', 'testdata', '*_test.go', './src/cmd']),
  );
}

export async function node() {
  const from = await base();
  const folder = join(scratch, 'node');
  return image('node', [from, process.version], async (tag) => {
    mkdirSync(folder, { recursive: true });
    await run('cp', [process.execPath, join(folder, 'node')]);
    await build(tag, `FROM ${from}\nCOPY node /usr/local/bin`, { node: folder });
  });
}
