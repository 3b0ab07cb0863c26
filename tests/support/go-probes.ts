import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { startGo, type App, type Options } from './containers.js';
import { dockpry, type Pry } from './pry.js';
import { docker, fixture } from './shell.js';

/** An engine that knows the capability BPF never gets as far as SYS_ADMIN. */
export const PROBING = { DOCKPRY_PROBE_RIGHTS: 'admin' };

export const probedFile = fixture('goprobes', 'main.go');

export const startProbed = (flags: string[] = [], options: Options = {}) =>
  startGo(['-trimpath', ...flags], { ...options, source: fixture('goprobes') });

export const prober = (env = {}, workspace = fixture('goprobes')) =>
  dockpry({ workspace, env: { ...PROBING, ...env } });

/** Whether a debugger is in the container's first process. The engine must be on this machine. */
export async function isTraced({ name }: Pick<App, 'name'>) {
  const pid = await docker('inspect', '--format={{.State.Pid}}', name);
  return !readFileSync(`/proc/${pid}/status`, 'utf8').includes('\nTracerPid:\t0\n');
}

/** Waits for exactly so many events of a breakpoint. */
export async function hitsOf(pry: Pry, { id }: { id: string }, count: number) {
  const read = async () => (await pry.events({ breakpoint: id, limit: 200 })).filter(({ kind }) => kind !== 'notice');
  await expect.poll(read).toHaveLength(count);
  return read();
}

/** A plain wait would end at a capture. */
export async function nextStop(pry: Pry) {
  await expect.poll(async () => (await pry.call('status', {})).stops, { interval: 20 }).toHaveLength(1);
  return pry.stop();
}
