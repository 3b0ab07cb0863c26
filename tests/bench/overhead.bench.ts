import { test } from 'vitest';
import { images, startApp } from '../support/containers.js';
import { at, dockpry } from '../support/pry.js';
import { repeat, report, reportPaired, ROUNDS } from './measure.js';

test.each(['3.11', '3.13'])('what a probe costs on Python %s', async (version) => {
  const [app, pry] = [await startApp(version), dockpry()];
  const speed = (name: string): Promise<number> => app.get(`/timed?function=${name}&calls=50000`);
  const megabytes = async () => (await app.get('/introspect')).rss / 1024;
  await speed('small');
  const before = await megabytes();
  await pry.attach(app.name, { observe: true });

  // Off and on alternate, so that the machine's drift falls on both.
  const [added, others, plain]: number[][] = [[], [], []];
  for (let round = 0; round < 2 * ROUNDS; round++) {
    const [small, bystander] = [await speed('small'), await speed('bystander')];
    // The loop does nothing else, so the default cost limit would turn the breakpoint off.
    await pry.break(at('small'), { capture: true, condition: 'n < 0', max_cost: 100 });
    added.push((await speed('small')) - small);
    others.push(await speed('bystander'));
    plain.push(bystander);
    await pry.call('change_breakpoint', { id: 'all', action: 'clear' });
  }
  await pry.break(at('total'), { capture: true });
  await app.get('/total');
  await pry.call('wait', {});
  report(`${version}: a false condition adds`, 'ns', added);
  reportPaired(`${version}: another function with a probe set, against none`, others, plain);
  report(`${version}: an observed worker grows by`, 'MB', [(await megabytes()) - before]);
});

test.each(Object.keys(images.app).sort())('app speed on Python %s', async (version) => {
  const [app, control, pry] = [await startApp(version), await startApp(version), dockpry()];
  const compare = async (name: string) => {
    const untouched: number[] = [];
    const values = await repeat(
      2 * ROUNDS,
      async () => (untouched.push(await control.get('/timed?calls=50000')), app.get('/timed?calls=50000')),
    );
    reportPaired(`${version}: ${name}, against never attached`, values, untouched);
  };
  const before = (await app.get('/introspect')).rss;
  await pry.attach(app.name);
  report(`${version}: a worker with debugpy grows by`, 'MB', [((await app.get('/introspect')).rss - before) / 1024]);
  await compare('a call, attached with no breakpoint');
  await pry.break(at('small'), { condition: 'n < 0' });
  await app.get('/many?calls=1000');
  await pry.call('detach', {});
  await compare('a call, after detach');
});
