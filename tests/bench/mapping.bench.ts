import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startApp } from '../support/containers.js';
import { at, dockpry, folderWith } from '../support/pry.js';
import { fixture } from '../support/shell.js';
import { median, report, ROUNDS, timed } from './measure.js';

test('attaching from a workspace of 100,000 files', async () => {
  const [small, large] = [folderWith(), folderWith()];
  for (const workspace of [small, large])
    cpSync(fixture('app'), join(workspace, 'services', 'web'), { recursive: true });
  // 5,000 folders of 20 Python files, none ignored. One in ten folders has an app.py of its own.
  for (let folder = 0; folder < 5000; folder++) {
    const path = join(large, `team${folder % 50}`, `package${folder}`);
    mkdirSync(path, { recursive: true });
    const names = [
      '__init__',
      folder % 10 ? 'models' : 'app',
      ...Array.from({ length: 18 }, (_, n) => `module${folder % 100}_${n}`),
    ];
    for (const name of names) writeFileSync(join(path, `${name}.py`), `# ${folder}\n`);
  }

  const firstAttach = async (workspace: string) => {
    const [app, pry] = [await startApp(), dockpry({ workspace })];
    await pry.call('status', {});
    const took = await timed(async () => {
      await pry.attach(app.name);
      expect(await pry.break(at('total', join(workspace, 'services/web/work.py')))).toMatchObject({ state: 'bound' });
    });
    await pry.cli('shutdown');
    return took;
  };
  const [plain, many]: number[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    plain.push(await firstAttach(small));
    many.push(await firstAttach(large));
  }
  report('attach and bind among 100,000 files', 'ms', many, ['among 5', plain]);
  report('the large workspace adds', '%', [100 * (median(many) / median(plain) - 1)]);
});
