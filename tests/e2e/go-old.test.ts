// Go versions from before those that the pinned Delve promises to support.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectNoTrace, images, start, UNOPTIMISED } from '../support/containers.js';
import { compileWithOldGo, OLD_GO } from '../support/old-go.js';
import { at, dockpry, folderWith, valuesOf } from '../support/pry.js';
import { load } from '../support/requests.js';
import { docker, fixture } from '../support/shell.js';

const workspace = fixture('goold');
const main = fixture('goold', 'main.go');
const ORDER =
  '*main.Order {ID: 7, Prices: map[string]int ["tea": 30, ], Wait: 1m0s, Body: []uint8 len: 4, cap: 4, "note"}';

describe.each(OLD_GO)('Go %s', (version) => {
  async function startServer(flags: string[]) {
    const server = join(folderWith(), 'server');
    await compileWithOldGo(version, workspace, ['-trimpath', ...flags], server);
    return start(images.python, { command: ['/server'], files: { '/server': readFileSync(server) } });
  }

  test('has stops, values, goroutines, steps, assignment, signals and panics', async () => {
    const [app, pry] = [await startServer([UNOPTIMISED]), dockpry({ workspace })];
    await pry.attach(app.name);
    await pry.break(at('total', main), { condition: 'order.ID == 7' });
    const answer = app.get('/total');
    const stop = await pry.stop();
    expect(stop.frames.slice(0, 2)).toMatchObject([{ file: main, function: 'main.total' }, { file: main }]);
    expect(valuesOf(stop.locals)).toMatchObject({ order: ORDER, cause: 'error(*errors.errorString) *{s: "late"}' });
    expect((await pry.call('stack', { all: true })).text).toContain('main.park');
    expect((await pry.call('step', { direction: 'in' })).stop?.function).toBe('main.sum');
    expect((await pry.call('step', { direction: 'out' })).stop?.returned).toBe('30, "EUR"');
    expect(valuesOf((await pry.call('step', {})).stop?.locals ?? [])).toMatchObject({ amount: '30' });
    await pry.call('evaluate', { expressions: 'call order.ID = 8' });
    await pry.call('resume', {});
    expect(await answer).toBe(45);

    await pry.break(undefined, { raised: 'panic' });
    void app.get('/panic');
    expect((await pry.stop()).raised).toContain('"sold out"');
    await docker('stop', '--time=60', app.name);
    expect(await docker('inspect', '--format={{.State.ExitCode}}', app.name)).not.toBe('137');
  });

  test('lives on when an optimised build is let go under load, at a stop or in mid-step', async () => {
    const [app, pry] = [await startServer([]), dockpry({ workspace })];
    const traffic = load(app.url('/total'), 4);
    for (let round = 0; round < 3; round++) {
      await pry.attach(app.name);
      await pry.break(at('total', main));
      expect(valuesOf((await pry.stop()).locals).order).toBe(ORDER);
      if (round) pry.call('step', {}).catch(() => undefined);
      await pry.call('detach', {});
    }
    expect(new Set(await traffic.end())).toEqual(new Set([44]));
    await expectNoTrace(app);
  });
});
