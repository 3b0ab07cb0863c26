// The tests' real engine behind a proxy, for the answers of engines and policies that can't be run here.
import { once } from 'node:events';
import { createServer, request as send, type IncomingMessage, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { folderWith } from './pry.js';

export interface Script {
  /** By the start of a request, such as "POST /containers/create": a refusal's message. */
  refuse?: Record<string, string>;
  /** By a pattern of the path: changes the engine's JSON, or returns what to answer in its place. */
  answers?: Record<string, (answer: any) => unknown>;
  /** Changes a container that is about to be created. */
  onCreate?: (options: any) => void;
}

/** Returns a DOCKER_HOST. The script is read at each request, so a test may change it. */
export async function scriptedEngine(script: Script) {
  const socketPath = process.env.DOCKER_HOST!.replace('unix://', '');

  async function relay(request: IncomingMessage, response: ServerResponse) {
    const path = request.url!.replace(/^\/v[\d.]+|\?.*/g, '');
    let body = await buffer(request);
    const message = script.refuse?.[`${request.method} ${path}`];
    if (message)
      return response.writeHead(403, { 'content-type': 'application/json' }).end(JSON.stringify({ message }));
    if (path === '/containers/create' && script.onCreate) {
      const options = JSON.parse(body.toString());
      script.onCreate(options);
      body = Buffer.from(JSON.stringify(options));
    }

    // Or the engine may answer and close before an archive's last bytes are written.
    const headers = { 'content-type': request.headers['content-type'] ?? 'text/plain', connection: 'keep-alive' };
    const passed = send({ socketPath, path: request.url, method: request.method, headers, agent: false }).end(body);
    response.on('close', () => passed.destroy());
    const [answer] = (await once(passed, 'response')) as [IncomingMessage];
    passed.on('error', () => undefined);
    response.writeHead(answer.statusCode!).flushHeaders();
    const [, change] = Object.entries(script.answers ?? {}).find(([fit]) => new RegExp(`^${fit}$`).test(path)) ?? [];
    if (!change || answer.statusCode !== 200) return answer.on('error', () => response.destroy()).pipe(response);
    const json = JSON.parse(await text(answer));
    return response.end(JSON.stringify(change(json) ?? json));
  }

  const server = createServer((request, response) => void relay(request, response).catch(() => response.destroy()));
  server.on('upgrade', ({ method, url, rawHeaders }, client, head) => {
    const engine = connect({ path: socketPath, allowHalfOpen: true });
    const fields = rawHeaders.map((part, index) => part + (index % 2 ? '\r\n' : ': ')).join('');
    engine.write(`${method} ${url} HTTP/1.1\r\n${fields}\r\n`);
    engine.write(head);
    engine.on('error', () => client.destroy()).pipe(client);
    client.on('error', () => engine.destroy()).pipe(engine);
  });
  const path = join(folderWith(), 'docker.sock');
  await once(server.listen(path), 'listening');
  onTestFinished(() => void server.close());
  return `unix://${path}`;
}

/** As a socket proxy that allows exec and no new containers. */
export const engineThatCreatesNothing = () =>
  scriptedEngine({ refuse: { 'POST /containers/create': 'creating containers is not allowed' } });
