import { expect, test } from 'vitest';
import { SHIPPED } from '../support/containers.js';
import { isTraced, probedFile, prober, startProbed } from '../support/go-probes.js';
import { at, type Pry } from '../support/pry.js';
import { docker, run } from '../support/shell.js';
import { repeat, report, reportPaired, ROUNDS } from './measure.js';

const FALSE = { capture: true, condition: 'n < 0', max_cost: 100 };

test('what a false condition costs in Go', async () => {
  const app = await startProbed(SHIPPED);
  const [probing, halting] = [prober(), prober({ DOCKPRY_PROBE_RIGHTS: 'none' })];
  // The app times its own calls, so this is how long each is held up.
  const microseconds = async (pry: Pry, calls: number, usesDelve: boolean) => {
    await pry.attach(app.name);
    const bare = await app.get('/timed?n=100000');
    await pry.break(at('check', probedFile), FALSE);
    expect(await isTraced(app)).toBe(usesDelve);
    const nanoseconds = await app.get(`/timed?n=${calls}`);
    await pry.call('detach', {});
    return (nanoseconds - bare) / 1000;
  };
  const probe: number[] = [];
  const delve = await repeat(ROUNDS, async () => {
    probe.push(await microseconds(probing, 100_000, false));
    return microseconds(halting, 1000, true);
  });
  report('Go: a false condition through Delve adds', 'µs', delve, ['a probe', probe]);
});

test('a saturated Go service with a false condition set', async () => {
  const app = await startProbed(SHIPPED);
  // Its own address, so that no proxy takes a share of the processor.
  const address = await docker(
    'inspect',
    '--format={{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}',
    app.name,
  );
  const speed = async () => {
    const output = await run('wrk', ['-t1', '-c16', '-d1s', `http://${address}:8000/check?n=3`]);
    return Number(/Requests\/sec:\s*([\d.]+)/.exec(output)?.[1]);
  };
  await speed();
  for (const [name, pry, rounds] of [
    ['a probe', prober(), 3 * ROUNDS],
    ['Delve', prober({ DOCKPRY_PROBE_RIGHTS: 'none' }), 3],
  ] as const) {
    const bare: number[] = [];
    const loaded = await repeat(rounds, async () => {
      bare.push(await speed());
      await pry.attach(app.name);
      await pry.break(at('check', probedFile), FALSE);
      return speed().finally(() => pry.call('detach', {}));
    });
    report(`Go: requests with a false condition in ${name}`, 'a second', loaded, ['none', bare]);
    reportPaired(`Go: the same, each against its neighbour`, loaded, bare);
  }
});
