import { spawn } from 'node:child_process';
import { DockpryError } from '../base/errors.js';
import { hostArchitecture } from '../toolchain/artifact.js';
import type { Toolchain } from '../toolchain/toolchain.js';
import { injectorBinary, silenceFlag } from './binary.js';
import { Injector } from './injector.js';

/** Runs the injector as a child of this process, watching one pid and its descendants. */
export async function startLocally(pid: number, toolchain: Toolchain): Promise<Injector> {
  if (process.platform !== 'linux') {
    throw new DockpryError(
      'unsupported_process',
      'pid:N works only on Linux.',
      'Attach to a container, or to host:port.',
    );
  }
  const path = await toolchain.cache.runnable(injectorBinary(hostArchitecture), toolchain);

  const child = spawn(path, [`-root=${pid}`, silenceFlag(toolchain.settings)], { detached: true });
  let stderr = '';
  child.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-8192)));
  const exited = new Promise<number | undefined>((resolve) => {
    child.on('error', (error) => {
      stderr = error.message;
      resolve(undefined);
    });
    child.on('exit', (code) => resolve(code ?? undefined));
  });
  const close = (): void => void child.stdin.destroy();
  const pipes = { stdin: child.stdin, stdout: child.stdout, stderr: () => stderr, exitCode: () => exited, close };
  return Injector.over(pipes, 'local', hostArchitecture, toolchain.settings.silenceSeconds);
}
