// A Go server under load, with its prober killed and with probes and Delve taking turns on one line.
import { expect, test } from 'vitest';
import { expectNoTrace, images } from '../support/containers.js';
import { isTraced, nextStop, probedFile, prober, startProbed } from '../support/go-probes.js';
import { at } from '../support/pry.js';
import { load } from '../support/requests.js';

const ROUNDS = Number(process.env.PROBE_FAULTS ?? 20);
const LIMITS = { per_second: 5, total: 1e6, max_cost: 100 };
const MINUTES = 60_000;

async function underLoad() {
  const [app, pry] = [await startProbed([], { base: images.python }), prober()];
  await pry.attach(app.name);
  const traffic = load(app.url('/check?n=1'), 2, 10 * MINUTES);
  const hits = async () => (await pry.call('status', {})).breakpoints[0].hits;
  const isHit = async () => {
    const before = await hits();
    await expect.poll(hits, { interval: 20 }).toBeGreaterThan(before);
  };
  const expectUnharmed = async () => {
    await pry.call('detach', {});
    expect(new Set(await traffic.end())).toEqual(new Set([6]));
    expect(await app.logs()).toBe('');
    await expectNoTrace(app);
  };
  return { app, pry, isHit, expectUnharmed };
}

test(`the app serves on through ${ROUNDS} kills of its prober`, { timeout: 10 * MINUTES }, async () => {
  const { app, pry, isHit, expectUnharmed } = await underLoad();
  await pry.break(at('check', probedFile), { capture: true, ...LIMITS });
  await pry.break('main.server.check', { record: true, ...LIMITS });
  // The companion shares the app's processes, so the prober can be seen from there.
  const kill =
    'for p in /proc/[0-9]*; do grep -qs "^dockpry-prober" $p/cmdline && kill -KILL ${p#/proc/} && echo; done; :';
  for (let round = 0; round < ROUNDS; round++) {
    await isHit();
    await app.exec('sh', '-c', kill);
    const losses = async () => (await pry.events({ kind: 'process', value: 'lost its probes', limit: 200 })).length;
    await expect.poll(losses, { interval: 20 }).toBeGreaterThan(round);
  }
  await isHit();
  await expectUnharmed();
});

test(
  `the app serves on through ${ROUNDS} changes between a capture and a pause`,
  { timeout: 10 * MINUTES },
  async () => {
    const { app, pry, isHit, expectUnharmed } = await underLoad();
    await pry.break(at('check', probedFile), { capture: true, ...LIMITS });
    // Each round is two changes.
    for (let round = 0; round < ROUNDS / 2; round++) {
      const { id } = await pry.break(at('check', probedFile));
      await nextStop(pry);
      await pry.call('change_breakpoint', { id, action: 'clear' });
      await pry.call('resume', {});
      await expect.poll(() => isTraced(app), { interval: 20 }).toBe(false);
      await isHit();
    }
    await expectUnharmed();
  },
);
