// Captures, log lines and recordings in an optimised Go program, with no debugger in it.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectNoTrace, images, SHIPPED, start } from '../support/containers.js';
import { hitsOf, isTraced, nextStop, probedFile as file, prober, startProbed } from '../support/go-probes.js';
import { compileWithOldGo, OLD_GO } from '../support/old-go.js';
import { at, folderWith, lineOf, valuesOf } from '../support/pry.js';
import { load } from '../support/requests.js';
import { docker, fixture } from '../support/shell.js';

async function startOld(version: string) {
  const server = join(folderWith(), 'server');
  await compileWithOldGo(version, fixture('goprobes'), [], server);
  return start(images.python, { command: ['/server'], host: { Binds: [`${server}:/server:ro`] } });
}

test.each([
  ['with its debug information', () => startProbed()],
  ['stripped', () => startProbed(SHIPPED)],
  ...OLD_GO.filter((version) => Number(version.split('.')[1]) >= 18).map(
    (version) => [`with Go ${version}`, () => startOld(version)] as const,
  ),
] as const)('a capture reads values as they were at the hit, in a program built %s', async (_how, startIt) => {
  const [app, pry] = [await startIt(), prober()];
  await pry.attach(app.name, { observe: true });
  const watch = ['order.Customer.City', 'order.Items[n-1]', 'order.Extra', 'missing'];
  const breakpoint = await pry.break('main.(*server).check', { capture: true, watch });
  expect([await app.get('/check?n=2'), await app.get('/check?n=0')]).toEqual([8, 4]);

  const [full, empty] = await hitsOf(pry, breakpoint, 2);
  expect(full).toMatchObject({ file, thread: expect.stringMatching(/^goroutine \d+$/) });
  expect(full.stack?.slice(0, 2)).toMatchObject([
    { function: 'main.(*server).check' },
    { file, line: lineOf(file, 'call') },
  ]);
  const { order, err, n } = valuesOf(full.locals);
  expect(n).toBe('2');
  expect(err).toMatch(/^error\(\*fmt.wrapError\) \*\{msg: "reading A-2: open .*Path: "\/no\/order\/A-2"/);
  for (const part of [
    'ID: "A-2"',
    'Name: "customer 2", Password: <redacted>',
    '[{SKU: "S1", Cents: 100},{SKU: "S2", Cents: 200}], Weight: 1, Change: -2',
    'map[string]int ["n2": 2, ]',
    // The app overwrites this at once.
    String.raw`"{\"n\": 2}"`,
    'Patience: 1m30s, Placed: time.Time(2023-11-14T22:13:20Z)',
  ])
    expect(order).toContain(part);
  expect(full.watches?.map(({ value }) => value)).toEqual([
    '"Oslo"',
    'main.Item {SKU: "S2", Cents: 200}',
    'interface {}(main.Item) {SKU: "boxed", Cents: 5}',
    '<could not find symbol value for missing>',
  ]);
  expect(empty.watches?.slice(0, 2).map(({ value }) => value)).toEqual([
    '<order.Customer is nil>',
    '<index n - 1 is out of bounds of order.Items>',
  ]);
  expect((await pry.call('stack', {})).text).toContain('main.main main.go');
  expect((await pry.call('evaluate', { in: 'main.go', expressions: 'settings.Limits["plan7"]' })).text).toContain(
    '= 7',
  );
  await expect(pry.break(at('check', file))).rejects.toMatchObject({ code: 'observe_only' });
  expect(await isTraced(app)).toBe(false);
  await pry.call('detach', {});
  await expectNoTrace(app);
});

test('a larger size shows more of a map of lists, never less', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.attach(app.name);
  const headers = Object.fromEntries([1, 2, 3, 4, 5, 6, 7, 8].map((n) => [`X-${n}`, `value ${n}`]));
  const logging = await pry.break('http.serverHandler.ServeHTTP', { log: '{req.Header}', size: 4000 });
  await fetch(app.url('/pid'), { headers });
  const [{ text }] = await hitsOf(pry, logging, 1);
  for (const [name, value] of Object.entries(headers)) expect(text).toContain(`"${name}": ["${value}"]`);
});

test('conditions pick their hits in the kernel, and one that fails says why', async () => {
  const [app, pry] = [await startProbed(['-buildmode=pie'], { env: { REGION: 'eu' }, base: images.python }), prober()];
  await pry.attach(app.name);
  const conditions = {
    'n == 2 || order.ID == "A-4"': '2 4',
    'order.Customer != nil && order.Customer.Name != "customer 1"': '2 3 4',
    'order.Weight > 0.5 && order.Change > -3': '2',
    'len(order.Items) == MostItems && order.Items[n%3].Cents == 200': '4',
    'err != nil': '2 3',
    'err == io.EOF': '3',
    'order.Extra.(Item).Cents + int32(n) == 6': '1',
    'settings.Region == "eu" && len(order.Labels) == 1 && runtime.curg.goid > 1': '0 1 2 3 4',
    'order.Customer.City == "Oslo"': '1 2 3 4',
  };
  const set = [];
  for (const condition of Object.keys(conditions))
    set.push(await pry.break('main.server.check', { condition, log: '{n}' }));
  for (let n = 0; n < 5; n++) await app.get(`/check?n=${n}`);
  for (const [index, expected] of Object.values(conditions).entries()) {
    const hits = await hitsOf(pry, set[index], expected.split(' ').length);
    expect(hits.map(({ text }) => text).join(' '), set[index].condition).toBe(expected);
  }
  const reasons = (await pry.call('status', {})).breakpoints.map(({ reason }) => reason);
  expect(reasons.filter(Boolean)).toEqual([expect.stringMatching(/condition fails.*order.Customer is nil/)]);
  await expect(pry.break(at('check', file), { capture: true, condition: 'n ==' })).rejects.toMatchObject({
    code: 'bad_expression',
  });
  expect(await isTraced(app)).toBe(false);
});

test('a probe sees each pass once, wherever the code was inlined, and leaves a panic as it was', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.attach(app.name);
  const inlined = await pry.break(at('inlined', file), { log: 'doubled' });
  // Its stack grows several times, and each time the function starts again.
  await pry.break('main.deep', { capture: true, per_second: 5 });
  await pry.break('main.deep', { capture: true, sample: 100 });
  const faulting = await pry.break(at('nil', file), { capture: true });
  const paths = ['/double?n=1', '/twice?n=1', '/deep?n=999', '/city?n=0', '/city?n=1'];
  const answers = [];
  for (const path of paths) answers.push(await app.get(path));
  expect(answers).toEqual([2, 4, 999, 'panicked', 'Oslo']);

  await hitsOf(pry, inlined, 2);
  await hitsOf(pry, faulting, 2);
  const [, limited, sampled] = (await pry.call('status', {})).breakpoints;
  expect(limited).toMatchObject({ hits: 1000, dropped: 1000 - limited.captured });
  expect(limited.captured).toBeLessThan(20);
  expect(sampled).toMatchObject({ hits: 1000, captured: 10 });
  await expect(pry.break('main.nothing', { capture: true })).rejects.toMatchObject({ code: 'bad_location' });
  await expect(pry.break('http.ServeHTTP', { capture: true })).rejects.toMatchObject({ code: 'bad_location' });

  await pry.break('main.mix', { capture: true, condition: 'n == 0' });
  expect(await app.get('/spin?n=1')).toBe(0);
  expect((await pry.call('status', {})).breakpoints.at(-1)?.reason).toContain('over its max_cost');
});

test('a line whose code the optimiser has moved is still hit at each pass, and a pause there says so', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.attach(app.name);
  const passes = { branch: 1, atomic: 1, loop: 3, barrier: 1 };
  for (const mark of Object.keys(passes)) await pry.break(at(mark, file), { log: `${mark} {turns}` });
  // Its first statement has no code.
  await pry.break(`${file}:deep`, { log: 'deep {n}' });
  expect([await app.get('/moved?n=3'), await app.get('/deep?n=0')]).toEqual([6, 0]);
  const { breakpoints } = await pry.call('status', {});
  expect(breakpoints.map(({ hits }) => hits)).toEqual([...Object.values(passes), 1]);
  expect((await pry.events({ kind: 'log' }))[0]).toMatchObject({ text: 'branch 3', line: lineOf(file, 'branch') });
  expect(await isTraced(app)).toBe(false);

  expect((await pry.break(at('barrier', file))).reason).toContain('The optimiser has moved');
  await pry.break(`${file}:deep`);
  const answer = app.get('/deep?n=0');
  expect((await nextStop(pry)).function).toBe('main.deep');
  await pry.call('detach', {});
  expect(await answer).toBe(0);
});

test('an ephemeral session keeps its probes between waits, though a breakpoint pauses', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.attach(app.name, { mode: 'ephemeral' });
  const logging = await pry.break('(*server).check', { log: '{n}' });
  await pry.break('main.nap');
  await expect
    .poll(async () => (await pry.call('status', {})).breakpoints[0])
    .toMatchObject({ boundIn: 1, reason: null });
  await app.get('/check?n=1');
  expect(await hitsOf(pry, logging, 1)).toMatchObject([{ text: '1' }]);
  expect((await pry.call('evaluate', { in: 'net/http', expressions: 'StateNew' })).text).toContain('StateNew (0)');
  await pry.call('wait', { timeout: 0 });

  const traffic = load(app.url('/nap?n=1'), 1);
  expect((await pry.stop()).function).toBe('main.nap');
  await pry.call('resume', {});
  await expect.poll(() => isTraced(app)).toBe(false);
  expect(new Set(await traffic.end())).toEqual(new Set([1]));
});

test('a recording has the arguments, lines, result and time of the calls that are asked for', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.attach(app.name, { observe: true });
  const every = await pry.break(`${file}:price`, { record: true });
  const failing = await pry.break(`${file}:price`, { failing: true });
  const slow = await pry.break('main.nap', { slower: 300 });
  const inner = await pry.break('main.deep', { record: true, condition: 'n == 500' });
  for (const path of ['/price?n=2', '/price?n=200', '/price?n=0', '/nap?n=1', '/nap?n=400', '/deep?n=2000'])
    await app.get(path);

  const [good, refused, panicked] = await hitsOf(pry, every, 3);
  expect(good).toMatchObject({ function: 'main.price', returned: '300, error nil' });
  expect(valuesOf(good.locals)).toMatchObject({ discount: '2', order: expect.stringContaining('ID: "A-3"') });
  expect(good.steps?.map(({ source }) => source.trim().split(' ')[0])).toEqual(['if', 'for', 'sum', 'return']);
  expect(good.steps?.[1].times).toBe('3 turns');
  expect(good.steps?.flatMap(({ changed }) => changed)).toContainEqual({ name: 'sum', value: '100, 300, 600' });
  expect(refused.returned).toContain('discount too large');
  expect(panicked).toMatchObject({ raised: 'panic: integer divide by zero' });
  expect(panicked.steps?.at(-1)?.line).toBe(lineOf(file, 'divide'));
  expect((await hitsOf(pry, failing, 2)).map(({ locals }) => valuesOf(locals).discount)).toEqual(['200', '0']);
  const [napped] = await hitsOf(pry, slow, 1);
  expect(napped.steps?.filter(({ ms }) => (ms ?? 0) > 300)).toMatchObject([{ line: lineOf(file, 'nap') }]);
  // Its stack has moved between its start and its end.
  expect(await hitsOf(pry, inner, 1)).toMatchObject([{ returned: '500' }]);
  await expect(pry.break('main.double', { record: true })).rejects.toMatchObject({
    message: expect.stringContaining('inlined it into main.main.func'),
  });
});

test('what a probe can’t do goes through Delve with its cost, and is refused in observe mode', async () => {
  const app = await startProbed();
  const cases = [
    [{}, { condition: 'order.Labels["n2"] == 2' }, /looks up a key/],
    [{ DOCKPRY_PROBE_RIGHTS: 'none' }, { condition: 'n == 2' }, /DOCKPRY_PROBE_RIGHTS is "none"/],
    [{ DOCKPRY_COMPANION: 'never' }, { condition: 'n == 2' }, /DOCKPRY_COMPANION is "never"/],
  ] as const;
  for (const [env, options, cause] of cases) {
    const pry = prober(env);
    await pry.attach(app.name, { observe: true });
    await expect(pry.break('main.server.check', { ...options, log: '{n}' })).rejects.toMatchObject({
      code: 'breakpoint_rejected',
      message: expect.stringMatching(cause),
    });
    await pry.attach(app.name);
    const breakpoint = await pry.break('main.server.check', { ...options, log: '{n}' });
    expect(breakpoint.reason).toMatch(new RegExp(`${cause.source}.*Delve, which halts the whole process`));
    for (const n of [1, 2]) await app.get(`/check?n=${n}`);
    expect(await hitsOf(pry, breakpoint, 1)).toMatchObject([{ text: '2' }]);
    await pry.call('detach', {});
  }

  const pry = prober();
  await pry.attach(app.name);
  const gone = await pry.break(at('divide', file), { log: '{order.Items[0:1]}' });
  await app.get('/price?n=2');
  expect(await hitsOf(pry, gone, 1)).toMatchObject([{ text: '<unreadable: optimised away>' }]);
});

test('a program with no debug information and no source gives stacks, a profile and hit counts', async () => {
  const [app, pry] = [await startProbed(SHIPPED), prober({}, folderWith())];
  expect((await pry.attach(app.name)).text).toContain('--capture gives hit counts and stacks');
  const byName = await pry.break('net/http.serverHandler.ServeHTTP', { capture: true });
  const byLine = await pry.break(`example.com/goprobes/main.go:${lineOf(file, 'inlined')}`, { capture: true });
  const inFile = await pry.break('example.com/goprobes/main.go:deep', { capture: true, per_second: 1 });
  expect([await app.get('/double?n=1'), await app.get('/deep?n=99')]).toEqual([2, 99]);
  await hitsOf(pry, byName, 2);
  const [{ stack, locals }] = await hitsOf(pry, byLine, 1);
  expect([locals, stack?.[0].function, stack?.[1].function]).toEqual([[], 'main.double', 'main.main.func6']);
  expect((await pry.call('status', {})).breakpoints.find(({ id }) => id === inFile.id)?.hits).toBe(100);

  await expect(pry.break('main.deep')).rejects.toMatchObject({ code: 'no_debug_info' });
  await expect(pry.call('pause', {})).rejects.toMatchObject({ code: 'no_debug_info' });
  await expect(pry.break('main.deep', { log: '{n}' })).rejects.toMatchObject({
    message: expect.stringContaining('knows no variables'),
  });
  await app.get('/lock');
  void app.get('/lock');
  const spinning = app.get('/spin?n=4');
  await expect.poll(async () => (await pry.call('stack', {})).text).toMatch(/main\.spin/);
  const { stacks } = await pry.call('stack', {});
  expect(stacks.flatMap(({ frames }) => frames).map(({ line }) => line)).toContain(lineOf(file, 'lock'));
  expect((await pry.call('profile', { seconds: 1 })).places[0].function).toMatch(/^main\.(?:spin|mix)$/);
  expect(await spinning).toBe(0);
});

test('replicas are asked together, and change over to Delve together', async () => {
  const [first, second] = [
    await startProbed([], { env: { REGION: 'eu' } }),
    await startProbed([], { env: { REGION: 'us' } }),
  ];
  const pry = prober();
  await pry.attach([first.name, second.name]);
  const { results } = await pry.call('evaluate', {
    in: 'main.go',
    expressions: ['settings.Region', 'settings.Limits', 'newOrder(1)'],
  });
  expect(results).toMatchObject([
    {
      groups: expect.arrayContaining([
        { value: '"eu"', sessions: [`${first.name}/1`] },
        { value: '"us"', sessions: [`${second.name}/1`] },
      ]),
    },
    { groups: [{ value: expect.stringContaining('"plan0": 0, "plan1": 1') }] },
    { groups: [{ error: expect.stringContaining('takes a stop') }] },
  ]);

  const capture = await pry.break('main.server.check', { capture: true });
  const recording = await pry.break('main.nap', { record: true });
  await Promise.all([first.get('/check?n=1'), second.get('/check?n=1')]);
  await hitsOf(pry, capture, 2);
  const pause = await pry.break('main.(*server).check', { target: second.name });
  expect((await pry.call('status', {})).breakpoints).toMatchObject([
    { boundIn: 2, reason: expect.stringMatching(/another process of the same program/) },
    { state: 'rejected' },
    { boundIn: 1 },
  ]);
  expect(await pry.events({ kind: 'notice' })).toContainEqual(
    expect.objectContaining({ breakpoint: recording.id, text: expect.stringContaining('misses its hits') }),
  );
  await expect(pry.call('profile', { seconds: 0.1 })).rejects.toMatchObject({
    message: expect.stringContaining('Delve'),
  });
  await first.get('/check?n=1');
  const answer = second.get('/check?n=1');
  expect(await nextStop(pry)).toMatchObject({ session: `${second.name}/1`, function: 'main.(*server).check' });
  await pry.call('change_breakpoint', { id: pause.id, action: 'clear' });
  await pry.call('resume', {});
  expect(await answer).toBe(6);

  await expect
    .poll(async () => (await pry.call('status', {})).breakpoints)
    .toMatchObject([
      { boundIn: 2, reason: null },
      { boundIn: 2, reason: null },
    ]);
  expect([await isTraced(first), await isTraced(second)]).toEqual([false, false]);
  await Promise.all([first.get('/check?n=1'), second.get('/check?n=1'), first.get('/nap?n=1')]);
  await hitsOf(pry, capture, 6);
  await hitsOf(pry, recording, 1);
});

test('Delve leaves when it has refused what it came for, and for a stack, and no count is lost over that', async () => {
  const [app, pry] = [await startProbed(), prober()];
  await pry.break(at('check', file), { condition: 'n ==' });
  await pry.break(`${file}:deep`, { capture: true, per_second: 1 });
  await pry.attach(app.name);
  await expect.poll(() => isTraced(app)).toBe(false);
  await expect
    .poll(async () => (await pry.call('status', {})).breakpoints)
    .toMatchObject([{ state: 'rejected' }, { state: 'bound', reason: null }]);

  await app.get('/deep?n=99');
  const { id, reason } = await pry.break('sync.(*Mutex).Lock', { condition: '1 == 2' });
  expect(reason).toContain('inlined, and the debugger misses those');
  expect((await pry.call('status', {})).breakpoints[1].hits).toBe(100);
  await pry.call('change_breakpoint', { id: 'b2', action: 'clear' });
  await pry.call('change_breakpoint', { id, action: 'clear' });
  expect(await isTraced(app)).toBe(true);
  await pry.call('stack', {});
  expect(await isTraced(app)).toBe(false);
});

test('two services never put a probe and Delve in one process', async () => {
  const [app, probing, pausing] = [await startProbed(), prober(), prober()];
  await Promise.all([probing.attach(app.name), pausing.attach(app.name)]);
  const capture = await probing.break(at('check', file), { capture: true });
  expect(await pausing.break(at('check', file))).toMatchObject({
    state: 'pending',
    reason: expect.stringContaining('another dockpry has probes'),
  });
  expect(await app.get('/check?n=1')).toBe(6);
  await hitsOf(probing, capture, 1);
  await probing.call('change_breakpoint', { id: 'all', action: 'clear' });
  await expect.poll(pausing.boundIn).toBe(1);
  await expect(probing.break(at('check', file), { record: true })).rejects.toMatchObject({
    message: expect.stringContaining('nother dockpry'),
  });

  // A Delve that could not attach doesn't keep the probes out afterwards.
  await expect(probing.call('pause', {})).rejects.toMatchObject({ code: 'already_debugged' });
  await pausing.call('detach', {});
  const later = await probing.break(at('check', file), { capture: true });
  expect(await app.get('/check?n=1')).toBe(6);
  expect(await hitsOf(probing, later, 1)).toMatchObject([{ thread: expect.any(String) }]);
  expect(await docker('inspect', '--format={{.RestartCount}} {{.State.Running}}', app.name)).toBe('0 true');
});
