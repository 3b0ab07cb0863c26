import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { delve, moduleFor } from '../../src/runtimes/go/delve.js';
import { run, scratch } from './shell.js';

/** The `dlv` command as people put it in their own images. */
export const STOCK_DELVE = join(scratch, `dlv-${delve.versions[0]}`, 'dlv');

export async function buildStockDelve() {
  if (existsSync(STOCK_DELVE)) return;
  const cwd = dirname(STOCK_DELVE);
  mkdirSync(cwd, { recursive: true });
  for (const [name, text] of Object.entries(moduleFor(delve.versions[0]))) writeFileSync(join(cwd, name), text);
  await run('go', ['build', '-mod=mod', '-trimpath', '-ldflags=-s -w', 'github.com/go-delve/delve/cmd/dlv'], {
    cwd,
    env: { CGO_ENABLED: '0', GOOS: 'linux' },
  });
}
