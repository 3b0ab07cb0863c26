import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { ignore } from '../../base/waiting.js';
import { Refusal, type DapClient } from '../../dap/client.js';
import { attach } from '../../dap/handshake.js';
import { digestOf } from '../../sources/disk.js';
import type { Debuggee, Dial } from '../runtime.js';
import { ATTACH_ARGUMENTS } from './dialect.js';
import { toFacts } from './facts.js';
import { literal } from './script.js';

const SURVEY = `{
  "files": [os.path.abspath(f) for f in [*(vars(m).get("__file__") for m in list(sys.modules.values()) if type(m) is type(sys)), sys.argv[0]]
            if type(f) is str and "/debugpy/" not in f and os.path.isfile(f)],
  "roots": [os.path.abspath(p) for p in ["", *sys.path] if "/debugpy" not in p],
  "standard": os.path.dirname(os.__file__) + "/"}`;

const readFiles = (paths: string[]): string =>
  `[__import__("pathlib").Path(p).read_bytes().hex() if os.path.isfile(p) and os.access(p, 4) and os.path.getsize(p) < 1 << 20 else None for p in ${literal(paths)}]`;

/** Evaluates with no frame, so no thread has to stop. The answer travels as hex, which no repr can alter. */
async function query(client: DapClient, python: string): Promise<unknown> {
  const value = `(lambda os, sys: ${python.replaceAll('\n', ' ')})(__import__("os"), __import__("sys"))`;
  const expression = `__import__("json").dumps(${value}).encode().hex()`;
  const { result } = await client.ask('evaluate', { expression, context: 'clipboard' });
  return JSON.parse(Buffer.from(result.replaceAll("'", ''), 'hex').toString());
}

const childSchema = z.looseObject({ subProcessId: z.number() });

async function disconnect(client: DapClient): Promise<void> {
  await client.send('disconnect', { terminateDebuggee: false }, 3).catch(ignore);
  client.close();
}

/** debugpy holds each child process until some client has attached to it. */
async function letChildRun(dial: Dial, configuration: unknown): Promise<void> {
  const client = await dial();
  try {
    await attach(client, childSchema.parse(configuration), 10);
    await client.send('configurationDone');
  } finally {
    await disconnect(client);
  }
}

export function dialled(dial: Dial): Debuggee {
  let current: DapClient | undefined;
  let surveyed: unknown = { files: [], roots: [], standard: '/' };
  const read = async (paths: string[]): Promise<(Buffer | undefined)[]> => {
    const contents = current?.open ? await query(current, readFiles(paths)) : [];
    return z
      .array(z.string().nullable())
      .parse(contents)
      .map((hex) => (hex === null ? undefined : Buffer.from(hex, 'hex')));
  };

  return {
    notes: [],
    files: {
      read: async (path) => (await read([path]))[0],
      digests: async (paths) => (await read(paths)).map((content) => (content ? digestOf(content) : '')),
    },
    async check(expression) {
      if (!current?.open) return undefined;
      return query(current, `bool(compile(${literal(expression.trim())}, "<expression>", "eval"))`).then(
        ignore,
        (error: unknown) => {
          if (error instanceof Refusal) return error.message.split('\n').at(-1);
          throw error;
        },
      );
    },
    async survey() {
      if (current?.open) surveyed = await query(current, SURVEY);
      return toFacts(surveyed);
    },
    async connect() {
      const client = await dial();
      client.watch('debugpyAttach', (body) => void letChildRun(dial, body).catch(ignore));
      try {
        await attach(client, ATTACH_ARGUMENTS, 8);
        // By default it says nothing of a NameError in a condition, the commonest slip.
        await client.send('setDebuggerProperty', { skipPrintBreakpointException: [] }).catch(ignore);
      } catch (error) {
        await disconnect(client);
        if (!(error instanceof Refusal)) throw error;
        throw new DockpryError(
          'already_debugged',
          `debugpy refused us, as it does while another client is attached: ${error.message}`,
        );
      }
      return (current = client);
    },
    disconnect,
    close: () => Promise.resolve(),
  };
}
