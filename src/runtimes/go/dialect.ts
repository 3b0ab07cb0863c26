import { DockpryError } from '../../base/errors.js';
import { groupBy } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import type { DapClient } from '../../dap/client.js';
import type { Evaluated, Variable } from '../../dap/messages.js';
import { readFrames } from '../frames.js';
import type { Dialect } from '../runtime.js';

/** Delve lists no more goroutines than this. */
const LISTED = 1024;
const STACKS_READ = 200;

function evaluate(client: DapClient, frameId: number, expression: string): Promise<Evaluated> {
  // Delve would take this for one of its own commands, and reconfigure itself.
  if (/^\s*dlv\s/.test(expression))
    throw new DockpryError('bad_expression', 'That is a Delve command, not an expression.');
  return client.ask('evaluate', { frameId, expression, context: 'watch' });
}

const tidy = (variables: Variable[]): Variable[] =>
  variables
    .filter(({ name }) => !/^(?:~r\d+|len\(\)|string\(\))$/.test(name))
    .map((variable) =>
      /^\(?unreadable /.test(variable.value) ? { ...variable, value: '<unreadable: optimised out>' } : variable,
    );

/**
 * On entry to gopanic the value is an interface in registers, which Delve may fail to read. Its data
 * word then still leads to the message of a string, a runtime error or most errors.
 */
async function panicValue(client: DapClient, frameId: number, caller = ''): Promise<string | undefined> {
  const type = /^runtime\.(?:panicBounds|goPanic(?:Index|Slice))/.test(caller) ? 'runtime.boundsError' : 'string';
  for (const expression of ['e', `*(*${type})(RBX)`, `*(*${type})(X1)`]) {
    const result = (await evaluate(client, frameId, expression).catch(ignore))?.result ?? '';
    const [, x, y, code] = /boundsError.*\{x: (-?\d+), y: (\d+),.* code: (.*)\}/.exec(result) ?? [];
    if (code)
      return /^0$|\(0\)/.test(code)
        ? `index out of range [${x}] with length ${y}`
        : `slice bounds out of range: ${x} against ${y}`;
    if (/^interface \{\}(?!.*unreadable)|^"(?!.*\\x).+"/.test(result)) return result.replace(/^interface \{\}/, '');
  }
  return undefined;
}

export const dialect: Dialect = {
  stopsWholeProcess: true,
  keepsFrameIds: false,
  evaluate,
  tidy,
  truthOf: (condition) => condition,
  runsProcess: (expression) => /^\s*call\s/.test(expression),

  async assign(client, frameId, path, value) {
    // setVariable names a child of something, so the path is split before its last field.
    const [, parent, name = path] = /^(.+)\.(\w+)$/.exec(path) ?? /^(.+)(\[\d+\])$/.exec(path) ?? [];
    const holder = parent
      ? await evaluate(client, frameId, parent)
      : (await client.ask('scopes', { frameId })).scopes[0];
    let variablesReference = holder?.variablesReference ?? 0;
    const { variables } = await client.ask('variables', { variablesReference });
    const [pointee] = variables;
    if (parent && variables.length === 1 && pointee?.name === '') variablesReference = pointee.variablesReference;
    if (/^\w+$|^\[\d+\]$/.test(name)) await client.send('setVariable', { variablesReference, name, value });
    else await evaluate(client, frameId, `call ${path} = ${value}`);
  },

  async children(client, _frameId, _path, { variablesReference, indexedVariables }, { start, count }) {
    if (indexedVariables) {
      const page = { filter: 'indexed', start, count: Math.max(0, Math.min(count, indexedVariables - start)) } as const;
      const variables = page.count ? (await client.ask('variables', { variablesReference, ...page })).variables : [];
      return { variables: tidy(variables), total: indexedVariables };
    }
    let { variables } = await client.ask('variables', { variablesReference });
    const [pointee] = variables;
    if (variables.length === 1 && pointee?.name === '' && pointee.variablesReference) {
      ({ variables } = await client.ask('variables', { variablesReference: pointee.variablesReference }));
    }
    return { variables: tidy(variables).slice(start, start + count), total: tidy(variables).length };
  },

  isClosureIn: (frame, name) =>
    /\.(\w+)(?:\[.*\])?\.(?:func|deferwrap|gowrap)\d/.exec(frame)?.[1] === name.split('.').at(-1),

  canRaise: (type) => type === 'panic',

  async breakOnRaise(client, types) {
    // net/http recovers panics, so Delve's own stop on unrecovered ones would miss most.
    const breakpoints = types.length ? [{ name: 'runtime.gopanic' }] : [];
    await client.send('setFunctionBreakpoints', { breakpoints });
  },

  async explain(client, { reason, description }, [top, caller]) {
    if (top?.name === 'runtime.gopanic' && reason !== 'step') {
      return {
        raised: `panic: ${(await panicValue(client, top.id, caller?.name)) ?? `from ${caller?.name}`}`,
        types: ['panic'],
      };
    }
    return reason === 'exception' && description === 'runtime error' ? { spurious: 'condition' } : {};
  },

  async bystanders(client) {
    const { threads } = await client.ask('threads', {});
    return threads.filter(({ name }) => /\(Thread \d+\)$/.test(name)).map(({ id }) => id);
  },

  async stacks(client) {
    const { threads } = await client.ask('threads', {});
    // Delve names each goroutine for where it is. Past a point, one stack stands for all with that name.
    const groups = groupBy(threads, ({ id, name }) =>
      threads.length <= STACKS_READ ? String(id) : name.replace(/^.*?\] | \(Thread.*/g, ''),
    );
    const read = [...groups.values()].slice(0, STACKS_READ).map(async ([{ id }, ...alike]) => ({
      name: `goroutine ${id}`,
      count: 1 + alike.length,
      frames: await readFrames(client, id, 30).catch(() => []),
    }));
    const stacks = await Promise.all(read);
    if (threads.length < LISTED - 100) return { stacks };
    const all = await client.ask('evaluate', { expression: 'runtime.allglen', context: 'watch' }).catch(ignore);
    return {
      stacks,
      note: `Only the first ${threads.length} of about ${parseInt(all?.result ?? '') || 'many more'} goroutines were read.`,
    };
  },
};
