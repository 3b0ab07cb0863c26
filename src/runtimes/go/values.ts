import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { clip } from '../../base/text.js';
import { ignore } from '../../base/waiting.js';
import { Refusal, type DapClient } from '../../dap/client.js';
import type { Evaluated, Variable } from '../../dap/messages.js';
import { readScope } from '../dap-scope.js';
import { keeping, type Detail, type Listing, type Page, type ValueReader } from '../values.js';

/** Delve cuts a string at 512 bytes and any other value at 256, which is about right up to this size. */
const USUAL_SIZE = 400;
const CUT_STRING = /\.\.\.\+\d+ more"/;
const BYTES_AS_TEXT = /^\S+ len: \d+, cap: \d+, "/;
/** With longer strings in it, a value that is already this long could outgrow a message. */
const HUGE = 256 << 10;

export const isCall = (expression: string): boolean => /^\s*call\s/.test(expression);

function evaluate(client: DapClient, frameId: number, expression: string, how: object = {}): Promise<Evaluated> {
  // Delve would take this for one of its own commands, and reconfigure itself.
  if (/^\s*dlv\s/.test(expression))
    throw new DockpryError('bad_expression', 'That is a Delve command, not an expression.');
  return client.ask('evaluate', { frameId, expression, context: 'watch', ...how }).catch((error: unknown) => {
    const isGone = error instanceof Refusal && /could not find loclist entry|empty OP stack/.test(error.message);
    throw isGone ? new Refusal('unreadable: optimised away') : error;
  });
}

const NO_PLACE =
  /"(?:\\.|[^"\\])*"|\(unreadable (?:could not find loclist entry|no location attribute|empty OP stack)[^)]*\)/g;

/** What can be mended in the text of a Delve that was dialled. Ours has done it already: containers/delve/values.go. */
function readable({ value, type = '' }: { value: string; type?: string }): string {
  if (type.startsWith('go.shape.*uint8') && /^\*\d+$/.test(value)) return '<unreadable: of a generic type>';
  return value.replace(NO_PLACE, (found) => (found.startsWith('"') ? found : '<unreadable: optimised away>'));
}

/** Evaluates with as much of the value as the size allows. */
async function evaluateUpTo(
  client: DapClient,
  frameId: number,
  expression: string,
  { size }: Detail,
): Promise<Evaluated> {
  // For the clipboard, Delve leaves a value whole and loads 4096 bytes of a string that stands alone.
  const how = size > USUAL_SIZE ? { context: 'clipboard' } : {};
  let found = await evaluate(client, frameId, expression, how);
  const cutAt = found.result.search(CUT_STRING);
  // Only containers/delve knows `stringLength`, which is for the strings inside a value.
  if (cutAt >= 0 && cutAt < size && found.result.length < HUGE && !isCall(expression))
    found = await evaluate(client, frameId, expression, { ...how, stringLength: size });
  return { ...found, result: clip(readable({ value: found.result, type: found.type }), size) };
}

/** Reads a local again if Delve has cut it shorter than the size. One that is shadowed has no name to ask by. */
async function localUpTo(client: DapClient, frameId: number, local: Variable, detail: Detail): Promise<Variable> {
  const isCut = local.value.endsWith('...') || CUT_STRING.test(local.value);
  const isReadAgain = isCut && detail.size > USUAL_SIZE && !local.name.startsWith('(');
  const fuller = isReadAgain ? await evaluateUpTo(client, frameId, local.name, detail).catch(ignore) : undefined;
  return { ...local, value: fuller?.result ?? clip(local.value, detail.size) };
}

const tidy = (variables: Variable[]): Variable[] =>
  variables
    .filter(({ name }) => !/^(?:~r\d+|len\(\)|string\(\))$/.test(name))
    .map((variable) => ({ ...variable, value: readable(variable) }));

const returnedSchema = z.object({ results: z.array(z.object({ name: z.string(), value: z.string() })) });

/**
 * On entry to gopanic the value is an interface in registers, which Delve may fail to read. Its data
 * word then still leads to the message of a string, a runtime error or most errors.
 */
async function panicValue(client: DapClient, frameId: number, caller = ''): Promise<string | undefined> {
  const type = /^runtime\.(?:panicBounds|goPanic(?:Index|Slice))/.test(caller) ? 'runtime.boundsError' : 'string';
  const read = async (expression: string): Promise<string> =>
    (await evaluate(client, frameId, expression).catch(ignore))?.result ?? '';
  // Arguments came on the stack until Go 1.17, and on arm64 until 1.18.
  const minor = Number(/go1\.(\d+)/.exec(await read('runtime.buildVersion'))?.[1] ?? Infinity);
  const places = [
    minor < 17 ? '*(*"interface {}")(int(runtime.curg.stack.hi) + runtime.frameoff)' : `*(*${type})(RBX)`,
    ...(minor < 18 ? [] : [`*(*${type})(X1)`]),
  ];
  for (const expression of ['e', ...places]) {
    const result = await read(expression);
    const [, x, y, code] = /boundsError.*\{x: (-?\d+), y: (\d+),.* code: (.*)\}/.exec(result) ?? [];
    if (code)
      return /^0$|\(0\)/.test(code)
        ? `index out of range [${x}] with length ${y}`
        : `slice bounds out of range: ${x} against ${y}`;
    if (/^interface \{\}(?!.*unreadable)|^"(?!.*\\x).+"/.test(result)) return result.replace(/^interface \{\}/, '');
  }
  return undefined;
}

async function childrenOf(
  client: DapClient,
  { variablesReference, indexedVariables }: Evaluated,
  { start, count }: Page,
): Promise<Listing> {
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
}

export const valuesOver = (client: DapClient): ValueReader => ({
  async scope(frameId, scope, { start, count }, detail, first = []) {
    // Newer compilers list parts of a variable, such as list.len, and their places are often wrong.
    const all = tidy(await readScope(client, frameId, scope)).filter(
      ({ name }) => scope === 'globals' || !name.includes('.'),
    );
    const page = keeping(all.slice(start), count, first);
    if (scope === 'globals') return { variables: page, total: all.length };
    const variables = await Promise.all(page.map((local) => localUpTo(client, frameId, local, detail)));
    return { variables, total: all.length };
  },

  async inside(frameId, path, page, detail) {
    const found = await evaluateUpTo(client, frameId, path, detail);
    // The bytes of a text say nothing more, and as numbers they would spell out a secret that is hidden in it.
    const hasMembers = found.variablesReference && !BYTES_AS_TEXT.test(found.result);
    const held = hasMembers ? await childrenOf(client, found, page) : { variables: [], total: 0 };
    return { value: { name: path, value: found.result, type: found.type }, ...held };
  },

  async evaluate(frameId, expression, detail) {
    const { result, type } = await evaluateUpTo(client, frameId, expression, detail);
    return { name: expression, value: result, type };
  },

  holds: async (frameId, condition) => (await evaluate(client, frameId, condition)).result === 'true',

  async assign(frameId, path, value) {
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

  async explain({ reason, description }, [top, caller]) {
    if (top?.name === 'runtime.gopanic' && reason !== 'step') {
      return {
        raised: `panic: ${(await panicValue(client, top.id, caller?.name)) ?? `from ${caller?.name}`}`,
        types: ['panic'],
      };
    }
    return reason === 'exception' && description === 'runtime error' ? { spurious: 'condition' } : {};
  },

  async remarks(_frameId, threadId, stepped) {
    // A Delve that the user has started refuses this.
    const answer = stepped
      ? await client.call('dockpryReturned', { threadId }, returnedSchema).catch(ignore)
      : undefined;
    const values = answer?.results.map(({ name, value }) => {
      const shown = clip(value, USUAL_SIZE);
      return name.startsWith('~') ? shown : `${name}: ${shown}`;
    });
    return { returned: values?.length ? values.join(', ') : undefined };
  },

  forEditor: (_frameId, command, args) => client.send(command, args),
});
