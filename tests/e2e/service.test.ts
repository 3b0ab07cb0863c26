import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shipped } from '../../src/base/package.js';
import { expectUntraced, images, start, startApp } from '../support/containers.js';
import { at, CLI, dockpry, folderWith, read } from '../support/pry.js';
import { attempt, docker, fixture } from '../support/shell.js';

const isAlive = (pid: number) =>
  attempt('ps', ['-o', 'stat=', '-p', String(pid)]).then(({ stdout }) => /^[^Z]/.test(stdout.trim()));

test('clients that start at once get one service, on a socket of the user’s own, and it exits when idle', async () => {
  const pry = dockpry({ env: { DOCKPRY_IDLE: '3' } });
  const pids = (await Promise.all([1, 2, 3].map(() => pry.json('status')))).map(({ service }) => service.pid);
  expect(new Set(pids).size).toBe(1);
  expect(statSync(join(pry.home, 'service.sock')).mode & 0o777).toBe(0o600);
  await expect.poll(() => isAlive(pids[0])).toBe(false);
});

test('a service whose home is deleted lets go, and leaves its successor’s socket alone', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const { service } = await pry.attach(app.name);
  await pry.break(at('total'));
  rmSync(pry.home, { recursive: true, maxRetries: 5 });
  const successor = await pry.servicePid();
  await expect.poll(() => isAlive(service.pid)).toBe(false);
  expect([await app.get('/total'), await pry.servicePid()]).toEqual([1800, successor]);
});

test('a closed pipe and a deleted working directory are no crash', async () => {
  const shell = (script: string) =>
    attempt('sh', ['-c', script, process.execPath, CLI], { cwd: folderWith(), env: dockpry().env });
  expect((await shell('"$0" "$1" --help | true')).stderr).toBe('');
  expect((await shell('mkdir gone; cd gone; rmdir ../gone; "$0" "$1" status')).stderr).toContain('has been deleted');
});

test('killing the MCP server during a stop and starting another loses nothing', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const first = await pry.mcp();
  await first('attach', { targets: app.name });
  await first('set_breakpoint', { location: at('total') });
  const answer = app.get('/total');
  const { stop } = await first('wait');
  process.kill(first.pid, 'SIGKILL');

  const second = await pry.mcp();
  expect((await second('wait')).stop).toMatchObject({ id: stop.id, locals: stop.locals });
  expect((await pry.cli('shutdown')).stdout).toBe('The service has stopped, ending 1 attachment.\n');
  expect(await answer).toBe(1800);
  await expectUntraced(app);
  expect(await second('status')).toMatchObject({ attachments: [], breakpoints: [] });
});

test.each([
  ['state.json', '{"format":1,"attachments":[{"tar', 'is damaged'],
  ['state.json', '{"format":99}', 'newer dockpry'],
  ['history.jsonl', 'garbage\n', 'history could not be read'],
])('an unreadable %s is put aside with a message', async (name, content, message) => {
  const pry = dockpry();
  writeFileSync(join(pry.home, name), content);
  expect((await pry.call('status', {})).text).toContain(message);
  await pry.break(at('total'));
  expect(
    read(
      pry.home,
      readdirSync(pry.home).find((file) => file.startsWith(`${name}.unreadable`))!,
    ),
  ).toBe(content);
});

test('what format 1 stored still opens', async () => {
  const pry = dockpry();
  cpSync(fixture('stored', 'format-1'), pry.home, { recursive: true });
  const { attachments, breakpoints } = await pry.call('status', {});
  expect(attachments).toMatchObject([{ target: 'api', mode: 'persistent' }]);
  expect(breakpoints).toMatchObject([{ id: 'b4', condition: 'n > 1', action: 'pause', enabled: true }]);
  expect(await pry.events()).toMatchObject([{ id: 7, kind: 'stop', line: 37, locals: [{ name: 'n', value: '2' }] }]);
  expect((await pry.break(at('total'))).id).toBe('b5');
  expect(JSON.parse(read(pry.home, 'state.json'))).toMatchObject({
    format: 3,
    attachments: [{ target: 'api', broad: true }],
  });
  expect(read(pry.home, 'history.jsonl')).toBe(
    read(fixture('stored', 'format-1', 'history.jsonl')).replace('"format":1', '"format":2'),
  );
});

test('what format 2 stored still opens', async () => {
  const pry = dockpry();
  cpSync(fixture('stored', 'format-2'), pry.home, { recursive: true });
  expect((await pry.call('status', {})).breakpoints).toMatchObject([{ id: 'b4', action: 'record' }]);
  expect((await pry.call('history', { event: '7' })).text).toMatch(
    /total\(n=2\) → raised TypeError[^]*discount = None/,
  );
});

test('what format 3 stored still opens, and is stored again as it was', async () => {
  const pry = dockpry();
  cpSync(fixture('stored', 'format-3'), pry.home, { recursive: true });
  const stored = JSON.parse(read(pry.home, 'state.json'));
  await pry.break(at('total'));
  const { attachments, breakpoints } = JSON.parse(read(pry.home, 'state.json'));
  expect(attachments).toEqual(stored.attachments);
  expect(breakpoints).toMatchObject([{ breakpoint: stored.breakpoints[0].breakpoint }, { breakpoint: { id: 'b5' } }]);
});

test('a newer client leaves an older service its stop, and replaces it afterwards', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const newer = folderWith({
    'package.json': JSON.stringify({ ...JSON.parse(read(shipped('package.json'))), version: '99.0.0' }),
  });
  cpSync(shipped('dist'), join(newer, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'containers']) symlinkSync(shipped(name), join(newer, name));
  const run = async (...args: string[]) =>
    (await attempt(process.execPath, [join(newer, 'dist/cli/main.js'), ...args], { env: pry.env })).stdout;

  await pry.attach(app.name);
  await pry.break(at('total'));
  const [old, answer] = [await pry.servicePid(), app.get('/total')];
  await pry.stop();
  expect(await run('eval', 'n')).toMatch(/^n = 1\nThe service is still dockpry/);
  await run('continue');
  expect(await answer).toBe(1800);
  const after = JSON.parse(await run('status', '--json'));
  expect(after.service.pid).not.toBe(old);
  expect(after.breakpoints).toMatchObject([{ id: 'b1', boundIn: 1 }]);
});

test('Ctrl-C during a step leaves nothing paused, and history can be followed until a shutdown', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const terminal = (...args: string[]) =>
    spawn(process.execPath, [CLI, ...args], { env: { ...process.env, ...pry.env } });
  await pry.attach(app.name);
  const following = terminal('history', '--follow');
  onTestFinished(() => void following.kill());
  let followed = '';
  following.stdout.on('data', (chunk) => (followed += String(chunk)));
  await pry.break('work.py:sleep');
  const answer = app.get('/sleep?seconds=4');
  await pry.stop();

  const stepping = terminal('step');
  await expect.poll(async () => (await pry.call('status', {})).stops).toEqual([]);
  stepping.kill('SIGINT');
  expect(await once(stepping, 'exit')).toEqual([130, null]);
  expect(await answer).toBe('slept');
  await expect.poll(() => followed).toMatch(/attached.*\n#2 .* stop s1 b1/);
  const ended = once(following, 'exit');
  await pry.cli('shutdown');
  expect(await ended).toEqual([1, null]);
  expect((await pry.cli('shutdown')).stdout).toContain('not running');
});

test('bad input gets a code, a cause, a fix and an exit status, and the app is untouched', async () => {
  const [app, pry] = [await startApp(), dockpry()];
  const [stopped, shell] = [
    await startApp(),
    await start(images.app['3.13'], { command: ['sh', '-c', 'echo up; sleep 600'], logged: 'up' }),
  ];
  await docker('stop', '--time=0', stopped.name);
  const cases: [string[], number, string, string][] = [
    [['attach', app.name.slice(0, -1) + 'z'], 1, 'unknown_target', `Did you mean ${app.name}`],
    [['attach', stopped.name], 1, 'target_stopped', 'Exited'],
    [['attach', shell.name], 1, 'nothing_to_debug', 'only sh, sleep'],
    [['attach', app.name, '--pid', '4242'], 1, 'process_gone', 'no process 4242'],
    [['attach', 'pid:4194303'], 1, 'process_gone', 'no process 4194303'],
    [['attach', `${app.name}@nowhere`], 1, 'no_engine', 'no Docker context named "nowhere"'],
    [['attach', app.name, '--map', 'nonsense'], 2, 'bad_arguments', 'LOCAL=REMOTE'],
    [['attach', app.name, '--obsrve'], 2, 'bad_arguments', 'Did you mean --observe?'],
    [['atach'], 2, 'bad_arguments', 'Did you mean attach?'],
    [['step', 'sideways'], 2, 'bad_arguments', 'direction'],
    [['break', 'work.py'], 1, 'bad_location', 'names no place'],
    [['break', 'work.py:3', '--if', 'x'.repeat(5000)], 2, 'over_limit', '4000'],
    [['break', 'work.py:3', '--log', '{oops'], 1, 'bad_expression', 'never closed'],
    [['eval', '1'], 1, 'not_attached', 'Nothing is attached'],
    [['clear', 'b9'], 1, 'unknown_breakpoint', 'b9'],
  ];
  for (const [args, status, code, cause] of cases) {
    const ran = await pry.cli(...args, '--json');
    expect([args, ran.code, JSON.parse(ran.stdout)]).toEqual([
      args,
      status,
      { ok: false, error: { code, message: expect.stringContaining(cause), fix: expect.any(String) } },
    ]);
  }
  expect(await (await pry.mcp())('attach', { tagrets: 'x' })).toMatchObject({
    isError: true,
    text: expect.stringContaining('Did you mean targets?'),
  });
  expect((await dockpry({ env: { DOCKER_HOST: 'unix:///nonexistent.sock' } }).cli('ps')).stderr).toMatch(
    /^Error \(no_engine\): .*nonexistent.sock.*\nFix: Start Docker/,
  );
  expect((await dockpry({ env: { DOCKPRY_LEASE: 'soon' } }).cli('status')).stderr).toContain('DOCKPRY_LEASE is "soon"');
  await expect(dockpry({ env: { DOCKPRY_ALLOW: 'other-*' } }).attach(app.name)).rejects.toMatchObject({
    code: 'target_not_allowed',
  });
  expect(await app.get('/introspect')).toMatchObject({ debugpy: false, threads: 5 });
  expect(existsSync(join(pry.home, 'service.log'))).toBe(true);
});

test('the slips that a model makes are answered with what it meant', async () => {
  const app = await startApp();
  const call = await dockpry().mcp();
  await call('attach', { targets: app.name });
  expect((await call('attach', { targets: app.name, pid: 999 })).error).toMatchObject({ code: 'process_gone' });
  await call('attach', { targets: `${app.name}/1`, observe: true });
  expect(await call('detach', { target: `${app.name}/1` })).toMatchObject({
    processes: 0,
    notes: [`Still attached there: ${app.name}.`],
  });

  const text = async (tool: string, args: object) => (await call(tool, args)).text as string;
  expect(await text('set_breakpoint', { file: 'work.py', line: 1 })).toMatch(/"line"\.\nFix: .*location: "app.py:12"/);
  expect(await text('set_breakpoint', { raised: 'KeyErorr' })).toContain(
    'no class KeyErorr so far. Did you mean KeyError?',
  );
  expect(await text('history', { service: app.name.slice(1) })).toContain(`Did you mean ${app.name}?`);
  expect(await text('history', { breakpoint: 'b99' })).toContain('There is no breakpoint b99');
  expect(await text('variables', { stop: '12' })).toContain('A capture has gone on');

  await call('set_breakpoint', { location: at('total'), capture: true, log: '{item.sku!r} {item.sku} {""}' });
  await app.get('/total');
  expect(await text('wait', {})).toMatch(/ 'A1' A1 ''\n[^]*in total work\.py:\d+ < respond app\.py/);
});
