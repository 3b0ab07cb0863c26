import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { DockpryError } from '../../base/errors.js';
import { startLocally } from '../../injector/child.js';
import type { Toolchain } from '../../toolchain/toolchain.js';
import { openWith } from './injected.js';
import { interpreterOf } from './interpreter.js';

// PR_SET_PTRACER with PR_SET_PTRACER_ANY lets the injector in under Yama. Elsewhere the call just fails.
const IDLE = `import ctypes, sys
ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_ulong(-1), 0, 0, 0)
print(flush=True)
sys.stdin.read()`;

/** Injects this debugpy into a Python of our own, just as into a target. */
export async function check(version: string, toolchain: Toolchain): Promise<string> {
  const child = spawn('python3', ['-c', IDLE]);
  try {
    await Promise.race([once(child.stdout, 'data'), once(child, 'exit')]).catch(() => {
      throw new DockpryError(
        'debugger_unavailable',
        'This machine has no python3 to try it on.',
        'Attach to a container instead.',
      );
    });
    const injector = await startLocally(child.pid ?? 0, toolchain);
    try {
      const target = injector.processes.find(interpreterOf);
      if (!target) throw new DockpryError('debugger_unavailable', 'This machine’s python3 is not CPython.');
      const debuggee = await openWith(version, target, {
        injector,
        toolchain,
        withProbeRights: (work) => work(injector),
        observe: false,
      });
      const client = await debuggee.debugger?.connect();
      await client?.send('configurationDone');
      await client?.ask('threads', {});
      await debuggee.close();
      return `pydevd answered from Python ${interpreterOf(target)?.version}`;
    } finally {
      await injector.close();
    }
  } finally {
    child.kill();
  }
}
