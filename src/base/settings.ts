import { isIPv4 } from 'node:net';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { DockpryError } from './errors.js';

export type Environment = Record<string, string | undefined>;

/** The service's own settings, read once when it starts. */
export interface Settings {
  home: string;
  cache: string;
  leaseSeconds: number;
  /** How long the injector waits for a heartbeat before it detaches everything. */
  silenceSeconds: number;
  idleSeconds: number;
  companion: 'auto' | 'never' | 'always';
  /** The most that a companion may have for probes in the kernel. */
  probeRights: 'bpf' | 'admin' | 'none';
  observeOnly: boolean;
  /** Names or patterns of the targets that may be touched. Empty allows all. */
  allow: string[];
  /** Names or patterns of the targets whose secrets are shown. */
  reveal: string[];
  /** More addresses that may use an editor port inside a container. */
  editorFrom: string[];
  /** The service runs in a container of the compose project that it debugs. */
  sidecar: boolean;
}

export function homeFolder(env: Environment): string {
  if (env.DOCKPRY_HOME) return resolve(env.DOCKPRY_HOME);
  return join(env.XDG_STATE_HOME || env.LOCALAPPDATA || join(homedir(), '.local', 'state'), 'dockpry');
}

export function cacheFolder(env: Environment): string {
  if (env.DOCKPRY_CACHE) return resolve(env.DOCKPRY_CACHE);
  if (env.LOCALAPPDATA) return join(env.LOCALAPPDATA, 'dockpry', 'cache');
  return join(env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dockpry');
}

export function positive(env: Environment, name: string, fallback: number): number {
  const value = env[name]?.trim() ? Number(env[name]) : fallback;
  if (value > 0 && value <= 1_000_000) return value;
  throw new DockpryError('bad_setting', `${name} is "${env[name]}", and must be a number from above 0 to 1000000.`);
}

export function choice<const T extends string>(env: Environment, name: string, options: readonly [T, ...T[]]): T {
  const value = options.find((option) => option === (env[name]?.trim().toLowerCase() || options[0]));
  if (value) return value;
  throw new DockpryError('bad_setting', `${name} is "${env[name]}", and must be one of ${options.join(', ')}.`);
}

const list = (text = ''): string[] => text.split(/[\s,]+/).filter(Boolean);

function addresses(env: Environment, name: string): string[] {
  if (list(env[name]).every((address) => isIPv4(address))) return list(env[name]);
  throw new DockpryError('bad_setting', `${name} is "${env[name]}", and must be IPv4 addresses, such as 192.168.65.1.`);
}

export const readSettings = (env: Environment): Settings => ({
  home: homeFolder(env),
  cache: cacheFolder(env),
  leaseSeconds: positive(env, 'DOCKPRY_LEASE', 120),
  silenceSeconds: positive(env, 'DOCKPRY_SILENCE', 15),
  idleSeconds: positive(env, 'DOCKPRY_IDLE', 600),
  companion: choice(env, 'DOCKPRY_COMPANION', ['auto', 'never', 'always']),
  probeRights: choice(env, 'DOCKPRY_PROBE_RIGHTS', ['bpf', 'admin', 'none']),
  observeOnly: ['1', 'true'].includes(choice(env, 'DOCKPRY_OBSERVE_ONLY', ['0', '1', 'false', 'true'])),
  allow: list(env.DOCKPRY_ALLOW),
  reveal: list(env.DOCKPRY_REVEAL),
  editorFrom: addresses(env, 'DOCKPRY_EDITOR_FROM'),
  sidecar: env.DOCKPRY_SIDECAR === '1',
});

/** Whether any name fits any pattern, in which `*` stands for any text. */
export function matchesAny(patterns: string[], names: (string | undefined)[]): boolean {
  return patterns.some((pattern) => {
    const expression = new RegExp(`^${pattern.replace(/[.+?^${}()|[\]\\]/g, '\\$&').replace(/\*+/g, '.*')}$`);
    return names.some((name) => name !== undefined && expression.test(name));
  });
}
