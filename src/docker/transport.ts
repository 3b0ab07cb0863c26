import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import type Dockerode from 'dockerode';
import { lastLines } from '../base/command.js';
import { DockpryError } from '../base/errors.js';
import { ignore } from '../base/waiting.js';
import type { Endpoint } from './endpoint.js';

/** Reaches a remote engine through the user's own ssh and its config, as the docker command does. */
function sshAgent(url: URL): Agent {
  const agent = new Agent({ keepAlive: true });
  agent.createConnection = (): Duplex => {
    const login = [
      ...(url.username ? ['-l', decodeURIComponent(url.username)] : []),
      ...(url.port ? ['-p', url.port] : []),
    ];
    const remote = ['--', url.hostname.replace(/^\[|\]$/g, ''), 'docker', 'system', 'dial-stdio'];
    const quiet = ['-o', 'BatchMode=yes', '-o', 'ServerAliveInterval=5', '-T'];
    const ssh = spawn('ssh', [...quiet, ...login, ...remote], { windowsHide: true });
    let complaints = '';
    const socket = new Duplex({
      read: () => ssh.stdout.resume(),
      write: (chunk: Buffer, _encoding, done) => ssh.stdin.write(chunk, () => done()),
      final: (done) => ssh.stdin.end(done),
      destroy: (error, done) => {
        ssh.kill();
        done(error);
      },
    });
    ssh.stdin.on('error', ignore);
    ssh.stdout.on('data', (chunk: Buffer) => socket.push(chunk) || ssh.stdout.pause());
    ssh.stderr.on('data', (chunk: Buffer) => (complaints = (complaints + chunk.toString()).slice(-2000)));
    ssh.on('error', (error) => socket.destroy(error));
    ssh.on('close', (code) => (code ? socket.destroy(new Error(`ssh: ${lastLines(complaints)}`)) : socket.push(null)));
    return Object.assign(socket, {
      setKeepAlive: ignore,
      setNoDelay: ignore,
      setTimeout: ignore,
      ref: ignore,
      unref: ignore,
    });
  };
  return agent;
}

/** Every field is set, or dockerode would fill it from the service's own DOCKER_HOST. */
export function connectionOptions({ host, tls }: Endpoint): Dockerode.DockerOptions & { agent?: Agent } {
  const unset = {
    host: undefined,
    port: undefined,
    socketPath: undefined,
    ca: undefined,
    cert: undefined,
    key: undefined,
  };
  const socketPath = /^(?:unix|npipe):\/\/(.+)$/.exec(host)?.[1];
  if (socketPath) return { ...unset, socketPath, protocol: 'http' };

  const url = URL.canParse(host) ? new URL(host) : undefined;
  if (url?.protocol === 'ssh:')
    return { ...unset, host: 'localhost', port: 2375, protocol: 'http', agent: sshAgent(url) };
  if (!url || !['tcp:', 'http:', 'https:'].includes(url.protocol)) {
    throw new DockpryError('no_engine', `"${host}" is not a Docker host.`, 'Use unix://, npipe://, tcp:// or ssh://.');
  }
  const address = { ...unset, host: url.hostname, port: url.port || (tls ? 2376 : 2375) };
  if (!tls) return { ...address, protocol: 'http' };
  const [ca, cert, key] = ['ca.pem', 'cert.pem', 'key.pem']
    .map((name) => join(tls.folder, name))
    .map((file) => (existsSync(file) ? readFileSync(file) : undefined));
  // Told to close, an engine may do so before an archive's last bytes are written.
  const agent = new TlsAgent({ ca, cert, key, rejectUnauthorized: tls.verify, keepAlive: true });
  return { ...address, protocol: 'https', agent };
}
