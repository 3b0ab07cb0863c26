import { deadline, ignore, unlessAborted } from '../base/waiting.js';
import { DockpryError } from '../base/errors.js';
import type { DapClient } from './client.js';

export type Capabilities = Record<string, unknown>;

export const initialize = (client: DapClient, seconds?: number): Promise<Capabilities> =>
  client.ask(
    'initialize',
    {
      clientID: 'dockpry',
      adapterID: 'dockpry',
      pathFormat: 'path',
      linesStartAt1: true,
      columnsStartAt1: true,
      supportsVariableType: true,
      supportsVariablePaging: true,
    },
    seconds,
  );

/** Returns once breakpoints may be set. debugpy answers `attach` only after `configurationDone`, so that isn't awaited. */
export async function attach(client: DapClient, args: object, seconds = 60): Promise<void> {
  const answered = client.send('attach', args, seconds + 1);
  answered.catch(ignore);
  const ready = Promise.race([client.initialized, answered.then(() => client.initialized)]).then(() => true);
  if (!(await unlessAborted(ready, deadline(seconds)))) {
    throw new DockpryError('timed_out', `The debugger did not accept the attach within ${seconds} s.`);
  }
}
