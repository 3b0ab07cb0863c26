import { once } from 'node:events';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import type { Toolset } from '../base/protocol.js';
import { callerFrom } from '../client/caller.js';
import { dispatchFor } from '../client/remote.js';
import { createServer } from './server.js';

/** Serves until the client closes stdin. Stops and attachments stay with the service. */
export async function serveStdio(toolset: Toolset): Promise<void> {
  const server = createServer(dispatchFor(process.env), callerFrom('mcp', process.env), toolset);
  await server.connect(new StdioServerTransport());
  await once(process.stdin, 'end');
  await server.close();
}
