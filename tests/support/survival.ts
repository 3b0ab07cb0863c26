// What the cycle and fault suites share: apps under steady requests, and one round of debugging.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { gunicorn, startApp, startGo, workersUp, type Options } from './containers.js';
import { freePort } from './fake-peer.js';
import { at, dockpry } from './pry.js';
import { request } from './requests.js';
import { docker, fixture } from './shell.js';

const python = (name: string, version: string) => ({
  name,
  start: (options: Options) => startApp(version, { ...options, command: gunicorn(2, '--threads=2') }),
  workers: 2,
  file: fixture('app', 'work.py'),
});

export const subjects = [
  python('Python 3.11', 'debian'),
  python('Python 3.13', '3.13'),
  {
    name: 'Go',
    start: (options: Options) => startGo(undefined, options),
    workers: 0,
    file: fixture('goapp', 'main.go'),
  },
];

export const PHASES = ['attaching', 'arming', 'armed', 'stepping', 'detaching'] as const;

/** Requests from two clients until `end`, which returns when each wrong answer came. */
function steady(url: string) {
  const wrong: { answer: unknown; time: number }[] = [];
  let running = true;
  const client = async () => {
    for (let sent = 0; running && sent < 1e6; sent++, await sleep(20)) {
      const answer = await request(url);
      if (answer !== 1800) wrong.push({ answer, time: Date.now() });
    }
  };
  const both = Promise.all([client(), client()]);
  onTestFinished(() => void (running = false));
  return async () => ((running = false), await both, wrong);
}

export async function underLoad({ start, workers, file }: (typeof subjects)[number], env = {}) {
  // A fixed port, so that it is the same after a restart.
  const app = await start({ ports: [{ container: 8000, host: await freePort() }] });
  const pry = dockpry({ workspace: join(file, '..'), env });
  if (workers) await workersUp(app, workers);

  /** The engine's view, since a Go image has no shell. The container's first process comes first. */
  const processes = async () => {
    const first = await docker('inspect', '--format={{.State.Pid}}', app.name);
    return (await docker('top', app.name, '-o', 'pid,nlwp,rss,stat,args'))
      .split('\n')
      .slice(1)
      .map((row) => row.split(/\s+/))
      .sort((a, b) => Number(b[0] === first) - Number(a[0] === first))
      .map(([pid, threads, rss, state, program]) => ({ pid: +pid, threads: +threads, rss: +rss, state, program }));
  };

  const cycle = async (signal?: AbortSignal, reached: (phase: string) => void = () => undefined) => {
    const steps = {
      attaching: () => pry.call('attach', { targets: app.name }, { signal }),
      arming: () => pry.call('set_breakpoint', { location: at('total', file) }, { signal }),
      armed: async () => expect((await pry.call('wait', { timeout: 20 }, { signal })).stop).not.toBeNull(),
      stepping: () => pry.call('step', {}, { signal }),
      detaching: () => pry.call('detach', {}, { signal }),
    };
    for (const phase of PHASES) await (reached(phase), steps[phase]());
  };
  return { app, pry, processes, cycle, end: steady(app.url('/total?n=1')) };
}
