// What every runtime must do. A new one adds a fixture to the list, and nothing else.
import { describe, expect, test } from 'vitest';
import { expectNoTrace, SHIPPED, startApp, startGo, type App } from '../support/containers.js';
import { at, dockpry, lineOf, valuesOf } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';

interface Fixture {
  name: string;
  runtime: string;
  workspace: string;
  /** Has the marked lines, and serves /total?n=, /fail?n=0 and /odd. */
  file: string;
  start: () => Promise<App>;
  raises: string;
}

const python = (version: string): Fixture => ({
  name: `Python ${version}`,
  runtime: 'python',
  workspace: fixture('app'),
  file: fixture('app', 'work.py'),
  start: () => startApp(version),
  raises: 'ArithmeticError',
});

const fixtures: Fixture[] = [
  python('3.11'),
  python('3.13'),
  python('3.15'),
  {
    name: 'Go',
    runtime: 'go',
    workspace: fixture('goapp'),
    file: fixture('goapp', 'main.go'),
    start: () => startGo(),
    raises: 'panic',
  },
  {
    name: 'Go as it ships',
    runtime: 'go',
    workspace: fixture('goapp'),
    file: fixture('goapp', 'main.go'),
    start: () => startGo(SHIPPED),
    raises: 'panic',
  },
];

describe.each(fixtures)('$name', ({ runtime, workspace, file, start, raises }) => {
  const line = (mark: string) => lineOf(file, mark);
  async function attached(env = {}) {
    const [app, pry] = [await start(), dockpry({ workspace, env })];
    expect((await pry.attach(app.name)).sessions).toMatchObject([{ pid: 1, runtime }]);
    return { app, pry };
  }

  test('stops, steps in, out and over, and reads and sets variables', async () => {
    const { app, pry } = await attached();
    await pry.break(at('total', file));
    const answer = app.get('/total?n=2');
    const stop = await pry.stop();
    expect(stop).toMatchObject({ file, line: line('total'), reason: 'breakpoint' });
    expect(valuesOf(stop.locals)).toMatchObject({ n: '2' });
    expect(valuesOf((await pry.call('variables', { path: 'item' })).variables)).toMatchObject({ price: '900' });
    expect((await pry.call('variables', { path: 'item.price', set: '25' })).value?.value).toBe('25');
    await pry.call('step', {});

    expect((await pry.call('step', { direction: 'in' })).stop?.function).toMatch(/double$/);
    expect(
      (await pry.call('evaluate', { expressions: ['n + item.price', 'amount +'], frame: 1 })).results,
    ).toMatchObject([{ value: '27' }, { error: expect.any(String) }]);
    await expect(pry.call('variables', { frame: 99 })).rejects.toMatchObject({ code: 'unknown_frame' });
    expect((await pry.call('step', { direction: 'out' })).stop).toMatchObject({ line: line('call') });
    expect((await pry.call('step', {})).stop).toMatchObject({
      line: line('return'),
      changed: [{ name: 'amount', before: '50', value: '100' }],
    });
    await expect(pry.call('resume', { stop: stop.id })).rejects.toMatchObject({ code: 'stale_stop' });
    await pry.call('resume', {});
    expect(await answer).toBe(100);
  });

  test('breaks by function, statement text and blank line, with conditions, hit counts, enable and disable', async () => {
    const { app, pry } = await attached();
    const stopsAt = async (n: number) => {
      const answer = app.get(`/total?n=${n}`);
      const { line: where, breakpoints } = await pry.stop();
      await pry.call('resume', {});
      await answer;
      return [where, ...breakpoints];
    };
    const clear = () => pry.call('change_breakpoint', { id: 'all', action: 'clear' });

    await pry.break(`${file}:total`);
    expect(await stopsAt(1)).toEqual([line('first'), 'b1']);
    await pry.call('change_breakpoint', { id: 'b1', action: 'disable' });
    expect(await app.get('/total?n=1')).toBe(1800);
    await pry.call('change_breakpoint', { id: 'b1', action: 'enable' });
    expect(await stopsAt(1)).toEqual([line('first'), 'b1']);
    await clear();

    await pry.break(`${file}:"item.price * n"`, { condition: 'n == 3' });
    expect((await pry.break(`${file}:${line('total') - 2}`, { condition: 'n == 4' })).reason).toContain(
      `moved to line ${line('total')}`,
    );
    expect(await app.get('/total?n=1')).toBe(1800);
    expect(await stopsAt(4)).toEqual([line('total'), 'b3']);
    expect(await stopsAt(3)).toEqual([line('total'), 'b2']);
    await clear();

    await pry.break(at('return', file), { hits: 3 });
    expect([await app.get('/total?n=1'), await app.get('/total?n=2')]).toEqual([1800, 3600]);
    expect(await stopsAt(3)).toEqual([line('return'), 'b4']);
  });

  test('breaks once where an exception is raised, even if it is handled', async () => {
    const { app, pry } = await attached();
    await pry.break(undefined, { raised: raises });
    const answer = app.get('/fail?n=0');
    expect(await pry.stop()).toMatchObject({
      reason: 'exception',
      file,
      line: line('raise'),
      raised: expect.stringMatching(/by zero/),
    });
    expect((await pry.call('evaluate', { expressions: 'n' })).results[0]).toHaveProperty('value');
    await pry.call('resume', {});
    expect(await answer).toBe('recovered');
  });

  test('captures and logs without stopping', async () => {
    const { app, pry } = await attached();
    await pry.break(at('call', file), { capture: true, condition: 'n > 1', watch: ['item.price + n', 'missing'] });
    await pry.break(at('return', file), { log: 'sku {item.sku} {{cost}} {amount}' });
    expect([await app.get('/total?n=1'), await app.get('/total?n=2')]).toEqual([1800, 3600]);

    await expect
      .poll(async () => (await pry.events({ kind: 'log' })).map(({ text }) => text))
      .toEqual(['sku A1 {cost} 1800', 'sku A1 {cost} 3600']);
    const [capture, ...more] = await pry.events({ kind: 'capture' });
    expect(more).toEqual([]);
    expect(capture).toMatchObject({
      session: `${app.name}/1`,
      file,
      line: line('call'),
      watches: [{ value: '902' }, { value: expect.stringMatching(/^<.*missing/) }],
    });
    expect(valuesOf(capture.locals)).toMatchObject({ amount: '1800' });
    expect((await pry.call('wait', {})).events).toHaveLength(3);

    // What a cleared breakpoint left behind doesn't end a wait, and one that only logs doesn't end a step.
    await app.get('/total?n=2');
    await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
    expect((await pry.call('wait', { timeout: 0 })).events).toEqual([]);
    await pry.break(at('call', file));
    const { id } = await pry.break(at('double', file), { log: 'doubling' });
    const answer = app.get('/total?n=1');
    await pry.stop();
    expect((await pry.call('step', {})).stop).toMatchObject({ line: line('return'), reason: 'step' });
    await expect.poll(() => pry.events({ breakpoint: id })).toHaveLength(1);
    await pry.call('resume', {});
    expect(await answer).toBe(1800);
  });

  test('refuses bad breakpoints with a code and a fix, and passes over a condition that fails', async () => {
    const { app, pry } = await attached();
    const refused = (location: string, options = {}) => expect(pry.break(location, options)).rejects;
    await refused(`${file}:9999`).toMatchObject({ code: 'bad_location', message: expect.stringContaining('only') });
    await refused(`${file}:totla`).toMatchObject({
      code: 'bad_location',
      message: expect.stringContaining('Did you mean total?'),
    });
    await refused(`${file.replace(/.(\.\w+)$/, 'x$1')}:3`).toMatchObject({
      code: 'unknown_file',
      message: expect.stringContaining('Did you mean'),
    });
    await refused(at('total', file), { condition: 'n ==' }).toMatchObject({
      code: 'bad_expression',
      fix: expect.any(String),
    });
    expect((await pry.call('status', {})).breakpoints).toEqual([]);

    await pry.break(at('total', file), { condition: 'missing > 1' });
    expect(await app.get('/total?n=1')).toBe(1800);
    await expect
      .poll(async () => (await pry.call('status', {})).breakpoints[0].reason)
      .toMatch(/condition fails.*missing/);

    // It doesn't take another on its line with it.
    await pry.break(at('total', file), { condition: 'n == 2' });
    expect(await app.get('/total?n=1')).toBe(1800);
    const answer = app.get('/total?n=2');
    await expect.poll(async () => (await pry.call('status', {})).stops).toHaveLength(1);
    expect((await pry.call('status', {})).breakpoints[1]).toMatchObject({ hits: 1, reason: null });
    await pry.call('detach', {});
    expect(await answer).toBe(3600);
  });

  test('pages through a huge value', async () => {
    const { app, pry } = await attached();
    await pry.break(at('odd', file));
    const answer = app.get('/odd');
    expect((await pry.stop()).text.length).toBeLessThan(2000);
    const page = await pry.call('variables', { path: 'huge', start: 999_990, count: 5 });
    expect(page).toMatchObject({
      total: 1_000_000,
      text: expect.stringContaining('5 more of 1000000; ask with start 999995'),
    });
    expect(page.variables.map(({ name }) => name.replace(/\D/g, ''))).toEqual([
      '999990',
      '999991',
      '999992',
      '999993',
      '999994',
    ]);
    await pry.call('resume', {});
    await answer;
  });

  test('pauses on request, and shows all stacks without leaving any paused', async () => {
    const { app, pry } = await attached();
    expect((await pry.call('stack', { all: true })).text).toMatch(/app\.py|main\.go/);
    expect(await app.get('/total?n=1')).toBe(1800);
    expect((await pry.call('pause', {})).stop).toMatchObject({
      reason: 'pause',
      file: expect.stringContaining(workspace),
    });
    await pry.call('resume', {});
    expect(await app.get('/total?n=1')).toBe(1800);
  });

  test('a stop that nobody looks at resumes by itself, and its report is kept', async () => {
    const { app, pry } = await attached({ DOCKPRY_LEASE: '0.5' });
    await pry.break(at('call', file));
    expect(await app.get('/total?n=2')).toBe(3600);
    const { stop, lapsed, text } = await pry.call('wait', {});
    expect(stop).toBeNull();
    expect(valuesOf(lapsed?.locals)).toMatchObject({ amount: '1800' });
    expect(text).toContain('resumed by itself');
    await expect(pry.call('evaluate', { expressions: 'n' })).rejects.toMatchObject({
      code: 'not_paused',
      message: expect.stringContaining('lease ran out'),
    });
  });

  test.each(['SIGKILL', 'SIGSTOP'] as const)(
    'the app goes on when the service gets %s during a stop, and all comes back',
    async (signal) => {
      const { app, pry } = await attached({ DOCKPRY_SILENCE: '4' });
      await pry.break(at('call', file));
      const answer = app.get('/total?n=2');
      await pry.stop();
      const service = await pry.servicePid();
      process.kill(service, signal);
      try {
        expect(await answer).toBe(3600);
        await expectNoTrace(app);
        expect(await app.get('/total?n=1')).toBe(1800);
      } finally {
        if (signal === 'SIGSTOP') process.kill(service, 'SIGCONT');
      }

      await expect
        .poll(async () => (await pry.call('status', {})).sessions.map(({ state }) => state))
        .toEqual(['running']);
      await expect.poll(pry.boundIn).toBe(1);
      const again = app.get('/total?n=3');
      expect(valuesOf((await pry.stop()).locals).n).toBe('3');
      expect(await pry.events({ kind: 'stop' })).toMatchObject([{ stop: 's1' }, { stop: 's2' }]);
      await pry.call('detach', {});
      expect(await again).toBe(5400);
    },
  );

  test('a container that Docker freezes during a stop is let go, and attached again when it thaws', async () => {
    const { app, pry } = await attached();
    await pry.break(at('call', file));
    const answer = app.get('/total?n=2');
    await pry.stop();
    await docker('pause', app.name);
    await expect.poll(async () => (await pry.call('status', {})).sessions).toEqual([]);
    expect((await pry.call('history', {})).text).toContain('frozen by `docker pause`');
    await docker('unpause', app.name);
    expect(await answer).toBe(3600);

    await expect.poll(pry.boundIn).toBe(1);
    const again = app.get('/total?n=3');
    expect(valuesOf((await pry.stop()).locals).n).toBe('3');
    await pry.call('detach', {});
    expect(await again).toBe(5400);
    await expectNoTrace(app);
  });

  test('attach, hit and detach can be repeated, paused or not, and nothing is left', async () => {
    const { app, pry } = await attached();
    for (const resumeFirst of [true, false, true]) {
      await pry.attach(app.name);
      expect(await app.get('/total?n=1')).toBe(1800);
      await pry.break(at('call', file));
      const answer = app.get('/total?n=2');
      await pry.stop();
      if (resumeFirst) await pry.call('resume', {});
      await pry.call('detach', { target: app.name });
      expect([await answer, await app.get('/total?n=1'), await app.get('/pid')]).toEqual([3600, 1800, 1]);
    }
    await expectNoTrace(app);
  });
});
