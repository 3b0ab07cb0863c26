import { describe, expect, test } from 'vitest';
import { expectUntraced, startApp, startGo } from '../support/containers.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { fixture } from '../support/shell.js';

async function observed(version = '3.13') {
  const [app, pry] = [await startApp(version), dockpry()];
  await pry.attach(app.name, { observe: true });
  return { app, pry };
}

describe.each(['3.8', '3.11', '3.13'])('the probe on Python %s', (version) => {
  test('reaches methods, decorated functions, closures, generators, coroutines and later imports, with no debugger', async () => {
    const { app, pry } = await observed(version);
    const marks = ['method', 'decorated', 'closure', 'generator', 'coroutine', 'total'];
    for (const mark of marks)
      expect(await pry.break(at(mark), { log: `${mark} {n}` })).toMatchObject({ state: 'bound' });
    const late = await pry.break(at('late', fixture('app', 'late.py')), { log: 'late {half}' });
    expect(late).toMatchObject({ state: 'pending', reason: expect.stringContaining('not imported yet') });

    expect([await app.get('/kinds'), await app.get('/late')]).toEqual([[2, 3, 4, 31, 5, 6], 42]);
    await expect
      .poll(async () => (await pry.events({ kind: 'log' })).map(({ text }) => text))
      .toEqual(['method 1', 'decorated 1', 'closure 1', 'closure 1', 'generator 1', 'coroutine 1', 'late 21']);
    expect((await pry.call('status', {})).breakpoints.at(-1)).toMatchObject({ state: 'bound' });
    expect(await app.get('/introspect')).toMatchObject({ traced: false, debugpy: false });

    await pry.call('detach', {});
    await expectUntraced(app);
    expect([await app.get('/kinds'), await app.get('/late')]).toEqual([[2, 3, 4, 31, 5, 6], 42]);
  });

  test('runs none of the app’s code, in rendering or in expressions', async () => {
    const { app, pry } = await observed(version);
    await pry.break(at('odd'), {
      capture: true,
      watch: ['hostile.lazy', '2 in stream', 'len(huge) * 2', "wide['key7'] + huge[1:3][0]"],
      size: 60,
      depth: 1,
    });
    expect(await app.get('/odd')).toEqual([7, [1, 2, 3], 0]);
    const [{ watches, locals }] = (await pry.call('wait', {})).events;
    expect(watches?.map(({ value }) => value)).toEqual([
      expect.stringContaining('Refused'),
      expect.stringContaining('Refused'),
      '2000000',
      '8',
    ]);
    expect(Math.max(...locals.map(({ value }) => value.length))).toBeLessThan(120);
    expect(valuesOf(locals).deep).toBe('[[…]]');
  });
});

test('observe mode refuses whatever could pause or change the app, in Go too', async () => {
  const { pry } = await observed();
  await expect(pry.break(at('total'))).rejects.toMatchObject({ code: 'observe_only' });
  await expect(pry.call('pause', {})).rejects.toMatchObject({ code: 'observe_only' });
  await expect(pry.call('evaluate', { expressions: 'n' })).rejects.toMatchObject({ code: 'observe_only' });
  for (const condition of ['os.remove("x")', '(n := 2)', '[x for x in n]', '9 ** 9 ** 9']) {
    await expect(pry.break(at('total'), { capture: true, condition })).rejects.toMatchObject({
      code: 'bad_expression',
      message: expect.stringContaining('side effects'),
    });
  }
  expect((await pry.call('stack', {})).stacks.length).toBeGreaterThan(0);
  const server = await startGo();
  await pry.attach(server.name, { observe: true });
  await expect(pry.call('pause', { session: server.name })).rejects.toMatchObject({ code: 'observe_only' });
});

test('a service that only observes holds every attach to that', async () => {
  const [app, pry] = [await startApp(), dockpry({ env: { DOCKPRY_OBSERVE_ONLY: '1' } })];
  expect((await pry.attach(app.name)).sessions).toMatchObject([{ state: 'observed' }]);
  await expect(pry.break(at('total'))).rejects.toMatchObject({ code: 'observe_only' });
  expect(await app.get('/introspect')).toMatchObject({ debugpy: false });
});

test('limits drop and count, and a breakpoint that is used up, expired or too costly turns itself off', async () => {
  const { app, pry } = await observed();
  const standing = async (id: string) => (await pry.call('status', {})).breakpoints.find((one) => one.id === id);
  await pry.break(at('small'), { capture: true, sample: 10, per_second: 1000 });
  await pry.break(at('small'), { capture: true, per_second: 1 });
  await pry.break(at('small'), { capture: true, total: 3 });
  await app.get('/many?calls=100');
  await expect.poll(() => standing('b1')).toMatchObject({ captured: 10, dropped: 90, enabled: true });
  const limited = await standing('b2');
  expect([limited!.captured + limited!.dropped, limited!.dropped > 50]).toEqual([100, true]);
  expect(await standing('b3')).toMatchObject({
    captured: 3,
    enabled: false,
    reason: expect.stringContaining('limit of 3'),
  });
  expect((await pry.call('history', {})).text).toMatch(/dropped by limits or sampling: 90 of b1/);

  await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
  await pry.break(at('total'), { log: 'x', expires: 1 });
  await pry.break(at('small'), { capture: true, condition: 'n < 0' });
  await expect
    .poll(async () => (await app.get('/many?calls=1000000'), standing('b5')))
    .toMatchObject({ enabled: false, reason: expect.stringContaining('% of the time') });
  await expect.poll(() => standing('b4')).toMatchObject({ enabled: false, reason: expect.stringContaining('expired') });
  await expectUntraced(app);
});

test('a service that stops reading never blocks the app', async () => {
  const { app, pry } = await observed();
  await pry.break(at('small'), { capture: true, per_second: 100_000, total: 1e6, max_cost: 100 });
  const service = await pry.servicePid();
  process.kill(service, 'SIGSTOP');
  const answer = await app.get('/many?calls=30000').finally(() => process.kill(service, 'SIGCONT'));
  expect(answer).toBe(30000 * 30001);
  await expect.poll(async () => (await pry.call('status', {})).breakpoints[0].dropped).toBeGreaterThan(0);
});

test('a loop that is already running is reached through the debugger, or else the limit is stated', async () => {
  const app = await startApp('3.11', { command: ['python3', 'states.py', 'tick'], logged: 'started' });
  const [pry, location] = [dockpry(), at('tick', fixture('app', 'states.py'))];
  await pry.attach(app.name, { observe: true });
  expect((await pry.break(location, { capture: true })).reason).toContain('already running');
  await pry.attach(app.name);
  expect((await pry.call('status', {})).breakpoints[0].reason).toContain('through the debugger instead');
  expect((await pry.call('wait', {})).events[0]).toMatchObject({ kind: 'capture', function: 'tick' });
});

test('history pages by cursor, filters, compares, and survives a restart', async () => {
  const { app, pry } = await observed();
  await pry.break(at('return'), { capture: true });
  for (const n of [1, 12, 2]) await app.get(`/total?n=${n}`);
  await expect.poll(() => pry.events({ kind: 'capture' })).toHaveLength(3);
  await pry.cli('shutdown');

  const first = await pry.call('history', { since: 0, limit: 2, breakpoint: 'b1' });
  const rest = await pry.call('history', { since: first.cursor, breakpoint: 'b1' });
  expect([...first.events, ...rest.events].map(({ locals }) => valuesOf(locals).n)).toEqual(['1', '12', '2']);
  expect(await pry.events({ value: '2', service: app.name })).toHaveLength(1);
  expect((await pry.cli('history', '--diff', `${first.events[0].id}`, `${rest.events[0].id}`)).stdout).toMatch(
    /n: 1 → 2\n {2}amount: 1800 → 3600\n$/,
  );
  await expect(pry.call('history', { diff: ['1', '999'] })).rejects.toMatchObject({ code: 'unknown_event' });
});

test('following the printed cursor shows every event, though each page is cut to fit', async () => {
  const { app, pry } = await observed();
  await pry.break(at('return'), { log: 'x'.repeat(390), per_second: 1000 });
  for (let n = 0; n < 25; n++) await app.get('/total');
  await expect.poll(() => pry.events({ kind: 'log' })).toHaveLength(25);
  const pages: string[][] = [];
  for (let since = 0; pages.at(-1)?.length !== 0;) {
    const { text } = await pry.call('history', { since, kind: 'log' });
    pages.push(text.match(/^#\d+/gm) ?? []);
    since = Number(/Cursor (\d+)/.exec(text)?.[1]);
  }
  expect(pages.length).toBeGreaterThan(2);
  expect(pages.flat()).toEqual((await pry.events({ kind: 'log' })).map(({ id }) => `#${id}`));
});
