import { onTestFinished } from 'vitest';
import { images, unique } from './containers.js';
import { request } from './requests.js';
import { attempt, docker, run, shop } from './shell.js';

export const order = (id: string, changes: object = {}) => ({
  id,
  email: 'ada@example.com',
  items: [{ sku: 'A1', price: 900, quantity: 2 }],
  ...changes,
});

/** The example shop, through compose. `cleanUp` takes the function that removes it. */
export async function startShop(
  { files = [], env: extra = {} }: { files?: string[]; env?: Record<string, string> } = {},
  cleanUp: (work: () => Promise<void>) => void = onTestFinished,
) {
  const project = unique('shop').replace('-', '');
  const [program, ...first] =
    (await attempt('docker', ['compose', 'version'])).code === 0 ? ['docker', 'compose'] : ['docker-compose'];
  const env = {
    PYTHON_IMAGE: images.python,
    GO_IMAGE: images.go,
    REDIS_IMAGE: images.redis,
    COMPOSE_HTTP_TIMEOUT: '200',
    ...extra,
  };
  const compose = (...args: string[]) =>
    run(program, [...first, '-p', project, ...['compose.yaml', ...files].flatMap((file) => ['-f', file]), ...args], {
      cwd: shop(),
      env,
    });
  cleanUp(async () => {
    await compose('down', '--volumes', '--timeout=0');
    // Only the tags go, so that the layers stay for the next build.
    const tags = await docker('images', '--format={{.Repository}}', `--filter=reference=${project}*`);
    await attempt('docker', ['rmi', '--no-prune', ...tags.split('\n')]);
  });
  await compose('up', '-d', '--build');

  const containers = async (service: string) =>
    (
      await docker(
        'ps',
        '--format={{.Names}}',
        '--filter',
        `label=com.docker.compose.project=${project}`,
        '--filter',
        `label=com.docker.compose.service=${service}`,
      )
    )
      .split('\n')
      .sort();
  const address = async (container: string, port: number) =>
    `http://${(await docker('port', container, String(port))).split('\n')[0]}`;
  const logs = async (container: string) =>
    attempt('docker', ['logs', container]).then(({ stdout, stderr }) => stdout + stderr);
  const ready = async () => {
    const wanted = [
      ...(await containers('api')).map((name) => [name, /(?:Application startup complete[^]*){4}/] as const),
      [(await containers('worker'))[0], / ready\./] as const,
    ];
    for (const [name, pattern] of wanted) {
      for (
        const end = Date.now() + 90_000;
        !pattern.test(await logs(name));
        await new Promise((resolve) => setTimeout(resolve, 300))
      ) {
        if (Date.now() > end) throw new Error(`${name} did not start:\n${await logs(name)}`);
      }
    }
  };
  await ready();
  const api = await address((await containers('api'))[0], 8000);
  return {
    project,
    compose,
    containers,
    address,
    logs,
    ready,
    api,
    post: (path: string, body: object) => request(api + path, body),
  };
}
