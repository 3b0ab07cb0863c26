// Run with `npm run test:arm64`. dockpry runs here, and the engine on an arm64 machine with Yama at level 1.
import { expect, test } from 'vitest';
import { hitsOf, probedFile, prober } from '../support/go-probes.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';
import { get, start } from './apps.js';

test('Yama is named as the obstacle where a companion is forbidden, and SYS_PTRACE lifts it', async () => {
  const pry = dockpry({ env: { DOCKPRY_COMPANION: 'never' } });
  await expect(pry.attach(await start([], 'python3 states.py tick'))).rejects.toMatchObject({
    code: 'no_rights',
    message: expect.stringContaining('Yama ptrace_scope is 1'),
    fix: expect.stringContaining('cap_add: [SYS_PTRACE]'),
  });
  const capable = await start(['--cap-add=SYS_PTRACE'], 'python3 states.py tick');
  expect((await pry.attach(capable, { observe: true })).sessions).toHaveLength(1);
});

test('gunicorn workers in a locked container stop and step, through a companion', async () => {
  const locked = ['--user=65534', '--cap-drop=ALL', '--read-only', '--tmpfs=/tmp', '--memory=512m'];
  const id = await start(locked, 'python3 -m gunicorn app:wsgi --bind=0.0.0.0:8000 --workers=2');
  const pry = dockpry();
  expect((await pry.attach(id)).text).toContain('companion');
  expect(await pry.break(at('total'))).toMatchObject({ boundIn: 2 });
  const answer = get('/total?n=2');
  expect(valuesOf((await pry.stop()).locals).n).toBe('2');
  expect((await pry.call('step', {})).stop?.changed).toMatchObject([{ name: 'amount', value: '1800' }]);
  expect((await pry.call('doctor', { target: id })).text).toMatch(/architecture +arm64[^]*memory +\d+ MB free/);
  await pry.call('detach', {});
  expect(await answer).toBe(3600);
  await expect.poll(() => get('/introspect')).toMatchObject({ threads: 1, tools: [] });
});

test.each(['spin', 'lock'])('a process in the state %s is entered again and again, unharmed', async (state) => {
  const [id, pry] = [await start([], `python3 states.py ${state}`), dockpry()];
  for (let round = 0; round < 5; round++) {
    expect((await pry.attach(id, { observe: true })).text).toContain('Yama');
    expect((await pry.call('stack', {})).text).toContain(`${state} states.py`);
    await pry.call('detach', {});
  }
  expect(await docker('inspect', '--format={{.State.Status}}', id)).toBe('running');
  expect(await docker('logs', id)).toBe('started 1');
});

test('Go stops at a line and at a panic', async () => {
  const [id, pry] = [await start(['--user=65534'], '/server'), dockpry({ workspace: fixture('goapp') })];
  await pry.attach(id);
  await pry.break('main.go:double');
  await pry.break(undefined, { raised: 'panic' });
  const answers = [get('/total?n=1')];
  expect(valuesOf((await pry.stop()).locals).amount).toBe('900');
  await pry.call('resume', {});
  answers.push(get('/fail?n=0'));
  expect((await pry.stop()).raised).toContain('divide by zero');
  await pry.call('detach', {});
  expect(await Promise.all(answers)).toEqual([1800, 'recovered']);
});

test('in an optimised Go build, a step out reads the results from their registers', async () => {
  const expected = {
    pair: '"aaaaaaa", error(*errors.errorString) *{s: "sold out"}',
    named: 'count: 8, share: 3.5, ok: true',
    point: 'main.Point {X: 7, Y: -1, Z: 1.5, Name: "p"}, *main.Point nil',
    // Its ten fields fit in this architecture's registers.
    wide: 'main.Wide {A: 7, B: 0, C: 0, D: 0, E: 0, F: 0, G: 0, H: 0, I: 0, J: 10}, []int len: 2, cap: 2, [7,2], <unreadable: optimised away>',
    mixed:
      'map[string]int ["n": 7, ], z: (1 + 2i), one: [1]int16 [-3], struct {} {}, main.nothing, last: interface {}(string) "end"',
  };
  const [id, pry] = [await start([], '/values'), dockpry({ workspace: fixture('govalues') })];
  await pry.attach(id);
  const seen: Record<string, string | undefined> = {};
  for (const name of Object.keys(expected)) {
    await pry.break(`main.go:${name}`);
    const answer = get(`/${name}`);
    await pry.stop();
    seen[name] = (await pry.call('step', { direction: 'out' })).stop?.returned;
    await pry.call('resume', {});
    expect(await answer).toBe(7);
  }
  expect(seen).toEqual(expected);
});

test('Go has probes, recordings, stacks and profiles', async () => {
  const [id, pry] = [await start(['--user=65534'], '/probed'), prober({ DOCKPRY_PROBE_RIGHTS: 'bpf' })];
  await pry.attach(id, { observe: true });
  const atStart = await pry.break('main.server.check', { capture: true, condition: 'order.ID == "A-2"' });
  const inLeaf = await pry.break(at('nil', probedFile), { capture: true });
  const inFrame = await pry.break(at('divide', probedFile), { capture: true });
  const whole = await pry.break('main.price', { record: true });
  const answers = [];
  for (const path of ['/check?n=1', '/check?n=2', '/city?n=0', '/price?n=2', '/price?n=0'])
    answers.push(await get(path));
  expect(answers).toEqual([6, 8, 'panicked', 300, 'panicked']);

  const [[checked], [faulted], [divided]] = [
    await hitsOf(pry, atStart, 1),
    await hitsOf(pry, inLeaf, 1),
    await hitsOf(pry, inFrame, 2),
  ];
  expect(valuesOf(checked.locals)).toMatchObject({ n: '2', order: expect.stringContaining('Name: "customer 2"') });
  const callers = [checked, faulted, divided].map(({ stack = [] }) => stack.slice(0, 4).map((one) => one.function));
  const served = [expect.stringContaining('func1'), 'net/http.HandlerFunc.ServeHTTP'];
  expect(callers).toEqual([
    ['main.(*server).check', 'main.main.func2', ...served],
    ['main.city', 'main.main.func4', ...served],
    ['main.price', 'main.main.func3', ...served],
  ]);
  expect(await hitsOf(pry, whole, 2)).toMatchObject([
    { returned: '300, error nil' },
    { raised: 'panic: integer divide by zero' },
  ]);
  const spinning = get('/spin?n=15');
  await expect
    .poll(async () => (await pry.call('stack', {})).text)
    .toMatch(/main\.spin main.go:\d+ < main\.main\.func9/);
  expect((await pry.call('stack', {})).text).toContain('main.main main.go');
  expect((await pry.call('profile', { seconds: 2 })).places[0].function).toMatch(/^main\.(?:spin|mix)$/);
  await pry.call('detach', {});
  expect(await spinning).toBe(0);
});
