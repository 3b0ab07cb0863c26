import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { sha256 } from '../../src/base/bytes.js';
import { readSettings } from '../../src/base/settings.js';
import { ignore } from '../../src/base/waiting.js';
import { startLocally } from '../../src/injector/child.js';
import { toolchainFor } from '../../src/toolchain/toolchain.js';
import {
  compileGo,
  expectNoTrace,
  images,
  SHIPPED,
  start,
  startGo,
  unique,
  type Options,
} from '../support/containers.js';
import { contentOf } from '../support/images.js';
import { at, dockpry, folderWith, read, valuesOf, type Pry } from '../support/pry.js';
import { docker, fixture, run } from '../support/shell.js';

const workspace = fixture('goapp');

function copyOfApp() {
  const folder = folderWith();
  cpSync(workspace, folder, { recursive: true });
  return folder;
}

const edit = (file: string, from: string, to: string) => writeFileSync(file, read(file).replace(from, to));

const startBinary = (binary: string, { files, ...options }: Options = {}) =>
  start(images.python, { command: ['/server'], files: { '/server': readFileSync(binary), ...files }, ...options });

/** All that an attach says, whether or not it leaves a session without values. */
const saidBy = (pry: Pry, target: string, options = {}) =>
  pry.attach(target, options).then(
    ({ text }) => text,
    (error: { message: string; fix: string }) => `${error.message} ${error.fix}`,
  );

async function expectValues(pry: Pry, app: { get: (path: string) => Promise<unknown> }, folder = workspace) {
  await pry.break(at('call', join(folder, 'main.go')));
  const answer = app.get('/total?n=2');
  expect(valuesOf((await pry.stop()).locals)).toMatchObject({ n: '2', amount: '1800' });
  await pry.call('detach', {});
  expect(await answer).toBe(3600);
}

const builds = (stderr: string) => stderr.match(/Making debug information.*[^)]…/g) ?? [];

test('replicas share one build, which shows its progress, is kept, and changes nothing', async () => {
  const [folder, project] = [copyOfApp(), unique('shop')];
  const labels = { 'com.docker.compose.project': project, 'com.docker.compose.service': 'web' };
  const apps = [
    await startGo(SHIPPED, { labels, user: '1000' }),
    await startGo(SHIPPED, { labels, host: { ReadonlyRootfs: true, Memory: 64 << 20 } }),
  ];
  const [before, pry] = [contentOf(folder), dockpry({ workspace: folder })];
  expect((await pry.cli('ps', apps[0].name)).stdout).toContain('debug information will be made from the workspace');
  const doctor = await pry.cli('doctor', apps[0].name);
  expect(doctor).toMatchObject({ code: 0, stdout: expect.stringMatching(/ok +debug info +stripped/) });
  expect(builds(doctor.stderr)).toEqual([]);

  const { stdout, stderr } = await pry.cli('attach', project);
  expect(stdout).toMatch(/2 processes[^]*made from .*, and is proved to match/);
  expect(builds(stderr)).toHaveLength(1);
  await expectValues(pry, apps[1], folder);
  expect(contentOf(folder)).toEqual(before);

  const again = dockpry({ workspace: folder });
  expect(builds((await again.cli('attach', project)).stderr)).toEqual([]);
  // An edit doesn't take away what this attach has proved.
  edit(join(folder, 'main.go'), 'amount * 2', 'amount * 3');
  await docker('restart', '--time=0', apps[1].name);
  await expect.poll(() => again.events({ value: 'attached' })).toHaveLength(3);
  await expectValues(again, apps[0], folder);
  for (const app of apps) await expectNoTrace(app);
});

test('a checkout that differs by one operator is refused with the line and the commit, and not built twice', async () => {
  const folder = copyOfApp();
  const git = (...args: string[]) =>
    run('git', ['-c', 'user.name=t', '-c', 'user.email=t@t', ...args], { cwd: folder });
  await git('init', '-q');
  await git('add', '.');
  await git('commit', '-qm', 'one');
  const commit = (await git('rev-parse', 'HEAD')).slice(0, 12);
  const app = await startBinary(await compileGo([...SHIPPED, '-buildvcs=true'], folder));
  const pry = dockpry({ workspace: folder });
  expect(await saidBy(pry, app.name)).toContain('proved to match');
  await pry.call('detach', {});

  edit(join(folder, 'main.go'), 'i > 0', 'i >= 0');
  await git('commit', '-qam', 'two');
  const said = await saidBy(pry, app.name);
  expect(said).toMatch(
    new RegExp(`built from commit ${commit}.*the code of main\\.main\\.func\\d+ \\(main\\.go:\\d+\\)`),
  );
  expect(said).toContain(`git worktree add ../deployed ${commit}`);
  expect(said).not.toContain('proved');
  await pry.call('detach', {});
  expect(builds((await pry.cli('attach', app.name)).stderr)).toEqual([]);
  await pry.call('detach', {});

  await git('checkout', '-q', commit);
  await pry.attach(app.name);
  await expectValues(pry, app, folder);
});

test('without the right Go on this machine, the official image builds a copy of a monorepo', async () => {
  const root = folderWith({
    'go.work': 'go 1.22\r\n\r\nuse (\r\n\t./services/web\r\n\t./libs/tax\r\n)\r\n',
    'libs/tax/go.mod': 'module example.com/tax\r\n\r\ngo 1.22\r\n',
    'libs/tax/tax.go': read(workspace, 'internal', 'tax', 'tax.go'),
    'services/web/go.mod': 'module example.com/web // ours\r\n\r\ngo 1.22\r\n',
    'services/web/main.go': read(workspace, 'main.go').replace('example.com/goapp/internal/tax', 'example.com/tax'),
  });
  const folder = join(root, 'services', 'web');
  const app = await startBinary(await compileGo(['-ldflags=-s -w'], folder));
  // The tool itself is built while there is a Go, since the image has nothing compiled for it.
  const withGo = dockpry({ workspace: root });
  expect(await saidBy(withGo, app.name, { debug_file: join(root, 'go.work') })).toContain('not a 64-bit Linux program');
  await withGo.call('detach', {});

  // Where images can be pulled, the one of this machine's release is.
  const env = { PATH: folderWith(), DOCKPRY_GO_IMAGE: images.go.startsWith('golang:') ? '' : images.go };
  const pry = dockpry({ workspace: root, env });
  const { stdout, stderr } = await pry.cli('attach', app.name);
  expect(stdout + stderr).toContain('proved to match');
  expect(builds(stderr).at(-1)).toMatch(/with the \S+ image/);
  await expectValues(pry, app, folder);
}, 300_000);

test('a program that was built from a file, and so names no module, is found and mapped', async () => {
  const [folder, binary] = [copyOfApp(), join(folderWith(), 'server')];
  await run('go', ['build', ...SHIPPED, '-o', binary, 'main.go'], {
    cwd: folder,
    env: { CGO_ENABLED: '0', GOOS: 'linux' },
  });
  const [app, pry] = [await startBinary(binary), dockpry({ workspace: folder })];
  const { text, mappings } = await pry.attach(app.name);
  expect(text).toContain('proved to match');
  expect(mappings).toContainEqual(expect.objectContaining({ local: folder, remote: '.' }));
  await expectValues(pry, app, folder);
});

/** As a distribution's packaging does. */
async function split(flags: string[]) {
  const whole = await compileGo(flags);
  const [debug, stripped, linked] = ['.debug', '.stripped', '.linked'].map((suffix) => whole + suffix);
  await run('objcopy', ['--only-keep-debug', whole, debug]);
  await run('objcopy', ['--strip-all', whole, stripped]);
  await run('objcopy', [`--add-gnu-debuglink=${debug}`, stripped, linked]);
  return { whole, debug, stripped, linked };
}

const onLinux = test.runIf(process.platform === 'linux');

onLinux('a debug file that the user names is used with no checkout, unless it is of another build', async () => {
  const [own, other] = [await split(['-trimpath']), await split(['-trimpath', '-tags=other'])];
  const [app, pry] = [await startBinary(own.stripped), dockpry({ workspace: folderWith() })];
  expect(await saidBy(pry, app.name)).toMatch(/lacks its module, example\.com\/goapp.*--debug-file/);
  expect((await pry.cli('doctor', app.name)).stdout).toMatch(/warn +debug info +stripped.*only stacks and hit counts/);
  await expect(pry.attach(app.name, { debug_file: 'nowhere' })).rejects.toMatchObject({ code: 'bad_arguments' });
  for (const [file, reason] of [
    [other.whole, '-tags is "" in the binary and "other" in the file'],
    [other.debug, 'neither a build id nor .gnu_debuglink'],
    [own.stripped, 'it has no debug information'],
  ])
    expect(await saidBy(pry, app.name, { debug_file: file })).toContain(reason);
  for (const file of [own.whole, own.debug]) {
    expect((await pry.cli('attach', app.name, '--debug-file', file)).stdout).toContain(`taken from ${file}`);
    await pry.break(`example.com/goapp/main.go:${at('call', join(workspace, 'main.go')).split(':').at(-1)}`);
    const answer = app.get('/total?n=2');
    expect(valuesOf((await pry.stop()).locals)).toMatchObject({ amount: '1800' });
    await pry.call('detach', {});
    expect(await answer).toBe(3600);
  }
});

onLinux.each(['container', 'workspace'])('the file that .gnu_debuglink names is found in the %s', async (where) => {
  const own = await split(['-trimpath', `-ldflags=-X main.version=${unique('v')}`]);
  const [right, folder] = [readFileSync(own.debug), copyOfApp()];
  const files: Record<string, Buffer> = { '/server.debug': Buffer.concat([right, Buffer.from('changed')]) };
  const path = where === 'container' ? '/usr/lib/debug/server.debug' : join(folder, '.build', 'server.debug');
  if (where === 'container') files[path] = right;
  else cpSync(own.debug, path);
  const [app, pry] = [await startBinary(own.linked, { files }), dockpry({ workspace: folder })];
  expect((await pry.attach(app.name)).text).toContain(`taken from ${path}`);
  await expectValues(pry, app, folder);
});

test('a whole project is attached without the stripped programs whose source is elsewhere', async () => {
  const project = unique('shop');
  const labelled = (service: string) => ({
    labels: { 'com.docker.compose.project': project, 'com.docker.compose.service': service },
  });
  const [api, proxy] = [
    await start(images.app['3.13'], labelled('api')),
    await startGo(SHIPPED, { ...labelled('proxy'), host: { Memory: 256 << 20 } }),
  ];
  const pry = dockpry();
  const { sessions, text } = await pry.attach(project);
  expect(sessions).toMatchObject([{ container: api.name }]);
  expect(text).toContain(`lacks its module, example.com/goapp. To enter it anyway, attach to ${proxy.name} by name.`);
  expect(await docker('ps', '-aq', '--filter', `label=dockpry.companion=${proxy.name}`)).toBe('');
  expect((await pry.cli('doctor', project)).stdout).toMatch(/warn +runtime +.*lacks its module.*skipped/);
  expect(await saidBy(pry, `${project}/proxy`)).toContain('/server is stripped');
  await pry.call('detach', {});

  // An older release skipped it even where its service was named.
  await pry.attach(`${project}/proxy`, { workspace });
  const state = JSON.parse(read(pry.home, 'state.json'));
  await pry.cli('shutdown');
  const attachments = [{ ...state.attachments[0], workspace: fixture('app') }];
  writeFileSync(join(pry.home, 'state.json'), JSON.stringify({ ...state, format: 2, attachments }));
  await expect.poll(async () => (await pry.call('status', {})).text).toContain('To enter it anyway');
});

onLinux('a program that traces nothing gets its file whole, is not listed, and ends with its stream', async () => {
  const source = `package main
import ("crypto/sha256"; "fmt"; "io"; "net"; "os")
func main() {
	conn, _ := net.Dial("unix", os.Args[1])
	conn.Read(make([]byte, 1))
	content, _ := io.ReadAll(os.NewFile(4, ""))
	fmt.Fprintf(conn, "%d %x", os.Getpid(), sha256.Sum256(content))
	io.Copy(io.Discard, conn)
}`;
  const program = await compileGo([], folderWith({ 'go.mod': 'module echo\n', 'main.go': source }));
  const injector = await startLocally(process.pid, toolchainFor(readSettings(process.env), ignore));
  onTestFinished(() => injector.close());
  const content = randomBytes(5 << 20);
  let reads = 0;
  const file = { name: 'file', content: () => Promise.resolve(content).finally(() => reads++) };
  for (let round = 0; round < 2; round++) {
    const stream = await injector.run('echo', () => readFile(program), file);
    stream.write('?');
    const [pid, sum] = String((await once(stream, 'data'))[0]).split(' ');
    expect(sum).toBe(sha256(content));
    await injector.refresh();
    expect(injector.processes.map((one) => one.pid)).not.toContain(Number(pid));
    stream.destroy();
    await expect.poll(() => existsSync(`/proc/${pid}`)).toBe(false);
  }
  expect(reads).toBe(1);
});

test('an image with no /tmp and no /dev/shm needs no companion', async () => {
  const app = await startGo(SHIPPED, { host: { IpcMode: 'none' } });
  const pry = dockpry({ workspace, env: { DOCKPRY_COMPANION: 'never' } });
  await pry.attach(app.name);
  await expectValues(pry, app);
  await expectNoTrace(app);
});
