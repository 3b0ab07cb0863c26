import { describe, expect, test } from 'vitest';
import { asking, line, views } from '../support/asking.js';
import { images, startApp, startGo } from '../support/containers.js';
import { at, dockpry, valuesOf } from '../support/pry.js';
import { fixture } from '../support/shell.js';

test.each(Object.keys(images.app).sort())(
  'on Python %s a call is recorded whole, and tasks are found',
  async (version) => {
    const { app, pry, send, record, recordingOf } = await asking(version);
    for (const name of ['quote', 'add_up', 'divide', 'assemble'])
      expect(await record(name)).toMatchObject({ state: 'bound' });

    const quote = await recordingOf('/quote/zz');
    expect(quote).toMatchObject({ kind: 'recording', function: 'quote', file: views, returned: '0', body: '0' });
    expect(valuesOf(quote.locals)).toEqual({ kind: "'zz'", password: '<redacted>' });
    expect(quote.steps.filter(({ raised }) => raised)).toMatchObject([
      { depth: 0, line: line('swallowed'), raised: "KeyError: 'zz'" },
      { depth: 1, function: 'rate_for', line: line('rate', 'pricing.py'), source: 'rate = RATES[kind]  # rate' },
      { depth: 0, line: line('suppressed'), raised: expect.stringContaining('ZeroDivisionError') },
    ]);
    expect(quote.steps.flatMap(({ changed }) => changed)).toContainEqual({ name: 'self.lines', value: '[0]' });
    expect(JSON.stringify(quote)).not.toMatch(/hunter2|to-be-seen/);

    const loop = await recordingOf('/add_up/40/17/30');
    expect(loop.steps.flatMap(({ times }) => times ?? [])).toEqual([
      '38 of 40 turns',
      'turn 18 of 40',
      'turn 31 of 40',
    ]);
    expect(loop.shown).toMatch(/price = -40\n/);

    expect(await recordingOf('/divide/0')).toMatchObject({
      raised: expect.stringMatching(/^ZeroDivisionError/),
      steps: [{ line: line('divide'), raised: expect.any(String) }, { line: line('cleanup') }],
    });

    expect(await Promise.all(['a/90', 'b/10', 'c/40'].map((path) => app.get(`/assemble/${path}`)))).toEqual([
      'aaaa',
      'bbbb',
      'cccc',
    ]);
    const mixed = () => pry.events({ breakpoint: 'b4' });
    await expect.poll(mixed).toHaveLength(3);
    for (const { locals, steps = [] } of await mixed()) {
      const letter = valuesOf(locals).name[1];
      const values = steps.flatMap(({ changed }) => changed.map(({ name, value }) => `${name} ${value}`)).join();
      expect(values).toBe("first 'xx',loaded 'xx',second 'xxxx',loaded 'xxxx'".replaceAll('x', letter));
    }

    expect((await send('/deadlock', { timeout: 0.3 })).response).toBeNull();
    const tasks = async () => (await pry.call('stack', {})).stacks.map(({ waitsOn, holds }) => [waitsOn, holds]);
    await expect.poll(tasks).toEqual(
      expect.arrayContaining([
        ["Lock LOCKS['ledger']", ["Lock LOCKS['stock']"]],
        ["Lock LOCKS['stock']", ["Lock LOCKS['ledger']"]],
        ['task take', undefined],
      ]),
    );
    expect((await pry.call('stack', {})).text).toMatch(
      /> async with LOCKS\[second\][^]*\n\d+ idle pool threads? in 1 process\.$/,
    );
    expect((await pry.call('evaluate', { in: 'views.py', expressions: 'LIMITS' })).results[0].groups).toMatchObject([
      { value: "{'orders': 5}" },
    ]);

    const burning = app.get('/burn/3');
    const profile = pry.call('profile', { seconds: 1 });
    if (version === '3.14t')
      await expect(profile).rejects.toMatchObject({ message: expect.stringContaining('With no GIL') });
    else expect((await profile).places[0]).toMatchObject({ file: views, line: line('most') });
    await burning;
    expect(await app.get('/switch_interval')).toBe(0.005);
    expect(await app.logs()).toBe('');
  },
);

describe.each(['3.11', '3.13'])('Python %s', (version) => {
  test('a condition, --failing, --slower and --nested pick the calls and their depth', async () => {
    const { pry, send, record, recordingOf } = await asking(version);
    await record('quote', { condition: "kind == 'b'", nested: 2, watch: 'cart.total' });
    await record('divide', { failing: true });
    await record('nap', { slower: 400 });
    await record('grid', { nested: 0 });
    for (const path of ['/quote/a', '/divide/5', '/nap/1']) expect((await send(path)).events).toEqual([]);

    const quote = await recordingOf('/quote/b');
    expect(quote.steps.find(({ depth }) => depth === 2)).toMatchObject({ function: 'rounded', returned: '300' });
    expect(quote.watches).toEqual([{ name: 'cart.total', value: '300' }]);
    expect((await recordingOf('/divide/0')).raised).toMatch(/ZeroDivisionError/);
    const nap = await recordingOf('/nap/450');
    expect(nap.steps.filter(({ ms = 0 }) => ms > 400)).toMatchObject([{ line: line('nap') }]);
    expect((await recordingOf('/grid')).steps.map(({ depth }) => depth)).toEqual([0, 0, 0, 0, 0]);
    expect((await pry.events({ value: 'ZeroDivisionError' })).map((event) => event.function)).toEqual(['divide']);
  });

  test('a million steps, deep recursion, a generator, a cancelled task and a late import are each bounded and true', async () => {
    const { app, pry, record, recordingOf } = await asking(version);
    for (const name of ['add_up', 'descend', 'numbers', 'assemble', 'frees', 'divide'])
      await record(name, { max_cost: 100 });
    expect(await pry.break('late.py:answer', { record: true })).toMatchObject({ state: 'pending' });

    const long = await recordingOf('/add_up/1000000');
    expect(long).toMatchObject({
      returned: '102999997',
      text: expect.stringContaining('later lines and turns are missing'),
    });
    expect(long.steps).toHaveLength(5);
    expect(await recordingOf('/descend/600')).toMatchObject({ returned: '600', steps: { length: 4 } });
    expect(await app.get('/descend/100000')).toBe(500);
    await expect.poll(async () => (await pry.events({ kind: 'recording' })).at(-1)?.raised).toMatch(/^RecursionError/);
    expect((await recordingOf('/consume')).steps[0]).toMatchObject({
      times: '3 turns',
      changed: [{ value: '0, 1, 2' }],
    });
    expect(await recordingOf('/impatient')).toMatchObject({ raised: 'CancelledError', body: '"gave up"' });
    expect(await recordingOf('/later')).toMatchObject({ function: 'answer', returned: '42' });
    // The app's objects die when they would have, what locals() gave it stays as it is, and its code can still be pickled.
    expect(await recordingOf('/frees')).toMatchObject({ returned: 'True' });
    await record('forwards', { watch: 'count' });
    expect(await recordingOf('/forwards/x')).toMatchObject({ body: '0', watches: [{ value: '0' }] });
    expect(await app.get('/constants')).toBe(true);
    expect(await app.logs()).toBe('');
  });

  test('a generator’s lines are under what resumed it, an item is shown by itself, and a late error keeps its line', async () => {
    const { send, record, recordingOf } = await asking(version);
    for (const name of ['drain', 'late_error']) await record(name, { max_cost: 100 });
    const { steps, shown } = await recordingOf('/drain');
    const after = (mark: string) => steps[steps.findIndex((step) => step.line === line(mark)) + 1];
    expect(after('drain')).toMatchObject({ depth: 1, changed: [{ name: 'number', value: '0, 1, 2' }] });
    expect(after('second')).toMatchObject({ depth: 1, changed: [{ name: 'number', value: '1' }] });
    expect(shown).toMatch(/seen\['big'\]\[400\] = 0, 2, 4[^]*'password': <redacted>[^]*first = 6/);
    expect(shown).toMatch(/'colour': 'COLOUR'/);
    expect(shown).not.toContain('PASSWORD');
    expect((await recordingOf('/late_error')).steps.at(-1)).toMatchObject({
      line: line('late error'),
      raised: 'ValueError: 19999',
    });

    await record('numbers', { per_second: 1 });
    expect((await send('/consume', { times: 4 })).text).toMatch(/more hits? went unrecorded/);
  });

  test('a call that several breakpoints want is in the recording of each', async () => {
    const { pry, send, record } = await asking(version);
    await record('quote');
    await record('quote', { nested: 0 });
    await pry.break('pricing.py:rate_for', { record: true });
    const { events } = await send('/quote/a');
    const deepest = events.map(({ breakpoint, steps = [] }) => [
      breakpoint,
      steps.findLast(({ depth }) => depth)?.file,
    ]);
    const pricing = fixture('asking', 'pricing.py');
    expect(deepest.sort()).toEqual([
      ['b1', pricing],
      ['b2', undefined],
      ['b3', pricing],
    ]);
  });

  test('a recorded call can also stop, step and capture', async () => {
    const { pry, send, record } = await asking(version);
    await record('add_up');
    await pry.break(`views.py:${line('price')}`, { condition: 'n == 1' });
    await pry.break(`views.py:${line('loop')}`, { capture: true, total: 1 });
    expect((await send('/add_up/3')).stop).toMatchObject({ line: line('price') });
    expect((await pry.call('step', {})).stop).toMatchObject({ line: line('price') + 1 });
    expect((await pry.call('resume', {})).response).toMatchObject({ status: 200, body: '303' });
    await expect.poll(() => pry.events({ kind: 'recording' })).toMatchObject([{ returned: '303' }]);
    // The turn with the stop has rows of its own if the stop was long enough to make it stand out.
    const [{ steps = [] }] = await pry.events({ kind: 'recording' });
    expect([...new Set(steps.map((step) => step.line - line('loop')))]).toEqual([-1, 0, 1, 2, 4, 5]);
    expect(steps.flatMap(({ changed }) => changed).filter(({ name }) => name === 'price')).toContainEqual({
      name: 'price',
      value: expect.stringContaining('101'),
    });
    expect(await pry.events({ kind: 'capture' })).toHaveLength(1);
  });

  test('observe mode records within the limits of captures, and a detach leaves the code as it was', async () => {
    const [app, pry] = [await startApp(version), dockpry()];
    await pry.attach(app.name, { observe: true });
    await expect(pry.break('work.py:total', { record: true, condition: 'double(n)' })).rejects.toMatchObject({
      code: 'bad_expression',
    });
    await pry.break('work.py:total', { record: true, total: 2 });
    for (const n of [1, 2]) await app.get(`/total?n=${n}`);
    await expect.poll(async () => (await pry.call('status', {})).breakpoints[0].reason).toContain('turned itself off');
    await app.get('/total?n=3');
    await expect
      .poll(() => pry.events({ kind: 'recording' }))
      .toMatchObject([{ returned: '1800' }, { returned: '3600' }]);
    await pry.break('work.py:total', { record: true });
    await pry.call('detach', {});
    const after = await app.get('/introspect');
    expect([after.traced, after.rewritten, after.tools ?? []]).toEqual([false, false, []]);
  });
});

test('what can’t be recorded is refused, with the cause and the fix', async () => {
  const { pry, record } = await asking();
  await expect(record('qoute')).rejects.toMatchObject({
    code: 'bad_location',
    message: expect.stringContaining('Did you mean quote'),
  });
  await expect(record('"LOCKS = {}"')).rejects.toMatchObject({ message: expect.stringContaining('in no function') });
  await expect(record('quote', { capture: true })).rejects.toMatchObject({ code: 'bad_arguments' });
  expect((await pry.call('status', {})).breakpoints).toEqual([]);

  const go = dockpry({ workspace: fixture('goapp'), env: { DOCKPRY_PROBE_RIGHTS: 'none' } });
  await go.attach((await startGo()).name);
  await expect(go.break(at('total', fixture('goapp', 'main.go')), { record: true })).rejects.toMatchObject({
    code: 'breakpoint_rejected',
    message: expect.stringContaining('DOCKPRY_PROBE_RIGHTS is "none"'),
    fix: expect.stringContaining('unset it'),
  });
  // These need no rights over the kernel.
  expect((await go.call('evaluate', { in: 'main.go', expressions: 'http.StatusOK' })).text).toContain('= 200');
  expect(await go.call('profile', { seconds: 0.1 })).toMatchObject({ processes: 1 });
});

test('a capture of an exception keeps the locals of each of the user’s frames', async () => {
  const { pry, send } = await asking();
  await pry.break(undefined, { raised: 'LookupError', capture: true });
  const { events, text } = await send('/outer/A-7');
  expect(valuesOf(events[0].locals)).toEqual({ attempt: '2' });
  expect(events[0].stack?.[1]).toMatchObject({ function: 'outer', line: line('outer') });
  expect(valuesOf(events[0].stack?.[1].locals)).toEqual({ attempt: '2', order_id: "'A-7'" });
  expect(text).toMatch(/called by outer views.py:\d+\n.*order_id = 'A-7'/);
});
