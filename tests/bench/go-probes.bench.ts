import { expect, test } from 'vitest';
import { images, SHIPPED, start } from '../support/containers.js';
import { isTraced, probedFile, prober, startProbed } from '../support/go-probes.js';
import { goProgram } from '../support/go-programs.js';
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

const SERVICES = [
  {
    name: 'rclone',
    start: () =>
      start(images.python, {
        command: ['/rclone', 'serve', 'http', '/data', '--addr=:8000'],
        files: { '/data/hello.txt': 'hello' },
        host: { Binds: [`${goProgram('rclone')}:/rclone:ro`] },
      }),
    path: '/hello.txt',
    location: 'github.com/rclone/rclone/cmd/serve/http/http.go:310',
    condition: 'r.URL.Path == "/other.txt"',
  },
  {
    name: 'a server that does next to nothing',
    start: () => startProbed(SHIPPED),
    path: '/check?n=3',
    location: at('check', probedFile),
    condition: 'n < 0',
  },
];

test.each(SERVICES)(
  '$name, saturated, with a false condition set',
  async ({ name, path, location, condition, ...service }) => {
    const app = await service.start();
    // Its own address, so that no proxy takes a share of the processor.
    const address = await docker(
      'inspect',
      '--format={{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}',
      app.name,
    );
    const speed = async () => {
      const output = await run('wrk', ['-t1', '-c16', '-d1s', `http://${address}:8000${path}`]);
      expect(output).not.toMatch(/Non-2xx/);
      return Number(/Requests\/sec:\s*([\d.]+)/.exec(output)?.[1]);
    };
    await speed();

    const pry = prober();
    await pry.attach(app.name);
    const { id, reason } = await pry.break(location, { ...FALSE, condition });
    expect(reason).toBeNull();
    const bare: number[] = [];
    const probed = await repeat(5 * ROUNDS, async () => {
      await pry.call('change_breakpoint', { id, action: 'disable' });
      bare.push(await speed());
      await pry.call('change_breakpoint', { id, action: 'enable' });
      return speed();
    });
    expect((await pry.call('status', {})).breakpoints).toMatchObject([{ boundIn: 1, reason: null }]);
    await pry.call('detach', {});
    report(`Go: ${name} with a probe`, 'requests a second', probed, ['none', bare]);
    reportPaired('Go: the same, each against its neighbour', probed, bare);

    const halting = prober({ DOCKPRY_PROBE_RIGHTS: 'none' });
    await halting.attach(app.name);
    await halting.break(location, { ...FALSE, condition });
    report(`Go: ${name} with Delve`, 'requests a second', await repeat(5, speed), ['none', bare]);
  },
);
