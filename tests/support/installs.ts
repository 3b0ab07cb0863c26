import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { shipped } from '../../src/base/package.js';
import { run, scratch } from './shell.js';

/** Installs this checkout as users do, from a tarball and from a git URL, each into an empty folder. */
export async function installPackage() {
  const root = join(scratch, 'installed');
  const repository = join(root, 'repository');
  rmSync(root, { recursive: true, force: true });
  for (const file of (
    await run('git', ['ls-files', '--cached', '--others', '--exclude-standard'], { cwd: shipped() })
  ).split('\n')) {
    if (existsSync(shipped(file))) cpSync(shipped(file), join(repository, file));
  }
  const git = (...args: string[]) =>
    run('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false', ...args], {
      cwd: repository,
    });
  for (const step of [['init'], ['add', '.'], ['commit', '-m', 'Test']]) await git(...step);
  const tarball = (await run('npm', ['pack', '--silent', '--pack-destination', root], { cwd: shipped() }))
    .split('\n')
    .at(-1)!;

  const sources = { tarball: join(root, tarball), git: `git+file://${repository}` };
  for (const [how, source] of Object.entries(sources)) {
    mkdirSync(join(root, how));
    writeFileSync(join(root, how, 'package.json'), '{ "private": true }\n');
    await run('npm', ['install', '--prefer-offline', source], { cwd: join(root, how) });
  }
}
