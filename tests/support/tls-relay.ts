import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { folderWith } from './pry.js';
import { run } from './shell.js';

/** Offers an engine's socket over mutual TLS on loopback. Returns the endpoint as `docker context create` takes it. */
export async function tlsRelay(socketPath: string) {
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => join(folderWith(), name));
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await run('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-days',
    '1',
    '-out',
    certFile,
    '-keyout',
    keyFile,
    ...subject,
  ]);
  const [cert, key] = [readFileSync(certFile), readFileSync(keyFile)];
  const server = createServer({ cert, key, ca: cert, requestCert: true, allowHalfOpen: true }, (socket) => {
    const engine = connect({ path: socketPath, allowHalfOpen: true }).on('error', () => socket.destroy());
    socket
      .on('error', () => engine.destroy())
      .pipe(engine)
      .pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `host=tcp://127.0.0.1:${(server.address() as AddressInfo).port},ca=${certFile},cert=${certFile},key=${keyFile}`;
}
