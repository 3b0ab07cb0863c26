import { expect, test } from 'vitest';
import { startGo, UNOPTIMISED } from '../support/containers.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { fixture } from '../support/shell.js';

const folder = fixture('govalues');

const RETURNED = {
  number: '42',
  pair: '"aaaaaaa", error(*errors.errorString) *{s: "sold out"}',
  named: 'count: 8, share: 3.5, ok: true',
  point: 'main.Point {X: 7, Y: -1, Z: 1.5, Name: "p"}, *main.Point nil',
  wide: 'main.Wide {A: 7, B: 0, C: 0, D: 0, E: 0, F: 0, G: 0, H: 0, I: 0, J: 10}, []int len: 2, cap: 2, [7,2], [2]uint8 [3,4]',
  first: '<unreadable: of a generic type>',
  mixed:
    'map[string]int ["n": 7, ], z: (1 + 2i), one: [1]int16 [-3], struct {} {}, main.nothing, last: interface {}(string) "end"',
  nothing: undefined,
};

/** An optimised build does not say where the results are that fit in no registers. */
const OFF_THE_STACK = {
  wide: '<unreadable: optimised away>, []int len: 2, cap: 2, [7,2], <unreadable: optimised away>',
  first: expect.stringMatching(/^<unreadable/) as string,
};

test.each([
  ['an unoptimised', [UNOPTIMISED], RETURNED],
  ['an optimised', [], { ...RETURNED, ...OFF_THE_STACK }],
])(
  'in %s build, a step out shows what the call returned, and the next step does not',
  async (_build, flags, expected) => {
    const [app, pry] = [await startGo(flags, { folder }), dockpry({ workspace: folder })];
    await pry.attach(app.name);
    const seen: Record<string, string | undefined> = {};
    for (const name of Object.keys(RETURNED)) {
      await pry.break(`main.go:${name}`);
      const answer = app.get(`/${name}`);
      await pry.stop();
      seen[name] = (await pry.call('step', { direction: 'out' })).stop?.returned;
      expect((await pry.call('step', {})).stop?.returned).toBeUndefined();
      await pry.call('resume', {});
      expect(await answer).toBe(7);
    }
    expect(seen).toEqual(expected);
  },
);

test('a size is honoured for long strings, alone or inside a value, and what is still cut shows it', async () => {
  const [app, pry] = [await startGo([UNOPTIMISED, '-trimpath'], { folder }), dockpry({ workspace: folder })];
  const line = at('long', fixture('govalues', 'main.go'));
  await pry.attach(app.name);
  await pry.break(line, { capture: true, size: 3000, watch: ['letter.Body'] });
  for (const n of [2500, 9000]) await app.get(`/long?n=${n}`);
  await expect.poll(() => pry.events({ kind: 'capture' })).toHaveLength(2);
  const [fits, longer] = (await pry.events({ kind: 'capture' })).map(({ locals = [], watches = [] }) =>
    valuesOf([...locals, ...watches]),
  );
  const text = `"${'x'.repeat(2500)}END"`;
  expect(fits).toMatchObject({
    text,
    'letter.Body': text,
    letter: `main.Letter {To: "ann", Body: ${text}}`,
    numbers: expect.stringMatching(/1000059\]$/),
  });
  for (const name of ['text', 'letter', 'letter.Body']) expect(longer[name]).toMatch(/^.{2900}x{100}…$/);

  await pry.call('wait', { timeout: 0 });
  await pry.call('change_breakpoint', { id: 'b1', action: 'disable' });
  await pry.break(line);
  const answer = app.get('/long?n=1500');
  expect(valuesOf((await pry.stop()).locals).text).toMatch(/x…$/);
  const { results } = await pry.call('evaluate', { expressions: ['text', 'letter'] });
  expect(results).toMatchObject([
    { value: expect.stringMatching(/xEND"$/) },
    { value: expect.stringMatching(/xEND"}$/) },
  ]);
  await pry.call('resume', {});
  expect(await answer).toBe(1500);
});

const readings = fixture('govalues', 'readings.go');
const AWAY = '<unreadable: optimised away>';
const GENERIC = '<unreadable: of a generic type>';
const BODY = '[]uint8 len: 8, cap: 16, "{\\"a\\": 1}"';

async function stopAt(mark: string, path: string, flags: string[]) {
  // An image goes when its test ends, so each has one of its own.
  const own = `-ldflags=-buildid=${mark.replace(' ', '-')}`;
  const [app, pry] = [await startGo([...flags, own], { folder }), dockpry({ workspace: folder })];
  await pry.attach(app.name);
  await pry.break(at(mark, readings));
  void app.get(path);
  const stop = await pry.stop();
  const vars = (path: string) => pry.call('variables', { path });
  return {
    pry,
    stop,
    vars,
    locals: valuesOf(stop.locals),
    members: async (path: string) => valuesOf((await vars(path)).variables),
    evaluate: async (...expressions: string[]) =>
      (await pry.call('evaluate', { expressions })).results.map(({ value }) => value),
  };
}

test('durations and bytes that hold text read as such wherever they are, and secrets in them stay hidden', async () => {
  const { pry, stop, locals, vars, members, evaluate } = await stopAt('readings', '/readings?n=900', [UNOPTIMISED]);
  expect(locals).toMatchObject({
    wait: '1m30s',
    body: BODY,
    job: expect.stringContaining(`{Timeout: 1.5s, Body: ${BODY}, Raw: `),
    waits: '[]time.Duration len: 2, cap: 2, [0s,1h0m0s]',
    byName: 'map[string][]uint8 ["a": "{\\"a\\": 1}", ]',
    byWait: 'map[time.Duration]time.Duration [1m0s: -1m30s, ]',
    boxed: 'interface {}([]uint8) "{\\"a\\": 1}"',
    binary: '[]uint8 len: 2, cap: 2, [0,200]',
    address: 'net.IP len: 4, cap: 4, [100,64,65,66]',
    login: expect.stringContaining('\\"ann\\", \\"password\\": <redacted>}'),
  });
  expect(await members('job')).toMatchObject({ Timeout: '1.5s', Body: BODY });
  expect(await members('byWait')).toEqual({ '1m0s': '-1m30s' });
  expect(await members('login')).toEqual({});
  expect(await evaluate('job.Timeout', 'wait > 60000000000', 'page', 'call limits()')).toEqual([
    '1.5s',
    'true',
    expect.stringMatching(/^\[\]uint8 len: 903, cap: \d+, "x{900}END"$/),
    '1s, []uint8 len: 2, cap: 2, "ok"',
  ]);
  expect(JSON.stringify([stop.locals, await vars('account'), await evaluate('login', 'account')])).not.toMatch(
    /hunter|x9/,
  );

  await pry.call('step', { direction: 'in' });
  expect((await pry.call('step', { direction: 'out' })).stop?.returned).toBe('1s, []uint8 len: 2, cap: 2, "ok"');
});

test('what an optimised build has dropped, be it a variable or one field, is never shown as zero', async () => {
  const { locals, vars, members, evaluate } = await stopAt('split', '/split', []);
  expect(locals).toEqual({ letter: `main.Letter {To: "/split", Body: ${AWAY}}`, n: AWAY });
  expect(await members('letter')).toEqual({ To: '"/split"', Body: AWAY });
  expect(await evaluate('n', 'letter.Body')).toEqual([AWAY, AWAY]);
  expect((await vars('n')).text).toContain(AWAY);
});

test('in a generic method a pointer reads as its own type, and in its closure as unreadable', async () => {
  const { pry, locals, members } = await stopAt('generic method', '/generic', [UNOPTIMISED]);
  expect(locals).toMatchObject({ item: '*main.Order {ID: 7}', escaped: GENERIC });
  await pry.break(at('generic closure', readings));
  await pry.call('resume', {});
  await pry.stop();
  expect(await members('q')).toMatchObject({ last: GENERIC, byName: expect.stringContaining(`["a": ${GENERIC}, ]`) });
});

test('with the dictionary optimised away, no generic pointer reads as a byte, and a cast shows it', async () => {
  const { stop, locals, members, evaluate } = await stopAt('generic swap', '/generic', []);
  expect(locals).toMatchObject({ item: GENERIC, none: 'nil', items: expect.stringContaining(`[${GENERIC}]`) });
  expect(JSON.stringify(stop.locals)).not.toMatch(/\b7\b/);
  expect([await members('item'), await members('items'), await members('q.byName')]).toEqual([
    {},
    { '[0]': GENERIC },
    { '"a"': GENERIC },
  ]);
  expect(await evaluate('*item', 'byName["a"]', 'q.last', '(*main.Order)(uintptr(item))')).toEqual([
    GENERIC,
    GENERIC,
    GENERIC,
    '*main.Order {ID: 7}',
  ]);
});
