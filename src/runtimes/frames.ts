import type { DapClient } from '../dap/client.js';
import type { RawFrame } from './runtime.js';

export async function readFrames(
  client: DapClient,
  threadId: number,
  levels: number,
): Promise<(RawFrame & { id: number })[]> {
  const { stackFrames } = await client.ask('stackTrace', { threadId, levels });
  return stackFrames
    .slice(0, levels)
    .map(({ id, name, line, source }) => ({ id, name, line, path: source?.path ?? '<unknown>' }));
}
