// Runs a command against Docker on an emulated arm64 machine with Debian 13's kernel, which has Yama.
// ptrace doesn't work under qemu-user, so it takes a whole machine.
// The first argument is the kernel's proc_mem.force_override, which can only be set at boot.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { shipped } from '../../src/base/package.js';
import { canMakeEngines, install, privateNetwork } from '../support/engine.js';
import { attempt, fixture, run, scratch } from '../support/shell.js';
import { bootstrap } from '../support/stand-ins.js';

if (!canMakeEngines()) throw new Error('The arm64 tests need root on Debian.');
const [override, ...command] = process.argv.slice(2);
if (!['always', 'ptrace', 'never'].includes(override) || !command.length)
  throw new Error('Usage: with-machine.ts always|ptrace|never COMMAND...');
const folder = join(scratch, 'arm64');
const at = (name: string) => join(folder, name);
const shell = (script: string, ...args: string[]) => run('sh', ['-ec', script, 'sh', ...args], { cwd: folder });
mkdirSync(folder, { recursive: true });
await install({ 'qemu-system-arm': 'qemu-system-aarch64', cpio: 'cpio', iproute2: 'ip' });

async function debian(name: string, packages: string[]) {
  if (existsSync(at(`${name}.done`))) return;
  console.log(`Fetching Debian's arm64 packages for the ${name}`);
  rmSync(at(name), { recursive: true, force: true });
  await bootstrap('trixie', at(name), ['base-files', 'busybox', ...packages], ['--variant=extract', '--arch=arm64']);
  await shell('rm -rf $1/usr/share/doc $1/usr/share/locale $1/var/cache/apt $1/var/lib/apt; touch $1.done', name);
}

const compile = (source: string, name: string, flags: string[]) =>
  run('go', ['build', '-buildvcs=false', ...flags, '-o', at(`image/${name}`), '.'], {
    cwd: fixture(source),
    env: { CGO_ENABLED: '0', GOOS: 'linux', GOARCH: 'arm64' },
  });

process.env.DOCKPRY_CACHE = join(scratch, 'cache');
await debian('machine', ['docker.io', 'liblzma5', 'linux-image-cloud-arm64']);
await debian('image', ['python3', 'gunicorn', 'dash']);
await run(process.execPath, [shipped('dist', 'cli', 'main.js'), 'setup', '--all', '--arch=arm64']);
await compile('goapp', 'server', ['-gcflags=-N -l']);
await compile('govalues', 'values', []);
await compile('goprobes', 'probed', ['-trimpath']);
await shell(
  `cp -rT "$1" image/app; echo nobody:x:65534:65534::/: >image/etc/passwd; tar -C image -cf image.tar .
   install "$2" machine/init; cd machine; find . -path ./boot -prune -o -print | cpio --quiet -o -H newc >../initrd`,
  fixture('app'),
  shipped('tests', 'arm64', 'init.sh'),
);

const network = await privateNetwork();
const [nsenter, inside] = network.enter;
const kernel = readdirSync(at('machine/boot')).find((name) => name.startsWith('vmlinuz'))!;
const log = openSync(at('log'), 'w');
const forwarded = [2375, 8000].map((port) => `hostfwd=tcp:127.0.0.1:${port}-:${port}`);
const qemu = [
  ...'qemu-system-aarch64 -machine virt -cpu max,pauth-impdef=on,sve=off -smp 2 -m 4G -nographic'.split(' '),
  ...['-kernel', at(`machine/boot/${kernel}`), '-initrd', at('initrd'), '-no-reboot'],
  ...['-append', `quiet panic=-1 proc_mem.force_override=${override}`],
  ...['-netdev', `user,id=net,restrict=on,${forwarded.join()}`, '-device', 'virtio-net-pci,netdev=net,romfile='],
];
const machine = spawn(nsenter, [inside, ...qemu], { stdio: ['ignore', log, log] });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => machine.kill());

try {
  process.env.DOCKER_HOST = 'tcp://127.0.0.1:2375';
  console.log(`Starting the machine, with proc_mem.force_override=${override}`);
  for (let tries = 0; (await attempt(nsenter, [inside, 'docker', 'version'], { timeout: 5000 })).code !== 0; tries++) {
    if (machine.exitCode !== null || tries > 200) throw new Error(`Docker did not start; see ${at('log')}`);
    await sleep(1000);
  }
  await run(nsenter, [inside, 'docker', 'import', at('image.tar'), 'arm64', '--platform=linux/arm64']);
  const running = spawn(nsenter, [inside, ...command], { stdio: 'inherit' });
  process.exitCode = ((await once(running, 'exit')) as [number | null])[0] ?? 1;
} finally {
  machine.kill();
  await network.remove();
}
