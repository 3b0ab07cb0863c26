import { renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pino, destination, type Logger } from 'pino';

const MAX_BYTES = 10 << 20;

/** Silent until the service gives it a file, so nothing can reach MCP's stdout. */
export let log: Logger = pino({ enabled: false });

export function logTo(home: string): void {
  const file = join(home, 'service.log');
  if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MAX_BYTES) renameSync(file, `${file}.1`);
  log = pino({ base: { pid: process.pid } }, destination({ dest: file, sync: true, mode: 0o600 }));
}
