import type { Duplex } from 'node:stream';
import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { deadline, deferred, unlessAborted } from '../../base/waiting.js';
import { DapClient } from '../../dap/client.js';
import type { Abilities, AgentEvent } from '../debuggee.js';
import { rawCallSchema } from '../recording.js';
import { coverageSchema, framesSchema as frames } from './messages.js';
import { failedSelfCheck } from './versions.js';

const values = z.array(z.object({ name: z.string(), value: z.string() })).max(100);

const helloSchema = z.object({ taken: z.boolean(), debugged: z.boolean(), obstacle: z.string().max(200).nullable() });
const failedSchema = z.object({ cause: z.string().max(400) });

const coverage = z.record(z.string(), coverageSchema);
const captured = { frames, locals: values.optional(), moreLocals: z.number().optional() };

const eventSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('capture'), id: z.string(), watches: values, ...captured }),
  z.object({
    event: z.literal('passed'),
    why: z.enum(['held', 'recursion']),
    conditions: z.array(z.string()),
    types: z.array(z.string()).optional(),
    ...captured,
  }),
  z.object({
    event: z.literal('recording'),
    id: z.string(),
    call: rawCallSchema,
    ms: z.number(),
    spentMs: z.number(),
    isCut: z.boolean(),
    watches: values,
    frames,
  }),
  z.object({ event: z.literal('coverage'), probes: coverage }),
  z.object({
    event: z.literal('conditionFailed'),
    error: z.string(),
    id: z.string().optional(),
    path: z.string().optional(),
    line: z.number().optional(),
    condition: z.string().optional(),
  }),
  z.object({ event: z.literal('tooCostly'), id: z.string(), percent: z.number() }),
  z.object({ event: z.literal('log'), text: z.string() }),
]);

const stacksSchema = z
  .array(
    z.object({
      name: z.string(),
      frames,
      count: z.number().optional(),
      kind: z.enum(['task', 'greenlet']).optional(),
      isIdle: z.boolean().optional(),
      waitsOn: z.string().optional(),
      holds: z.array(z.string()).max(10).optional(),
    }),
  )
  .max(1000);
const suspendedSchema = z.object({ stacks: stacksSchema, unread: z.number() });
const profileSchema = z.object({
  stacks: z.array(z.object({ frames, count: z.number() })).max(20_000),
  hasTasks: z.boolean(),
});
const outcomeSchema = z.union([
  z.object({ error: z.string() }),
  z.object({ body: z.object({ value: z.string(), digest: z.string().optional() }) }).transform(({ body }) => body),
]);

function failedStart(cause: string): DockpryError {
  const check = /^SelfCheckFailed: (.*)/.exec(cause)?.[1];
  if (check) return failedSelfCheck(check);
  const fix = 'Mend that, or start the app under debugpy and attach to host:port.';
  return new DockpryError('unsupported_process', `The agent could not start in it: ${cause}.`, fix);
}

/** The service's end of containers/python/agent.py. */
export class AgentClient {
  readonly client: DapClient;
  readonly #hello = deferred<z.infer<typeof helloSchema>>();
  #listener: ((event: AgentEvent) => void) | undefined;

  constructor(stream: Duplex) {
    this.client = new DapClient(stream);
    this.client.listen((event, body) => {
      if (event === 'hello') return this.#hello.resolve(helloSchema.parse(body));
      if (event === 'failed') return this.#hello.reject(failedStart(printable(failedSchema.parse(body).cause)));
      this.#listener?.(eventSchema.parse(Object.assign({ event }, body)));
    });
    void this.client.closed.then(() =>
      this.#hello.reject(new DockpryError('process_gone', 'It ended while we attached.')),
    );
  }

  async greeted(observe: boolean): Promise<void> {
    const hello = await unlessAborted(this.#hello.promise, deadline(15));
    if (!hello) throw new DockpryError('process_busy', 'The process connected and then went silent.');
    if (hello.taken) {
      throw new DockpryError(
        'already_debugged',
        'Another dockpry service is attached to it.',
        'Detach it from that service first.',
      );
    }
    if (hello.debugged && !observe) {
      throw new DockpryError(
        'already_debugged',
        'It already runs under debugpy.',
        'Attach to that debugger: `dockpry attach HOST:PORT`.',
      );
    }
    if (hello.obstacle && !observe) {
      throw new DockpryError(
        'unsupported_process',
        `It has ${printable(hello.obstacle)}, and on its version of Python a pause could then crash it.`,
        'Attach with --observe, which captures and logs without pausing.',
      );
    }
  }

  listen(listener: (event: AgentEvent) => void): void {
    this.#listener = listener;
  }

  async check(expression: string, pure: boolean): Promise<string | undefined> {
    return (await this.client.call('check', { expression, pure }, z.string().nullable())) ?? undefined;
  }

  get abilities(): Abilities {
    const { client } = this;
    return {
      probes: {
        canRecord: true,
        set: (probes) => client.call('setProbes', { probes }, coverage),
        // Asking resets the counts, so an answer that queues behind many captures must not be given up on.
        dropped: () => client.call('dropped', {}, z.record(z.string(), z.number()), 600),
      },
      stacks: async () => ({ stacks: await client.call('stacks', {}, stacksSchema, 5) }),
      suspended: () => client.call('suspended', {}, suspendedSchema, 10),
      async evaluateIn(module, expressions, pure) {
        const question = { ...module, expressions, pure };
        return (await client.call('evaluateIn', question, z.array(outcomeSchema).nullable(), 60)) ?? undefined;
      },
      sampler: {
        start: async (seconds) => void (await client.send('startProfile', { seconds }, 5)),
        end: () => client.call('endProfile', {}, profileSchema, 5),
      },
    };
  }
}
