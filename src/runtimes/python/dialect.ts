import { Refusal, type DapClient } from '../../dap/client.js';
import type { Evaluated, Variable } from '../../dap/messages.js';
import { readFrames } from '../frames.js';
import type { Dialect } from '../runtime.js';

export const ATTACH_ARGUMENTS = {
  justMyCode: false,
  stopAllThreadsOnSuspend: false,
  steppingResumesAllThreads: false,
  terminateChildProcesses: false,
  redirectOutput: false,
  showReturnValue: false,
  clientOS: 'unix',
  variablePresentation: { special: 'hide', function: 'inline', class: 'inline', protected: 'inline' },
};

/** An expression, or else a statement. As a "watch", errors come back as one line and nothing is redirected. */
async function evaluate(client: DapClient, frameId: number, expression: string): Promise<Evaluated> {
  try {
    return await client.ask('evaluate', { frameId, expression, context: 'watch' });
  } catch (error) {
    if (!(error instanceof Refusal && error.message.startsWith('SyntaxError'))) throw error;
  }
  const done = await client.ask('evaluate', { frameId, expression, context: 'repl' }).catch((error: unknown) => {
    throw error instanceof Refusal ? new Refusal(error.message.split('\n').at(-1) ?? '') : error;
  });
  return { ...done, result: done.result || 'None' };
}

const tidy = (variables: Variable[]): Variable[] =>
  variables.filter(
    ({ name }) =>
      !/^(?:len\(\)$|\(return\) |__exception__$|__pydevd|\.\d+$|(?:special|function|class) variables$)/.test(name),
  );

// What abc and pydantic put on every instance's class.
const MACHINERY = /^(?:_abc_impl|model_(?:computed_fields|config|extra|fields|fields_set))$/;

const isMethod = ({ type }: Variable): boolean => /method|^function$/.test(type ?? '');

// These take the builtins as `b`, since the frame may have locals named `len` or `list`.
const SIZE =
  "b.len(v) if b.isinstance(v, (b.dict, b.list, b.tuple, b.set, b.frozenset, __import__('collections').deque)) else -1";
const ITEMS = 'b.dict.items(v) if b.isinstance(v, b.dict) else b.enumerate(v)';
const applied = (body: string, path: string): string => `(lambda v, b: ${body})((${path}), __import__('builtins'))`;

// An exception is news in the first of the user's frames that it reaches. A debugpy of the user's own stops in all.
const IN_LIBRARY =
  "p.startswith(('<', __import__('os').__file__.rpartition('/')[0] + '/')) or '/site-packages/' in p or '/dist-packages/' in p";
const PATHS = "(f.f_code.co_filename for f, _ in __import__('traceback').walk_tb(v[2]))";
const IS_NEWS = `(lambda inside: not inside[0] and b.all(inside[1:]))([${IN_LIBRARY} for p in ${PATHS}])`;
const CLASSES_IF_NEWS = `' '.join(c.__name__ for c in v[0].__mro__) if ${IS_NEWS} else None`;

export const dialect: Dialect = {
  stopsWholeProcess: false,
  keepsFrameIds: true,
  evaluate,
  tidy,
  truthOf: (condition) => `not not (${condition})`,

  failedCondition(output) {
    const [, condition] =
      /^(?:pydevd: )?Error while evaluating expression in conditional breakpoint: (.*?)\nTraceback/s.exec(output) ?? [];
    return condition ? { condition, error: output.trimEnd().split('\n').at(-1) ?? '' } : undefined;
  },

  async assign(client, frameId, path, value) {
    await client.ask('evaluate', { frameId, expression: path, context: 'watch' });
    await evaluate(client, frameId, `${path} = (${value})`);
  },

  async children(client, frameId, path, value, { start, count }) {
    const read = async ({ variablesReference }: Evaluated): Promise<Variable[]> =>
      tidy((await client.ask('variables', { variablesReference })).variables);
    // pydevd ignores DAP's paging and cuts collections short, so the page is made in Python.
    const total = Number((await evaluate(client, frameId, applied(SIZE, path))).result);
    if (total < 0) {
      const fields = (await read(value)).filter((field) => !isMethod(field) && !MACHINERY.test(field.name));
      return { variables: fields.slice(start, start + count), total: fields.length };
    }
    const slice = `b.dict(__import__('itertools').islice(${ITEMS}, ${start}, ${start + count}))`;
    const page = await read(await evaluate(client, frameId, applied(slice, path)));
    return {
      variables: page.filter((item) => !(isMethod(item) && /^\w+$/.test(item.name) && !/^\d/.test(item.name))),
      total,
    };
  },

  canRaise: (type) => type !== 'panic',

  async breakOnRaise(client, types) {
    const path = [{ names: ['Python Exceptions'] }, { names: types }];
    await client.send('setExceptionBreakpoints', {
      filters: [],
      exceptionOptions: types.length ? [{ breakMode: 'always', path }] : [],
    });
  },

  async explain(client, { reason, text, description }, [top]) {
    if (reason !== 'exception' || !top) return {};
    const names = await evaluate(client, top.id, applied(CLASSES_IF_NEWS, '__exception__')).then(
      ({ result }) => result,
      () => '',
    );
    if (names === 'None') return { spurious: 'exception' };
    return { raised: `${text?.split(' ')[0]}: ${description}`, types: names.match(/[^\s']+/g) ?? [] };
  },

  async stacks(client) {
    const { threads } = await client.ask('threads', {});
    const read = threads
      .slice(0, 200)
      .map(async ({ id, name }) => ({ name, frames: await readFrames(client, id, 60) }));
    return { stacks: await Promise.all(read) };
  },
};
