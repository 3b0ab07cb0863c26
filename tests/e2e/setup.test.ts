import { cpSync, existsSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { images, startApp, unique } from '../support/containers.js';
import { dockpry, folderWith, type Pry } from '../support/pry.js';
import { docker, run, scratch } from '../support/shell.js';
import { build } from '../support/stand-ins.js';

const wheels = join(scratch, 'debugpy');
const WHEEL = 'debugpy-1.8.22-py2.py3-none-any.whl';
const OFFLINE_PIP = { PIP_NO_INDEX: '1', PIP_FIND_LINKS: wheels };

const withEmptyCache = (env: Record<string, string> = {}) =>
  dockpry({ env: { DOCKPRY_CACHE: join(folderWith(), 'cache'), ...OFFLINE_PIP, ...env } });
const states = async (pry: Pry, ...args: string[]) =>
  ((await pry.json('setup', ...args)).debuggers as Record<string, string>[]).map(
    ({ name, version, state }) => `${name} ${name === 'injector' ? '' : `${version} `}${state}`,
  );

test('an attach fetches what it lacks with the user’s pip settings, and reports progress over MCP', async () => {
  const app = await startApp();
  const { client } = await withEmptyCache().mcp();
  const progress: (string | undefined)[] = [];
  const result = await client.callTool({ name: 'attach', arguments: { targets: [app.name] } }, undefined, {
    onprogress: ({ message }) => progress.push(message),
  });
  expect(result.structuredContent).toMatchObject({ sessions: [{ state: 'running' }] });
  expect(progress).toEqual([
    expect.stringContaining('Building the injector'),
    expect.stringContaining('Fetching debugpy 1.8.22'),
  ]);
});

test('a fetch that outlasts an MCP call goes on, and the attach completes by itself', async () => {
  const [app, gate] = [await startApp(), join(folderWith(), 'go-on')];
  const bin = folderWith();
  writeFileSync(
    join(bin, 'python3'),
    `#!/bin/sh\nwhile [ ! -e "${gate}" ]; do sleep 0.2; done\nPATH="${process.env.PATH}" exec python3 "$@"\n`,
    { mode: 0o755 },
  );
  const call = await withEmptyCache({ PATH: `${bin}:${process.env.PATH}` }).mcp();
  expect(await call('attach', { targets: app.name })).toMatchObject({
    ok: true,
    behind: [`${app.name}/1`],
    text: expect.stringContaining('Not caught up yet'),
  });
  writeFileSync(gate, '');
  await expect.poll(() => call('status')).toMatchObject({ behind: [], sessions: [{ state: 'running' }] });
});

test('with no Go or pip on this machine, the official images do the work', async () => {
  const python = unique('dockpry-test-pip');
  await build(python, `FROM ${images.python}\nCOPY w /w\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/w`, { w: wheels });
  const bare = folderWith();
  symlinkSync(process.execPath, join(bare, 'node'));
  const [app, pry] = [
    await startApp(),
    withEmptyCache({ PATH: bare, DOCKPRY_GO_IMAGE: images.go, DOCKPRY_PYTHON_IMAGE: python }),
  ];
  const { stderr, code } = await pry.cli('attach', app.name);
  await docker('rmi', python);
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/injector .* with the .* image[^]*debugpy .* with the .* image/),
  ]);
}, 240_000);

test('setup installs, lists, checks and removes, also twice at once, and a dry run does nothing', async () => {
  const pry = withEmptyCache();
  expect(await states(pry, 'debugpy', '--dry-run')).toEqual(['debugpy 1.8.22 would be installed']);
  expect(existsSync(pry.env.DOCKPRY_CACHE!)).toBe(false);
  const both = await Promise.all([pry.cli('setup', 'debugpy'), pry.cli('setup', 'debugpy')]);
  expect([both.map(({ code }) => code), both.filter(({ stderr }) => stderr.includes('Fetching')).length]).toEqual([
    [0, 0],
    1,
  ]);
  expect(await states(pry, 'list', 'debugpy')).toEqual(['debugpy 1.8.22 ready', 'debugpy 1.8.21 not installed']);
  expect((await pry.cli('setup', 'debugpy', '--force')).stderr).toContain('Fetching');
  expect((await pry.cli('setup', '--paths')).stdout).toContain(
    join(pry.env.DOCKPRY_CACHE!, 'debugpy-1.8.22-pydevd.json.gz'),
  );
  expect((await pry.cli('setup', 'debugpy', '--use', '1.0')).stderr).toContain('debugpy 1.8.22, debugpy 1.8.21');
  expect(await states(pry, 'remove', 'debugpy', '--use', '1.8.22')).toEqual(['debugpy 1.8.22 removed']);

  const offline = withEmptyCache({ PATH: '/nonexistent' });
  expect(await states(offline, '--all', '--from', process.env.DOCKPRY_CACHE!)).toSatisfy(
    (all: string[]) => all.length === 6 && all.every((one) => one.endsWith(' installed')),
  );
  expect((await states(dockpry(), 'check')).slice(1).join()).toMatch(
    /^(?:debugpy \S+ pydevd answered[^,]*,){2}(?:delve \S+ dlv dap answered,){2}prober \S+ ready$/,
  );
});

test('setup chooses the debuggers that the running containers need, within the allow list', async () => {
  const [allowed] = [await startApp('3.8'), await startApp('3.13')];
  expect(await states(dockpry({ env: { DOCKPRY_ALLOW: allowed.name } }))).toEqual([
    'injector ready',
    'debugpy 1.8.21 ready',
  ]);
});

test('a corrupt or half-finished file is noticed and replaced, and a tampered wheel is never used', async () => {
  const [app, pry] = [await startApp(), withEmptyCache()];
  const cache = pry.env.DOCKPRY_CACHE!;
  cpSync(process.env.DOCKPRY_CACHE!, cache, { recursive: true, filter: (path) => !path.includes('dlv-') });
  const paths: string[] = (await pry.json('setup', 'list', 'injector', 'debugpy')).debuggers.map(
    ({ path }: { path: string }) => path,
  );
  truncateSync(paths[0], 100_000);
  writeFileSync(paths[1], readFileSync(paths[1]).fill(0, 500, 600));
  expect((await states(pry, 'list')).slice(0, 2)).toEqual(['injector damaged', 'debugpy 1.8.22 damaged']);
  expect((await pry.cli('setup', 'check')).code).toBe(1);
  await pry.attach(app.name);
  expect((await states(pry, 'list')).slice(0, 2)).toEqual(['injector ready', 'debugpy 1.8.22 ready']);

  const tampered = folderWith();
  await run('sh', ['-c', 'cat "$0" > "$1" && echo >> "$1"', join(wheels, WHEEL), join(tampered, WHEEL)]);
  expect((await withEmptyCache().cli('setup', 'debugpy', '--from', tampered)).stderr).toMatch(
    /has the checksum.*It was not used/,
  );
});
