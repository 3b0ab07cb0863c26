import { appendFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { History } from '../../src/fleet/history.js';
import { folderWith } from '../support/pry.js';

test('history is capped on disk, keeps the newest, and opens after a crash in mid-line', () => {
  const home = folderWith();
  const history = new History(home);
  for (let n = 1; n <= 40_000; n++) {
    history.add({ kind: 'log', text: `${n} ${'x'.repeat(1000)}` });
    if (n % 1000 === 0) history.flush();
  }
  expect(statSync(join(home, 'history.jsonl')).size).toBeLessThan(17 << 20);
  appendFileSync(join(home, 'history.jsonl'), '{"id":40001,"ki');

  const reopened = new History(home);
  reopened.add({ kind: 'log', text: 'after' });
  reopened.flush();
  expect([...reopened.since(39_999)]).toMatchObject([{ id: 40_000 }, { id: 40_001, text: 'after' }]);
  expect([...reopened.since(0)][0].id).toBe(reopened.firstId);
});
