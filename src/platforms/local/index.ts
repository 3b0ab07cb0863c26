import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { ignore } from '../../base/waiting.js';
import { startLocally } from '../../injector/child.js';
import type { Toolchain } from '../../toolchain/toolchain.js';
import { requireAllowed } from '../allowed.js';
import type { Fixes, Host, PlatformKind, Resolved } from '../platform.js';

const selectorSchema = z.object({ kind: z.literal('local'), pid: z.number(), identity: z.string() });
type LocalSelector = z.infer<typeof selectorSchema>;

const FIXES: Fixes = {
  memory: 'Raise the memory limit of its control group, or use --observe.',
  debuggerMemory:
    'The debugger runs in the control group of dockpry’s service. Raise that group’s memory limit, or run `dockpry shutdown` and start dockpry in another.',
  threads: 'Raise the thread limit of its control group, or use --observe.',
  probes: 'Run dockpry as root, on Linux 6.0 or later.',
  rights: 'Run dockpry as root.',
};

/** Tells a local process from any later one with its pid: the boot and its start time. '' if it is gone. */
function identityOf(pid: number): string {
  try {
    const start = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ')[19];
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${start}`;
  } catch {
    return '';
  }
}

function resolve(target: string, { settings }: Toolchain): Resolved<LocalSelector> {
  const pid = Number(target.slice('pid:'.length));
  if (!Number.isSafeInteger(pid) || pid < 1)
    throw new DockpryError('bad_arguments', `"${target}" names no process.`, 'Write pid:1234.');
  requireAllowed(settings, target, [target]);
  return { selector: { kind: 'local', pid, identity: identityOf(pid) }, notes: [] };
}

/** It always counts as running. The injector tells when its processes have gone. */
const hostFor = (selector: LocalSelector, toolchain: Toolchain): Host => ({
  place: { key: `pid ${selector.pid}`, name: 'local', aliases: [] },
  selector,
  state: 'running',
  status: 'running',
  where: 'on this machine',
  root: selector.pid,
  fixes: FIXES,
  toolchain,
  enter: async () => ({ injector: await startLocally(selector.pid, toolchain) }),
  enterToProbe: () => startLocally(selector.pid, toolchain),
  deadlines: () => [],
  onEvent: () => ignore,
});

/** A process of this machine, with its descendants. */
export const local: PlatformKind<LocalSelector> = {
  kinds: ['local'],
  selector: selectorSchema,
  keyOf: ({ pid }) => `local ${pid}`,
  claims: (target) => target.startsWith('pid:'),
  open: (toolchain) => ({
    resolve: (target) => Promise.resolve().then(() => resolve(target, toolchain)),
    find: (selector) => Promise.resolve([hostFor(selector, toolchain)]),
    watch: (selector) => ({
      hosts: [hostFor(selector, toolchain)],
      problems: [],
      settled: () => Promise.resolve(),
      close: ignore,
    }),
    // After a reboot the pid may be anyone's.
    isOutdated: ({ pid, identity }) => identity !== identityOf(pid),
  }),
};
