import { getEncoding } from 'js-tiktoken';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { load, request } from '../support/requests.js';
import { dockpry, valuesOf } from '../support/pry.js';
import { docker, shop as inShop } from '../support/shell.js';
import { order, startShop } from '../support/shop.js';

let shop: Awaited<ReturnType<typeof startShop>>;
let remove = () => Promise.resolve();
beforeAll(async () => void (shop = await startShop({}, (work) => (remove = work))));
afterAll(() => remove());

const inWorkspace = () => dockpry({ workspace: inShop() });
const scale = async (replicas: number) => {
  await shop.compose('up', '-d', '--no-recreate', '--scale', `api=${replicas}`);
  await shop.ready();
};

test('a whole project is attached, Redis is skipped, and a request is followed from Python into Go', async () => {
  const pry = inWorkspace();
  const { sessions, text } = await pry.attach(shop.project);
  expect(sessions.map(({ label }) => label).sort()).toEqual([
    ...Array(2).fill('celery worker'),
    ...Array(4).fill('gunicorn worker'),
    'shipping',
  ]);
  expect(text).toMatch(/Skipped: .*redis.* runs no Python or Go process/);
  expect(await pry.break('api/main.py:"with urlopen"')).toMatchObject({ boundIn: 4 });
  expect(await pry.break('main.go:rate')).toMatchObject({ boundIn: 1 });

  const answer = shop.post('/checkout', order('A-7'));
  expect(valuesOf((await pry.stop()).locals).parcel).toBe("{'id': 'A-7', 'grams': 1000}");
  await pry.call('resume', {});
  expect(await pry.stop()).toMatchObject({
    file: inShop('shipping', 'main.go'),
    locals: [{ name: 'p', value: expect.stringContaining('A-7') }],
  });
  await pry.call('resume', {});
  expect(await answer).toEqual({ id: 'A-7', total: 2290 });
});

test('one order is followed through all three services from the history alone', async () => {
  const pry = inWorkspace();
  await pry.attach(['api', 'worker', 'shipping'].map((service) => `${shop.project}/${service}`));
  for (const location of ['orders.py:total', 'main.go:rate', 'tasks.py:send_receipt'])
    await pry.break(location, { capture: true });
  for (const id of ['B-1', 'B-12', 'B-2']) await shop.post('/checkout', order(id));
  await expect
    .poll(async () => (await pry.events({ value: 'B-1' })).map(({ service }) => service))
    .toEqual(['api', 'shipping', 'worker']);
});

test('after a failing request and a failing task, the first suggestion is the line that raised', async () => {
  const pry = inWorkspace();
  const suggested = async (service: string) => (await pry.json('suggest', `${shop.project}/${service}`)).suggestions;
  expect(await shop.post('/quote', order('C-1', { coupon: 'EXPIRED' }))).toBe(500);
  await expect
    .poll(async () => (await suggested('api')).slice(0, 2))
    .toMatchObject([
      { file: inShop('api', 'orders.py'), line: 36, reason: expect.stringContaining('TypeError') },
      { file: inShop('api', 'main.py'), line: 24, reason: 'quote handles POST /quote, which returned 500' },
    ]);
  await shop.post('/checkout', order('C-2', { email: '' }));
  await expect
    .poll(async () => (await suggested('worker'))[0])
    .toMatchObject({ file: inShop('worker', 'tasks.py'), line: 11 });
  await shop.post('/checkout', order('C-3', { items: [{ sku: 'ANVIL', price: 1, grams: 45_000 }] }));
  await expect
    .poll(async () => (await suggested('shipping'))[0])
    .toMatchObject({
      file: inShop('shipping', 'main.go'),
      line: 23,
      reason: expect.stringContaining('index out of range'),
    });
});

test('doctor checks each container of a project and changes nothing', async () => {
  const { stdout, code } = await inWorkspace().cli('doctor', shop.project);
  expect(code).toBe(0);
  for (const line of [
    /ok +runtime +Python 3\.13, 4 workers/,
    /ok +debug info +stripped; debug information will be made from shipping/,
    /ok +mapping +shipping = example\.com\/shop\/shipping/,
    /ok +mapping +api = \/app/,
    /warn +runtime.*skipped/,
  ])
    expect(stdout).toMatch(line);
  expect(await docker('diff', (await shop.containers('api'))[0])).not.toContain('dockpry');
});

const twenty = Array.from({ length: 20 }, (_, n) => ({ sku: `A${n + 1}`, price: 400 + 37 * (n % 9) }));
const record = (name: string) => ['set_breakpoint', { location: `invoices.py:${name}`, record: true }] as const;
const post = (path: string, more: object) => ['request', { path, method: 'POST', ...more }] as const;

test.each<[string, (readonly [string, object])[], RegExp]>([
  [
    'a swallowed exception',
    [record('tax_on'), post('/invoice?country=UK', { body: JSON.stringify(order('F-1')) })],
    /TAX_PERCENT\[country\] +KeyError: 'UK'/,
  ],
  [
    'one wrong turn of a loop',
    [record('net_of'), post('/invoice', { body: JSON.stringify(order('F-2', { items: twenty })) })],
    /turn 12 of 20; item = Item\(sku='A12'.*\n.*unit = -2026/,
  ],
  [
    'one worker’s drifted state',
    [['evaluate', { in: 'prices.py', expressions: ['PRICES'] }]],
    /2 different answers.*\n +\S+\/\d+: \{'A1': 950.*\n.*'A1': 900/,
  ],
  [
    'a deadlocked task',
    [post('/rebalance', { timeout: 1 }), ['stack', {}]],
    /waits on Lock LOCKS\['south'\], and holds Lock LOCKS\['north'\]/,
  ],
])('in 12 workers, %s is proved in at most 3 MCP calls and under 1,500 tokens', async (name, calls, proof) => {
  await scale(3);
  if (name.includes('drifted')) await fetch(`${shop.api}/prices/A1?cents=950`, { method: 'PUT' });
  const [call, target] = [await inWorkspace().mcp(), `${shop.project}/api`];
  const texts = [(await call('attach', { targets: [target] })).text];
  for (const [tool, args] of calls)
    texts.push((await call(tool, tool === 'request' ? { target, ...args } : args)).text);
  expect(texts[0]).toContain('12 processes');
  expect(texts.at(-1)).toMatch(proof);
  expect(texts.length).toBeLessThanOrEqual(3);
  expect(getEncoding('cl100k_base').encode(texts.join('\n')).length).toBeLessThan(1500);
});

test('under load on 12 workers, a conditional capture catches the one bad request in 1,000', async () => {
  await scale(3);
  const pry = inWorkspace();
  const replicas = await Promise.all((await shop.containers('api')).map((name) => shop.address(name, 8000)));
  await pry.attach(`${shop.project}/api`, { observe: true });
  expect(await pry.break('orders.py:36', { capture: true, condition: 'subtotal < 0' })).toMatchObject({ boundIn: 12 });

  const send = (n: number) =>
    request(`${replicas[n % 3]}/quote`, order(`D-${n}`, { items: [{ sku: 'A1', price: n === 617 ? -5 : 5 }] }));
  const answers = [];
  for (let n = 0; n < 1000; n += 10)
    answers.push(...(await Promise.all(Array.from({ length: 10 }, (_, offset) => send(n + offset)))));
  expect(answers.filter((answer) => answer.id === undefined)).toEqual([]);
  expect((await pry.events({ kind: 'capture' })).map(({ locals }) => valuesOf(locals).order)).toEqual([
    expect.stringContaining("id='D-617'"),
  ]);
});

test('one breakpoint binds in 12 workers, then in 16 after a kill and a new replica, and requests are served throughout', async () => {
  await scale(3);
  const pry = inWorkspace();
  await pry.attach(`${shop.project}/api`);
  expect(await pry.break('api/orders.py:36')).toMatchObject({ boundIn: 12 });
  const held = shop.post('/quote', order('E-1'));
  const stop = await pry.stop();
  const traffic = load(`${shop.api}/health`, 1);

  const victim = (await pry.call('status', {})).sessions.find(({ id }) => !id.startsWith(stop.session.split('/')[0]))!;
  await docker('exec', victim.container!, 'sh', '-c', `kill -9 ${victim.pid}`);
  await scale(4);
  await expect
    .poll(async () => (await pry.call('status', {})).text, { timeout: 30_000 })
    .toContain('bound in 16 processes');
  expect((await pry.stop()).text).toContain('The other 15 workers keep serving');
  expect((await traffic.end()).filter((answer) => typeof answer !== 'object')).toEqual([]);
  await pry.call('resume', {});
  expect(await held).toEqual({ id: 'E-1', total: 1800 });

  await shop.compose('up', '-d', '--force-recreate', '--no-deps', '--timeout=0', '--scale', 'api=1', 'api');
  await expect
    .poll(async () => [(await pry.call('status', {})).sessions.length, await pry.boundIn()], { timeout: 60_000 })
    .toEqual([4, 4]);
}, 240_000);
