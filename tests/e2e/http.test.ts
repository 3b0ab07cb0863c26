import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, onTestFinished, test } from 'vitest';
import { shipped } from '../../src/base/package.js';
import { expectNoTrace, images, startApp } from '../support/containers.js';
import { editorAt } from '../support/editor.js';
import { freePort } from '../support/fake-peer.js';
import { CLI, dockpry, folderWith, mcpCall, read } from '../support/pry.js';
import { attempt, docker, shop as inShop } from '../support/shell.js';
import { order, startShop } from '../support/shop.js';

function send(url: string, headers: Record<string, string>, body?: string) {
  return new Promise<{ status?: number; body: string }>((resolve, reject) => {
    const request = httpRequest(url, { method: body === undefined ? 'GET' : 'POST', headers }, async (response) =>
      resolve({ status: response.statusCode, body: Buffer.concat(await response.toArray()).toString() }),
    );
    request.on('error', reject).end(body);
  });
}

async function served() {
  const pry = dockpry();
  const server = spawn(process.execPath, [CLI, 'serve', '--http', '0'], { env: { ...process.env, ...pry.env } });
  let said = '';
  server.stderr.on('data', (chunk) => (said += String(chunk)));
  await expect.poll(() => said).toMatch(/token is in .*\nMCP is at http:\/\/127\.0\.0\.1:\d+\/mcp/);
  const token = read(pry.home, 'token').trim();
  return { pry, token, url: /http:\S+(?=\/mcp)/.exec(said)![0], auth: { authorization: `Bearer ${token}` } };
}

test('HTTP needs the token, checks Host and Origin, limits bodies, and logs who did what', async () => {
  const [{ pry, url, auth, token }, app] = [await served(), await startApp()];
  const status = async (path: string, headers: Record<string, string>, body?: string) =>
    (await send(url + path, headers, body)).status;
  expect([await status('/healthz', {}), await status('/readyz', {}), await status('/mcp', auth)]).toEqual([
    200, 200, 405,
  ]);
  expect([
    await status('/tools/status', {}, '{}'),
    await status('/mcp', { authorization: 'Bearer wrong' }, '{}'),
  ]).toEqual([401, 401]);
  for (const foreign of [
    { origin: 'https://pages.example' },
    { origin: 'null' },
    { host: 'rebound.example' },
  ] as Record<string, string>[]) {
    expect(await status('/tools/status', { ...auth, ...foreign }, '{}')).toBe(403);
  }
  expect(await status('/tools/status', { ...auth, 'content-length': '99999999' }, '')).toBe(413);
  expect([await status('/tools/status', auth, '{oops'), await status('/tools/nope', auth, '{}')]).toEqual([400, 404]);
  expect(
    JSON.parse((await send(`${url}/tools/attach`, auth, JSON.stringify({ targets: app.name }))).body),
  ).toMatchObject({ ok: true, sessions: [{ pid: 1 }] });

  const tokenFile = `${folderWith({ token: Buffer.from(`\ufeff${token}\r\n`, 'utf16le') })}/token`;
  const remote = dockpry({ env: { DOCKPRY_URL: url, DOCKPRY_TOKEN_FILE: tokenFile } });
  expect((await remote.cli('break', 'work.py:total')).stdout).toContain('bound in 1 process');
  expect((await dockpry({ env: { DOCKPRY_URL: url } }).json('status')).error.code).toBe('unauthorized');
  expect(read(pry.home, 'service.log')).toMatch(/"who":"http 127\.0\.0\.1","tool":"attach"/);
});

test('the MCP conformance scenarios for what we offer pass', async () => {
  const { url, auth } = await served();
  // The suite sends no token, so a relay adds ours and changes nothing else.
  const relay = createServer((request, response) => {
    const onward = httpRequest(
      url + request.url,
      { method: request.method, headers: { ...request.headers, ...auth } },
      (answer) => {
        response.writeHead(answer.statusCode!, answer.headers).flushHeaders();
        answer.pipe(response);
      },
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close().closeAllConnections());
  const target = `http://localhost:${(relay.address() as AddressInfo).port}/mcp`;
  for (const scenario of [
    'server-initialize',
    'ping',
    'tools-list',
    'prompts-list',
    'server-sse-multiple-streams',
    'dns-rebinding-protection',
  ]) {
    const { code, stdout, stderr } = await attempt(
      shipped('node_modules', '.bin', 'conformance'),
      ['server', '--url', target, '--scenario', scenario],
      { cwd: folderWith() },
    );
    expect([scenario, code, stdout + stderr]).toEqual([
      scenario,
      0,
      expect.stringMatching(/Passed: [1-9]\d*\/\d+, 0 failed/),
    ]);
  }
});

test('the sidecar joins the shop through compose, stops in Python and Go, keeps to its project and leaves cleanly', async () => {
  const built = await dockpry({ workspace: inShop() }).json('sidecar', '--base', images.node);
  expect(built.command).toMatch(/^docker.compose -f compose\.yaml -f \S*compose\/dockpry\.yml up -d dockpry$/);
  const [port, editorPort] = [await freePort(), await freePort()];
  const socket = /^unix:\/\/(\/tmp\/.*)/.exec(process.env.DOCKER_HOST ?? '')?.[1] ?? '';
  const env = {
    DOCKPRY_TOKEN: 'sesame',
    DOCKPRY_PORT: `${port}`,
    DOCKPRY_EDITOR_PORT: `${editorPort}`,
    DOCKPRY_DOCKER_SOCKET: socket,
    DOCKPRY_GO_IMAGE: images.go,
  };
  const [shop, outsider] = [await startShop({ files: [shipped('compose', 'dockpry.yml')], env }), await startApp()];
  const [sidecar] = await shop.containers('dockpry');
  await expect.poll(() => docker('inspect', '--format={{.State.Health.Status}}', sidecar)).toBe('healthy');

  const url = `http://127.0.0.1:${port}/mcp`;
  const refusals: Record<string, string>[] = [
    {},
    { authorization: 'Bearer wrong' },
    { authorization: 'Bearer sesame', origin: 'https://pages.example' },
  ];
  expect(await Promise.all(refusals.map(async (headers) => (await send(url, headers, '{}')).status))).toEqual([
    401, 401, 403,
  ]);
  const client = new Client({ name: 'test', version: '1' });
  await client.connect(
    new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers: { authorization: 'Bearer sesame' } } }),
  );
  onTestFinished(() => client.close());
  const call = mcpCall(client);
  expect((await call('attach', { targets: outsider.name })).error.code).toBe('target_not_allowed');
  expect((await call('list_targets')).text).not.toContain(outsider.name);

  await call('attach', { targets: shop.project, editor_port: editorPort });
  // Making the Go service's debug information may outlast one call.
  await expect.poll(async () => (await call('status')).text, { timeout: 240_000 }).toContain('proved to match');
  await call('set_breakpoint', { location: 'api/orders.py:total' });
  await call('set_breakpoint', { location: inShop('shipping', 'main.go:rate') });
  const answer = shop.post('/checkout', order('S-1'));
  expect((await call('wait')).stop.file).toBe(inShop('api', 'orders.py'));
  await call('resume');
  expect((await call('wait')).stop.file).toBe(inShop('shipping', 'main.go'));
  const editor = await editorAt(editorPort);
  await expect.poll(() => editor.stops).toHaveLength(1);
  expect((await editor.top()).source?.path).toBe(inShop('shipping', 'main.go'));

  await docker('stop', sidecar);
  expect(await docker('inspect', '--format={{.State.ExitCode}}', sidecar)).toBe('0');
  expect(await answer).toEqual({ id: 'S-1', total: 2290 });
  for (const name of await shop.containers('shipping')) await expectNoTrace({ name, top: () => docker('top', name) });
  await docker('start', sidecar);
  await expect
    .poll(async () => (await attempt('docker', ['exec', sidecar, 'dockpry', 'status'])).stdout)
    .toMatch(/b1 at api\/orders.py.*bound in 4/);
}, 400_000);
