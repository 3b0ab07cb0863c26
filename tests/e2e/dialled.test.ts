import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { DebugClient } from '@vscode/debugadapter-testsupport';
import { expect, test } from 'vitest';
import { frame, FrameReader } from '../../src/dap/framing.js';
import { compileGo, images, start, startApp, UNOPTIMISED } from '../support/containers.js';
import { fakePeer, freePort } from '../support/fake-peer.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';
import { STOCK_DELVE } from '../support/stock-delve.js';
import { underDebugpy } from '../support/under-debugpy.js';

test('two debuggers on two ports are independent, and spellings of one address are one session', async () => {
  const [one, two, pry] = [
    await underDebugpy(),
    await underDebugpy(),
    dockpry({ env: { DOCKER_HOST: 'unix:///nonexistent.sock' } }),
  ];
  await pry.attach([one.address, two.address, `127.0.0.1:${one.port(5678)}`, `[::1]:${one.port(5678)}`]);
  const { sessions, mappings } = await pry.call('status', {});
  expect(sessions.map(({ id }) => id).sort()).toEqual([one.address, two.address].sort());
  expect(mappings).toMatchObject([
    { local: fixture('app'), remote: '/app', evidence: expect.stringContaining('identical') },
  ]);
  await expect(pry.break(at('total'), { condition: 'n ==' })).rejects.toMatchObject({ code: 'bad_expression' });
  expect(await pry.break(at('total'))).toMatchObject({ boundIn: 2 });
  await pry.break(at('return'), { log: 'amount {amount}', target: two.address });

  const answers = [one.get('/total?n=1'), two.get('/total?n=2')];
  await expect.poll(async () => (await pry.call('status', {})).stops).toHaveLength(2);
  await expect(pry.call('resume', {})).rejects.toMatchObject({ code: 'ambiguous_session' });
  expect(await one.get('/pid')).toBe(1);
  await pry.call('variables', { session: two.address, path: 'n', set: '5' });
  await pry.call('resume', { session: two.address });
  expect(await answers[1]).toBe(9000);
  expect(valuesOf((await pry.stop()).locals).n).toBe('1');
  await pry.call('detach', {});
  expect([await answers[0], await one.get('/total')]).toEqual([1800, 1800]);
  expect(await pry.events({ kind: 'log' })).toMatchObject([{ session: two.address, text: 'amount 9000' }]);
});

test('through a debugpy of the user’s own, conditions, exceptions and steps act as when injected', async () => {
  const [app, pry] = [await underDebugpy(), dockpry()];
  await pry.attach(app.address);
  await pry.break(undefined, { raised: 'KeyError', capture: true });
  await pry.break(at('first'), { condition: 'absent' });
  await pry.break(at('call'), { condition: 'missing > 1' });
  await pry.break(at('call'), { condition: 'n == 2' });
  await pry.break(at('double'), { log: 'doubling' });
  await app.get('/crash');
  expect(await pry.events({ kind: 'capture' })).toMatchObject([{ function: 'crash' }]);

  const answer = app.get('/total?n=2');
  await expect.poll(async () => (await pry.call('status', {})).stops).toHaveLength(1);
  expect((await pry.call('step', {})).stop).toMatchObject({ function: 'total', changed: [{ value: '3600' }] });
  expect((await pry.call('status', {})).breakpoints.map(({ reason }) => reason)).toEqual([
    null,
    expect.stringMatching(/condition fails.*'absent'/),
    expect.stringMatching(/condition fails.*'missing'/),
    null,
    null,
  ]);
  await pry.call('detach', {});
  expect(await answer).toBe(3600);
});

test('we wait for the answer to a disconnect, since debugpy exits for good if it can’t be sent', async () => {
  const [app, pry] = [await underDebugpy(), dockpry()];
  // A real debugpy, with that answer held back as on a busy machine.
  const order: string[] = [];
  const slow = await fakePeer((client) => {
    const [debugpy, reader] = [connect(app.port(5678), '127.0.0.1'), new FrameReader()];
    client.on('end', () => order.push('hung up')).pipe(debugpy);
    debugpy
      .on('error', () => undefined)
      .on('data', (chunk) => {
        for (const message of reader.read(chunk) as Iterable<{ command?: string }>) {
          if (message.command !== 'disconnect') client.write(frame(message));
          else setTimeout(() => (order.push('answered'), client.write(frame(message))), 300);
        }
      });
  });
  await pry.attach(`localhost:${slow.port}`);
  await pry.call('detach', {});
  await expect.poll(() => order).toEqual(['answered', 'hung up']);
});

test('a persistent session notices a frozen or restarted peer, reconnects and restores its breakpoints', async () => {
  const [port, web] = [await freePort(), await freePort()];
  const [app, pry] = [await underDebugpy({ fixed: { 5678: port, 8000: web } }), dockpry()];
  const state = async () => (await pry.call('status', {})).sessions[0].state;
  await pry.attach(app.address);
  await pry.break(at('total'));
  for (const [down, up] of [
    [['pause'], ['unpause']],
    [['stop', '--time=0'], ['start']],
  ]) {
    await docker(...down, app.name);
    await expect.poll(state).toBe('reconnecting');
    await docker(...up, app.name);
    await expect.poll(state, { timeout: 60_000 }).toBe('running');
    await expect.poll(() => app.get('/pid')).toBe(1);
    await expect.poll(pry.boundIn).toBe(1);
    const answer = app.get('/total');
    await pry.stop();
    await pry.call('resume', {});
    expect(await answer).toBe(1800);
  }
});

test.each(['dialled', 'injected'])(
  'an ephemeral %s session is connected only for a wait and the stop that ends it',
  async (how) => {
    const [app, pry] = [how === 'dialled' ? await underDebugpy() : await startApp('3.11'), dockpry()];
    const state = async () => (await pry.call('status', {})).sessions[0].state;
    await pry.attach('address' in app ? String(app.address) : app.name, { mode: 'ephemeral' });
    expect(await pry.break(at('total'))).toMatchObject({ state: 'bound' });
    expect([await state(), await app.get('/total')]).toEqual(['not connected', 1800]);

    const stopping = pry.stop();
    let stopped = false;
    const requests = (async () => {
      for (let n = 0; n < 500 && !stopped; n++) await app.get('/total?n=2');
    })();
    await stopping;
    stopped = true;
    expect((await pry.call('step', {})).stop?.changed).toMatchObject([{ name: 'amount' }]);
    expect(await state()).toBe('paused');
    await pry.call('resume', {});
    await requests;
    await expect.poll(state).toBe('not connected');
  },
);

test('a Delve that already listens is dialled, and left running with no breakpoint', async () => {
  const files = {
    '/server': readFileSync(await compileGo([UNOPTIMISED])),
    '/dlv': readFileSync(STOCK_DELVE),
  };
  const command = ['/dlv', 'exec', '/server', '--headless', '--listen=:2345', '--accept-multiclient', '--continue'];
  const [app, pry] = [
    await start(images.app['3.12'], { command, files, ports: [8000, 2345] }),
    dockpry({ workspace: fixture('goapp') }),
  ];
  expect((await pry.attach(`localhost:${app.port(2345)}`)).sessions).toMatchObject([
    { runtime: 'go', container: app.name },
  ]);
  await pry.break(at('call', fixture('goapp', 'main.go')));
  const answer = app.get('/total?n=2');
  expect(valuesOf((await pry.stop()).locals).amount).toBe('1800');
  await pry.call('detach', {});
  expect([await answer, await app.get('/total?n=1')]).toEqual([3600, 1800]);
});

test('a debugger that another client holds is refused, and that client is undisturbed', async () => {
  const app = await underDebugpy();
  const other = new DebugClient('', '', 'debugpy');
  await other.start(app.port(5678));
  await other.initializeRequest({ adapterID: 'debugpy', pathFormat: 'path' });
  await Promise.all([
    other.attachRequest({ justMyCode: true } as object),
    other.waitForEvent('initialized', 30_000).then(() => other.configurationDoneRequest()),
  ]);
  await expect(dockpry().attach(app.address)).rejects.toMatchObject({ code: 'already_debugged' });
  expect((await other.threadsRequest()).body.threads.length).toBeGreaterThan(0);
  await other.stop();
});

test.each([
  ['speaks HTTP', 'HTTP/1.1 400 Bad Request\r\n\r\n', /"HTTP\/1.1 400.*not DAP/],
  ['hangs', '', /did not answer initialize within/],
  ['sends half a frame', 'Content-Length: 100\r\n\r\n{"type":', /stopped in mid-message/],
  ['announces a huge frame', 'Content-Length: 99999999999\r\n\r\n', /over the limit/],
  ['sends deeply nested JSON', frame(JSON.parse('['.repeat(500) + ']'.repeat(500))), /nested more than/],
  ['sends JSON that is not DAP', frame({ hello: 1 }), /not DAP/],
])('a peer that %s gets a specific error', async (_what, reply, message) => {
  const { port } = await fakePeer((socket) => socket.write(reply));
  const pry = dockpry();
  await expect(pry.attach(`localhost:${port}`)).rejects.toMatchObject({
    code: 'not_a_debugger',
    message: expect.stringMatching(message),
  });
  expect((await pry.call('status', {})).attachments).toEqual([]);
});

test('a closed port, and a debugger of another kind, each get a specific error', async () => {
  const pry = dockpry();
  await expect(pry.attach(`localhost:${await freePort()}`)).rejects.toMatchObject({
    code: 'connection_refused',
    message: expect.stringContaining('nothing listens'),
  });
  const { port } = await fakePeer((socket) => {
    const reader = new FrameReader();
    socket.on('data', (chunk) => {
      for (const { seq } of reader.read(chunk) as Iterable<{ seq: number }>)
        socket.write(frame({ type: 'response', request_seq: seq, success: true, body: {} }));
    });
  });
  await expect(pry.attach(`localhost:${port}`)).rejects.toMatchObject({
    message: expect.stringContaining('neither debugpy nor Delve'),
  });
});
