import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DockpryError, messageOf, toProblem } from '../base/errors.js';
import { shipped, version } from '../base/package.js';
import { failed, type CallOptions, type Dispatch, type Outcome } from '../base/protocol.js';
import { homeFolder, readSettings, type Environment } from '../base/settings.js';
import { socketPath, type Reply, type Request } from '../service/address.js';

const START_SECONDS = 30;

async function reach(env: Environment): Promise<Socket | undefined> {
  const socket = connect(socketPath(homeFolder(env)));
  return once(socket, 'connect').then(
    () => socket,
    () => undefined,
  );
}

async function startService(env: Environment, signal?: AbortSignal): Promise<Socket> {
  const { home, cache, sidecar } = readSettings(env);
  // A service started from here would take the sidecar's place, without being confined to its project.
  if (sidecar)
    throw new DockpryError('service_unavailable', 'The sidecar is still starting.', 'Try again in a moment.');
  const { spawn } = await import('node:child_process');
  let log: number;
  try {
    mkdirSync(home, { recursive: true, mode: 0o700 });
    log = openSync(join(home, 'service.log'), 'a', 0o600);
  } catch (error) {
    throw new DockpryError(
      'bad_setting',
      `${home} can't be written: ${messageOf(error)}.`,
      'Set DOCKPRY_HOME to a folder of your own.',
    );
  }
  // A small young generation keeps the service's memory flat under a stream of captures.
  const args = ['--max-semi-space-size=1', shipped('dist', 'service', 'main.js')];
  const child = spawn(process.execPath, args, {
    cwd: home,
    env: { ...env, DOCKPRY_HOME: home, DOCKPRY_CACHE: cache },
    detached: true,
    windowsHide: true,
    stdio: ['ignore', log, log],
  });
  child.unref();
  closeSync(log);
  // It exits with 0 when another service won the race, and that one will answer.
  for (
    const end = Date.now() + START_SECONDS * 1000;
    Date.now() < end && !child.exitCode;
    await sleep(15, undefined, { signal })
  ) {
    const socket = await reach(env);
    if (socket) return socket;
  }
  throw new DockpryError(
    'service_unavailable',
    'The dockpry service did not start.',
    `Look in ${join(home, 'service.log')}.`,
  );
}

function exchange(socket: Socket, request: Request, { signal, onProgress }: CallOptions): Promise<Outcome | 'retired'> {
  return new Promise((resolve, reject) => {
    const cancel = (): void => void socket.destroy();
    if (signal?.aborted) cancel();
    signal?.addEventListener('abort', cancel, { once: true });
    let input = '';
    socket.setEncoding('utf8').on('data', (chunk: string) => {
      const lines = (input + chunk).split('\n');
      input = lines.pop() ?? '';
      for (const reply of lines.map((line) => JSON.parse(line) as Reply)) {
        if ('progress' in reply) onProgress?.(reply.progress);
        else resolve('outcome' in reply ? reply.outcome : 'retired');
      }
    });
    socket.on('error', cancel).on('close', () => {
      signal?.removeEventListener('abort', cancel);
      if (signal?.aborted) reject(new DockpryError('cancelled', 'The call was cancelled.'));
      else
        reject(
          new DockpryError(
            'service_unavailable',
            'The dockpry service ended during the call. Every paused thread has resumed.',
            'Call again: it restarts with its attachments.',
          ),
        );
    });
    socket.write(`${JSON.stringify(request)}\n`);
  });
}

/** Calls the service of this user's home, starting it on first use. */
export const localDispatch =
  (env: Environment): Dispatch =>
  async (tool, args, caller, options = {}) => {
    try {
      for (let tries = 0; tries < 3; tries++) {
        const running = await reach(env);
        if (!running && options.ifRunning)
          throw new DockpryError(
            'service_unavailable',
            'The dockpry service has stopped.',
            'Any command starts it again.',
          );
        const socket = running ?? (await startService(env, options.signal));
        const outcome = await exchange(socket, { op: 'call', version, tool, args, caller }, options);
        if (outcome !== 'retired') return outcome;
      }
      throw new DockpryError('service_unavailable', 'The dockpry service keeps stopping.');
    } catch (error) {
      return failed(toProblem(error));
    }
  };

/** Ends the service and its attachments. One that has crashed is started for that, or its attachments would come back. */
export async function shutdown(env: Environment): Promise<Outcome> {
  const state = join(homeFolder(env), 'state.json');
  const leftOver = existsSync(state) && /"(?:selector|place)"/.test(readFileSync(state, 'utf8'));
  const socket = (await reach(env)) ?? (leftOver ? await startService(env) : undefined);
  const outcome = socket && (await exchange(socket, { op: 'shutdown', version }, {}));
  return typeof outcome === 'object' ? outcome : { result: { ok: true }, text: 'The service is not running.' };
}
