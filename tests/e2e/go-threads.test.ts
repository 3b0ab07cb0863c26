import { expect, test } from 'vitest';
import { expectNoTrace, startGo, UNOPTIMISED } from '../support/containers.js';
import { at, dockpry } from '../support/pry.js';
import { docker, fixture } from '../support/shell.js';

const folder = fixture('gothreads');

test('a process whose threads keep starting and exiting is entered every time, and runs on', async () => {
  const [app, pry] = [await startGo([UNOPTIMISED], { folder }), dockpry({ workspace: folder })];
  for (let round = 0; round < 5; round++) {
    await pry.attach(app.name);
    expect(await pry.break(at('answer', fixture('gothreads', 'main.go')))).toMatchObject({ state: 'bound' });
    const answer = app.get('/');
    await pry.stop();
    await pry.call('detach', {});
    expect(await answer).toBe(42);
  }
  await expectNoTrace(app);
  expect(await docker('top', app.name, '-o', 'pid,stat')).toMatch(/\d +[RS]/);
});
