import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { startApp, type Options } from '../support/containers.js';
import { at, dockpry, folderWith, lineOf, read } from '../support/pry.js';
import { fixture } from '../support/shell.js';

const service = (name: string, imports = '') =>
  `import time\n${imports}\nprint("started", flush=True)\n\n\ndef beat():\n    name = "${name}"\n    return name\n\n\nwhile True:\n    time.sleep(0.05)\n    beat()\n`;
const running = (files: Options['files'], options: Options = {}, version = '3.13') =>
  startApp(version, { command: ['sh', '-c', 'cd /srv && exec python3 main.py'], logged: 'started', files, ...options });

test('in a monorepo each container maps to its own folder, and a shared library binds in all that use it', async () => {
  const shared = 'def helper():\n    return 1\n';
  const [a, b] = ['a', 'b'].map((name) => service(name, 'import common.util'));
  const workspace = folderWith({
    'services/a/main.py': a,
    'services/b/main.py': b,
    'libs/common/util.py': shared,
    'main.py': 'print("a script")\n',
  });
  const apps = [
    await running({ '/srv/main.py': a, '/srv/common/util.py': shared }),
    await running({ '/srv/main.py': b, '/srv/common/util.py': shared }),
  ];
  const pry = dockpry({ workspace });
  const { mappings } = await pry.attach(apps.map(({ name }) => name));
  expect(mappings).toContainEqual({
    local: join(workspace, 'services/b'),
    remote: '/srv',
    targets: [apps[1].name],
    evidence: '1 of 1 loaded file identical',
  });

  await expect(pry.break('b/../nowhere/main.py:7')).rejects.toMatchObject({ code: 'unknown_file' });
  expect(await pry.break('main.py:1')).toMatchObject({
    state: 'pending',
    reason: expect.stringContaining('No attached process runs'),
  });
  expect(await pry.break('util.py:2')).toMatchObject({ boundIn: 2 });
  expect(await pry.break('b/main.py:7')).toMatchObject({ boundIn: 1 });
  expect(await pry.stop()).toMatchObject({ session: `${apps[1].name}/1`, file: join(workspace, 'services/b/main.py') });
  expect((await pry.call('detach', { target: apps[1].name })).cleared).toEqual(['b4']);
});

test('a tie is reported, not guessed, and an explicit mapping, launch.json or the compose context settles it', async () => {
  const files = {
    'a/main.py': service('same'),
    'b/main.py': service('same'),
    'compose.yml': '\ufeffx-b: &b\r\n  build: ${WHERE:-./b}\r\nservices:\r\n  web:\r\n    <<: *b\r\n',
  };
  const workspace = folderWith(files);
  const [app, pry] = [await running({ '/srv/main.py': service('same') }), dockpry({ workspace })];
  expect((await pry.attach(app.name)).text).toContain('a, b fit /srv equally well');
  expect(await pry.break('b/main.py:7')).toMatchObject({
    state: 'pending',
    reason: expect.stringContaining('--map FOLDER=/srv'),
  });
  expect((await pry.attach(app.name, { map: 'b=/srv' })).breakpoints).toMatchObject([{ state: 'bound' }]);

  const launch =
    '\ufeff{\r\n // ours\r\n "configurations": [{"pathMappings": [{"localRoot": "${workspaceFolder}/a", "remoteRoot": ".",},],},],}';
  const configured = folderWith({ ...files, '.vscode/launch.json': launch });
  expect((await pry.attach(app.name, { workspace: configured })).mappings).toMatchObject([
    { local: join(configured, 'a'), evidence: expect.stringContaining('launch.json') },
  ]);

  const labels = {
    project: 'p',
    service: 'web',
    'project.working_dir': workspace,
    'project.config_files': 'compose.yml',
  };
  const composed = await running(
    { '/srv/main.py': service('same') },
    { labels: Object.fromEntries(Object.entries(labels).map(([key, value]) => [`com.docker.compose.${key}`, value])) },
  );
  expect((await pry.attach(composed.name)).mappings).toMatchObject([
    { local: join(workspace, 'b'), evidence: expect.stringContaining('compose build context') },
  ]);
});

test('an installed package maps to its source, and the most specific mapping wins in either order', async () => {
  const [main, module] = [
    service('x', 'import shop.cart').replace('    beat()', '    shop.cart.add()'),
    'def add():\n    return 1\n',
  ];
  const workspace = folderWith({ 'main.py': main, 'src/shop/cart.py': module, 'src/shop/__init__.py': '' });
  const site = '/srv/venv/lib/python3.13/site-packages';
  const app = await running(
    {
      '/srv/main.py': main,
      '/srv/src/shop/cart.py': module,
      [`${site}/shop/cart.py`]: module,
      [`${site}/shop/__init__.py`]: '',
    },
    { env: { PYTHONPATH: site } },
  );
  const pry = dockpry({ workspace });
  const explicit = ['.=/srv', `src/shop=${site}/shop`];
  for (const map of [undefined, explicit, explicit.toReversed()]) {
    await pry.attach(app.name, { map });
    await pry.break('src/shop/cart.py:2');
    expect((await pry.stop()).frames).toMatchObject([
      { file: join(workspace, 'src/shop/cart.py'), library: false },
      { file: join(workspace, 'main.py') },
    ]);
    await pry.call('detach', {});
  }
});

test('a stale image is reported, the breakpoint follows its statement, and the running source is shown', async () => {
  const old = service('old');
  const workspace = folderWith({
    'main.py': old.replace('def beat', '# One.\n# Two.\ndef beat').replace('"old"', '"new"'),
    '.vscode/launch.json': '{\n"configurations": [ oops',
  });
  const [app, pry] = [await running({ '/srv/main.py': old }), dockpry({ workspace })];
  expect((await pry.attach(app.name)).text).toContain('launch.json is broken at line 2');
  await expect(pry.break('main.py:9')).rejects.toMatchObject({
    code: 'breakpoint_rejected',
    message: expect.stringContaining('no certain match'),
  });
  expect((await pry.break('main.py:10')).reason).toMatch(/image is stale\. Line 10 is line 8 there/);
  const { text, frames } = await pry.stop();
  expect(text).toMatch(/name = "old"\n > 10 {5}return name[^]*image is stale/);
  expect(frames).toMatchObject([10, 15].map((line) => ({ file: join(workspace, 'main.py'), line })));
  await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
  await pry.call('resume', {});
  await pry.break('main.py:beat');
  expect(await pry.stop()).toMatchObject({ file: '/srv/main.py', line: 7 });
});

test.each(['3.8', '3.13'])('on Python %s, a mounted file that is edited with no reload is noticed', async (version) => {
  const fee = (name: string, rate: number) =>
    `class ${name}:\n    from functools import lru_cache\n    @staticmethod\n    @lru_cache(0)\n    def fee():\n        return ${rate}\n`;
  const main = service('x', 'import lib').replace('    beat()', '    lib.kept(), lib.changed(), lib.Card().fee()');
  const lib = 'def kept():\n    n = 1\n    return n\n\n\ndef changed():\n    return 2\n' + fee('Card', 3);
  const workspace = folderWith({ 'main.py': main, 'lib.py': lib });
  const app = await running({}, { host: { Binds: [`${workspace}:/srv:ro`] } }, version);
  const pry = dockpry({ workspace });
  await pry.attach(app.name);
  const clear = () => pry.call('change_breakpoint', { id: 'all', action: 'clear' });

  await pry.break('lib.py:7', { log: 'changed' });
  writeFileSync(join(workspace, 'lib.py'), `${lib}# Only a comment at the end.\n`);
  expect(await pry.break('lib.py:2', { log: 'kept' })).toMatchObject({ state: 'bound', reason: null });
  await clear();

  writeFileSync(join(workspace, 'lib.py'), `# One.\n# Two.\n${lib.replace('return 2', 'n = 3\n    return n')}`);
  await expect(pry.break('lib.py:changed')).rejects.toMatchObject({
    code: 'breakpoint_rejected',
    fix: expect.stringContaining('Restart'),
  });
  expect(await pry.break('lib.py:5')).toMatchObject({ line: 5, reason: expect.stringContaining('was edited after') });
  await expect.poll(async () => (await pry.call('status', {})).stops).toHaveLength(1);
  expect((await pry.stop()).text).toMatch(/in kept, lib\.py:5[^]* > 5 {5}return n[^]*n = 1[^]*older code runs/);
  await clear();

  writeFileSync(join(workspace, 'lib.py'), fee('Cash', 0) + lib);
  await expect(pry.break('lib.py:Cash.fee')).rejects.toMatchObject({ code: 'breakpoint_rejected' });
  expect(await pry.break('lib.py:Card.fee')).toMatchObject({ state: 'bound', line: 19 });
  expect((await pry.break('main.py:3')).reason).toContain('probably run already');
});

test('line endings, a byte-order mark, Latin-1, spaces, accents, file URIs and links make no difference', async () => {
  const latin = Buffer.from(`# -*- coding: latin-1 -*-\ndef word():\n    return "caf\xe9"\n`, 'latin1');
  const main = service('x', 'import préparé').replace('    beat()', '    préparé.word()');
  const real = folderWith({ 'my app/main.py': `\ufeff${main.replaceAll('\n', '\r\n')}`, 'my app/préparé.py': latin });
  const workspace = join(folderWith(), 'link');
  symlinkSync(real, workspace);
  const [app, pry] = [await running({ '/srv/main.py': main, '/srv/préparé.py': latin }), dockpry({ workspace })];
  expect((await pry.attach(app.name)).mappings[0].evidence).toBe('2 of 2 loaded files identical');
  expect(await pry.break('my app\\main.py:7')).toMatchObject({ state: 'bound', reason: null });
  await pry.break(`${pathToFileURL(join(workspace, 'my app/préparé.py')).href}:"café"`);
  expect((await pry.stop()).text).toContain('> 3     return "café"');
});

test('with no checkout, container paths work, dependencies can be stopped in, and source comes from the container', async () => {
  const [app, pry] = [await startApp(), dockpry({ workspace: folderWith() })];
  expect((await pry.attach(app.name)).text).toContain('Container paths work');
  await expect(pry.break('wrok.py:3')).rejects.toMatchObject({
    message: expect.stringContaining('Did you mean /app/work.py?'),
  });
  await pry.break(`/app/work.py:${lineOf(fixture('app', 'work.py'), 'total')}`);
  await pry.break('json/__init__.py:dumps');
  const answer = app.get('/total');
  expect(await pry.stop()).toMatchObject({
    file: '/app/work.py',
    text: expect.stringContaining('amount = item.price * n'),
  });
  await pry.call('resume', {});
  expect(await pry.stop()).toMatchObject({ function: 'dumps' });
  await pry.call('resume', {});
  expect(await answer).toBe(1800);
});

test('a bind mount maps a subfolder, a later import binds, and so does code that was loaded by path', async () => {
  const plugin = 'def run():\n    return "plugged"\n';
  const files = Object.fromEntries(
    ['app.py', 'work.py', 'late.py'].map((name) => [`backend/${name}`, read(fixture('app', name))]),
  );
  files['backend/work.py'] += '\n\nplugged = __import__("runpy").run_path("/opt/extra/plugin.py")["run"]\n';
  const workspace = folderWith({ ...files, 'plugins/plugin.py': plugin });
  const app = await startApp('3.11', {
    host: { Binds: [`${workspace}/backend:/app:ro`] },
    files: { '/opt/extra/plugin.py': plugin },
  });
  const pry = dockpry({ workspace });
  expect((await pry.attach(app.name)).text).toContain('Mapped backend = /app');
  expect(await pry.break('plugins/plugin.py:2')).toMatchObject({ state: 'bound' });
  expect(await pry.break('late.py:answer')).toMatchObject({ state: 'pending' });
  const answer = app.get('/late');
  expect(await pry.stop()).toMatchObject({ file: join(workspace, 'backend/late.py') });
  expect((await pry.call('status', {})).breakpoints[1]).toMatchObject({ state: 'bound' });
  await pry.call('resume', {});
  expect(await answer).toBe(42);
});

test('a breakpoint in code that the container holds only as bytecode is refused with that reason', async () => {
  const command = ['sh', '-c', 'python3 -m compileall -bq work.py && rm work.py && exec python3 app.py'];
  const [app, pry] = [await startApp('3.13', { command }), dockpry()];
  await pry.attach(app.name);
  await expect(pry.break(at('total'))).rejects.toMatchObject({
    message: expect.stringContaining('only the compiled form'),
  });
});
