// Debugging without dockpry: a prepared image, a published port and a DAP client of its own.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { DapClient } from '../../src/dap/client.js';
import { attach, initialize } from '../../src/dap/handshake.js';

export const PREPARED = { ports: [8000, 5678], host: { CapAdd: ['SYS_PTRACE'] } };

/** Docker accepts on a published port before anything listens behind it, so this asks until something answers. */
async function greet(port: number) {
  for (let tries = 0; tries < 3000; tries++, await sleep(10)) {
    const socket = connect({ port, host: '127.0.0.1', noDelay: true });
    await once(socket, 'connect');
    const client = new DapClient(socket);
    if (await initialize(client).catch(() => undefined)) return client;
  }
  throw new Error(`Nothing answered on ${port}.`);
}

/** Attaches and binds one breakpoint. A step then reads what an editor shows: stack, scopes and variables. */
export async function directClient(port: number, args: object, path: string, line: number) {
  const client = await greet(port);
  let onStop: (threadId: number) => void = () => undefined;
  const nextStop = () => new Promise<number>((resolve) => (onStop = resolve));
  client.listen((event, body) => event === 'stopped' && onStop((body as { threadId: number }).threadId));
  await attach(client, args);
  const { breakpoints } = await client.ask('setBreakpoints', { source: { path }, breakpoints: [{ line }] });
  expect(breakpoints).toMatchObject([{ verified: true }]);
  await client.send('configurationDone');

  return {
    nextStop,
    async step(threadId: number) {
      await Promise.all([nextStop(), client.send('next', { threadId })]);
      const { stackFrames } = await client.ask('stackTrace', { threadId, levels: 60 });
      const { scopes } = await client.ask('scopes', { frameId: stackFrames[0].id });
      await client.ask('variables', { variablesReference: scopes[0].variablesReference });
    },
    async leave() {
      await client.send('disconnect', { terminateDebuggee: false });
      client.close();
    },
  };
}
