import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { imageFor } from '../../src/runtimes/go/stripped/relinker.js';
import { DebugStore } from '../../src/runtimes/go/stripped/store.js';
import { folderWith } from '../support/pry.js';

test('only a release of Go names an image', () => {
  vi.stubEnv('DOCKPRY_GO_IMAGE', '');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(['go1.24.3', 'go1.20', 'go1.27rc1', 'go1.25.0 X:nodwarf5'].map((version) => imageFor(version))).toEqual([
    'golang:1.24.3',
    'golang:1.20.0',
    'golang:1.27rc1',
    'golang:1.25.0',
  ]);
  const odd = ['go1.24.3@sha256:00', 'go1.24.3/../other', 'go1.24.3-other', 'devel go1.27-abc', 'go1.24.3\n', ''];
  expect(odd.filter((version) => imageFor(version))).toEqual([]);
});

function storeOf(most: { files: number; bytes: number }) {
  const cache = folderWith();
  const store = new DebugStore(cache, most);
  const pathOf = (key: string) => join(cache, 'go-debug', `${key}.debug`);
  let age = 100;
  const keep = async (key: string, content = key) => {
    await store.withScratch((folder) => {
      writeFileSync(join(folder, 'debug'), content);
      return store.keep(key, join(folder, 'debug'), { dwarfBytes: 1, origin: 'made' });
    });
    utimesSync(pathOf(key), ++age, age);
  };
  const kept = async (keys: string[]) =>
    (await Promise.all(keys.map(async (key) => ((await store.find(key)) ? key : [])))).flat();
  return { store, keep, kept, pathOf };
}

test('the debug files that were used longest ago make room, by number and by size', async () => {
  const { store, keep, kept } = storeOf({ files: 2, bytes: 10 });
  await keep('a');
  await keep('b');
  await store.find('a');
  await keep('c');
  expect(await kept(['a', 'b', 'c'])).toEqual(['a', 'c']);
  await keep('large', 'x'.repeat(11));
  expect(await kept(['a', 'c', 'large'])).toEqual(['large']);
});

test('a debug file that is damaged is never used', async () => {
  const { store, keep, pathOf } = storeOf({ files: 2, bytes: 10 });
  await keep('a');
  const found = await store.find('a');
  writeFileSync(pathOf('a'), 'b');
  await expect(found?.content()).rejects.toMatchObject({ code: 'no_debug_info' });
  expect(await store.find('a')).toBeUndefined();
});
