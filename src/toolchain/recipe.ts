import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { lastLines, runCommand } from '../base/command.js';
import { DockpryError, messageOf } from '../base/errors.js';
import { deadline } from '../base/waiting.js';
import { tarOf, type Files } from '../docker/archive.js';
import type { Engine } from '../docker/engine.js';
import type { Workshop } from './artifact.js';
import { runInImage } from './in-image.js';

const SECONDS = 900;

/** One command that turns some files into another, on this machine or else in an official image. */
export interface Recipe {
  /** Such as "Building Delve 1.27.2". */
  doing: string;
  /** Ways to start the tool, tried in turn. The first is the one in the image. */
  programs: [string[], ...string[][]];
  args: string[];
  env?: Record<string, string>;
  image: string;
  files: Files;
  output: string;
}

async function onHost(recipe: Recipe, [program = '', ...first]: string[]): Promise<Buffer> {
  const cwd = await mkdtemp(join(tmpdir(), 'dockpry-'));
  try {
    for (const [name, content] of Object.entries(recipe.files)) {
      await mkdir(dirname(join(cwd, name)), { recursive: true });
      await writeFile(join(cwd, name), content);
    }
    await runCommand(program, [...first, ...recipe.args], { cwd, env: recipe.env, signal: deadline(SECONDS) });
    return await readFile(join(cwd, recipe.output));
  } finally {
    // On Windows a virus scanner may hold a new program for a moment.
    await rm(cwd, { recursive: true, force: true, maxRetries: 5 });
  }
}

async function inImage(recipe: Recipe, engine: Engine): Promise<Buffer> {
  const { printed, made } = await runInImage(
    {
      image: recipe.image,
      command: [...recipe.programs[0], ...recipe.args],
      env: recipe.env ?? {},
      folder: '/dockpry',
      archive: () => tarOf(recipe.files),
      output: { name: recipe.output, most: 256 << 20 },
      seconds: SECONDS,
    },
    engine,
  );
  if (made) return made;
  throw new Error(lastLines(printed));
}

export async function follow(recipe: Recipe, workshop: Workshop): Promise<Buffer> {
  if (workshop.from !== undefined) {
    throw new DockpryError(
      'debugger_unavailable',
      `${workshop.from} holds no intact copy, and ${recipe.doing.toLowerCase()} was not tried because this is an offline install.`,
      'Run `dockpry setup --all` where there is a network, and copy the folder that `dockpry setup --paths` names.',
    );
  }
  const reasons: string[] = [];
  const ways: [string, () => Promise<Buffer>][] = [
    ...recipe.programs.map((program): [string, () => Promise<Buffer>] => [
      program.join(' '),
      () => onHost(recipe, program),
    ]),
    [`the ${recipe.image} image`, async () => inImage(recipe, await workshop.engine())],
  ];
  for (const [name, attempt] of ways) {
    workshop.progress(`${recipe.doing} with ${name}`);
    try {
      return await attempt();
    } catch (error) {
      const login = error instanceof DockpryError && error.fix.includes('docker login') ? ` ${error.fix}` : '';
      reasons.push(`With ${name}: ${messageOf(error).replace(/\.$/, '')}.${login}`);
    }
  }
  throw new DockpryError('debugger_unavailable', `${recipe.doing} failed. ${reasons.join(' ')}`);
}

export const goBuild = (doing: string, files: Files, target: string, architecture: string): Recipe => ({
  doing,
  programs: [['go']],
  args: ['build', '-mod=mod', '-trimpath', '-buildvcs=false', '-ldflags=-s -w', '-o', 'built', target],
  env: { CGO_ENABLED: '0', GOOS: 'linux', GOARCH: architecture, GOWORK: 'off' },
  image: process.env.DOCKPRY_GO_IMAGE || 'golang:1.26',
  files,
  output: 'built',
});
