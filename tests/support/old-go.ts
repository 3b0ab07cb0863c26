import { join } from 'node:path';
import { condaPrefix, installFromConda } from './conda.js';
import { run } from './shell.js';

/** The oldest that is supported, and one that passes values in registers. OLD_GO names others to try. */
export const OLD_GO = process.env.OLD_GO?.split(' ') ?? ['1.13', '1.19.9'];

const packagesOf = (version: string) => [`go-nocgo=${version}`];

export async function installOldGo() {
  for (const version of OLD_GO) await installFromConda(packagesOf(version));
}

export async function compileWithOldGo(version: string, folder: string, flags: string[], output: string) {
  const prefix = condaPrefix(packagesOf(version));
  await run(join(prefix, 'bin', 'go'), ['build', ...flags, '-o', output, '.'], {
    cwd: folder,
    // Flags that are set for today's Go may be unknown to this one, and an empty value would not replace them.
    env: { CGO_ENABLED: '0', GOROOT: join(prefix, 'go'), GOFLAGS: '-mod=readonly', GOTOOLCHAIN: 'local' },
  });
}
