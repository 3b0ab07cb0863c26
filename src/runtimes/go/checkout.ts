import { posix } from 'node:path';
import type { Process } from '../../injector/messages.js';
import { exists, isFile, readText } from '../../sources/disk.js';
import { below, joined } from '../../sources/paths.js';
import type { Workspace } from '../../sources/workspace.js';
import type { Look } from '../runtime.js';
import { buildOf, dependenciesOf, sourcesOf, type GoSources } from './binary.js';
import { modulesIn } from './modules.js';

/** A place in the workspace that a program may have been built from. */
export interface Checkout {
  /** The folders of its go.mod and of its main package. */
  module: string;
  main: string;
  /** For a program that was built from files and not from a package, as by `go build main.go`: their names. */
  files?: string[];
  /** The go.work that applies there. */
  work?: string;
}

/** What the go command calls a package that was given as files. */
const BARE = 'command-line-arguments';

/** The nearest file of that name, in a folder or above it. */
function nearest(folder: string, name: string): string | undefined {
  if (isFile(joined(folder, name))) return joined(folder, name);
  const parent = posix.dirname(folder);
  return parent === folder || parent === '.' ? undefined : nearest(parent, name);
}

const modulePathIn = (folder: string): string | undefined =>
  modulesIn(joined(folder, 'go.mod')).find(({ evidence }) => evidence === 'go.mod')?.path;

function mainFilesIn({ files, packages }: GoSources): string[] {
  return files.filter((file) => posix.dirname(file) === packages.main).map((file) => posix.basename(file));
}

async function byModule(main: string, module: string, workspace: Workspace): Promise<Checkout[]> {
  const inside = below(module, main);
  if (inside === undefined || /(?:^|[/\\])\.\.(?:[/\\]|$)/.test(inside)) return [];
  const files = new Set([...(await workspace.named('go.mod')), nearest(workspace.root, 'go.mod') ?? []].flat());
  return [...files]
    .map((file) => posix.dirname(file))
    .filter((folder) => modulePathIn(folder) === module)
    .map((folder) => ({ module: folder, main: inside ? joined(folder, inside) : folder }));
}

/** Such a program names no module, so it is known by its files' names and by the modules that it uses. */
async function byFiles(files: string[], dependencies: string[], workspace: Workspace): Promise<Checkout[]> {
  return (await workspace.named(files[0] ?? '')).flatMap((first) => {
    const main = posix.dirname(first);
    if (!files.every((name) => /^package main\b/m.test(readText(joined(main, name)) ?? ''))) return [];
    const goMod = nearest(main, 'go.mod');
    const words = new Set(readText(goMod ?? '')?.split(/[\s"]+/));
    const isKnown = (dependency: string): boolean => words.has(dependency.split(' ')[0] ?? '');
    return 2 * dependencies.filter(isKnown).length >= dependencies.length
      ? [{ module: goMod ? posix.dirname(goMod) : main, main, files }]
      : [];
  });
}

/** Where the workspace has a program's main module, the likeliest first. Nothing is proved yet. */
export async function checkoutsOf(process: Process, { injector, workspace }: Look): Promise<Checkout[]> {
  const { main = '', module = '' } = buildOf(process) ?? {};
  let found = main === BARE || !module ? [] : await byModule(main, module, workspace);
  if (main === BARE || found.length > 1) {
    const files = mainFilesIn(await sourcesOf(process.pid, injector));
    const dependencies = await dependenciesOf(process.pid, injector);
    if (main === BARE) found = await byFiles(files, dependencies, workspace);
    const fit = (checkout: Checkout): number => {
      const goMod = readText(joined(checkout.module, 'go.mod')) ?? '';
      return (
        Number(exists(checkout.main)) +
        files.filter((name) => isFile(joined(checkout.main, name))).length +
        dependencies.filter((dependency) => goMod.includes(dependency)).length
      );
    };
    found = found
      .map((checkout) => ({ checkout, fit: fit(checkout) }))
      .sort((a, b) => b.fit - a.fit)
      .map(({ checkout }) => checkout);
  }
  return found.map((checkout) => ({ ...checkout, work: nearest(checkout.module, 'go.work') }));
}

/** What a workspace with no checkout of a program lacks, for a message. */
export function sourceOf(process: Process): string {
  const module = buildOf(process)?.module;
  return module && module !== BARE ? `its module, ${module}` : 'its source';
}
