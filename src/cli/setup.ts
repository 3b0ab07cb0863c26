import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { DockpryError, messageOf, toProblem, type Problem } from '../base/errors.js';
import { failed, type Outcome } from '../base/protocol.js';
import { readSettings } from '../base/settings.js';
import { didYouMean, lines, nearest, table } from '../base/text.js';
import { injectorBinary } from '../injector/binary.js';
import type { Process } from '../injector/messages.js';
import { Platforms } from '../platforms/index.js';
import type { Host } from '../platforms/platform.js';
import { runtimeOf, runtimes } from '../runtimes/index.js';
import { architectureFor, type Architecture, type Artifact } from '../toolchain/artifact.js';
import { toolchainFor, type Toolchain } from '../toolchain/toolchain.js';
import { withProgress } from './output.js';

export interface SetupOptions {
  all?: boolean;
  use?: string;
  arch?: Architecture;
  force?: boolean;
  dryRun?: boolean;
  paths?: boolean;
  from?: string;
}

const ACTIONS = ['install', 'list', 'check', 'remove'] as const;
type Action = (typeof ACTIONS)[number];
const kinds = runtimes.flatMap((runtime) => runtime.debugger ?? []);

export const everything = (architecture: Architecture): Artifact[] => [
  injectorBinary(architecture),
  ...kinds.flatMap((kind) => kind.versions.map((version) => kind.artifact(version, architecture))),
  ...runtimes.flatMap(({ prober }) => prober?.(architecture) ?? []),
];

async function processesIn(host: Host): Promise<Process[]> {
  try {
    const { injector } = await host.enter('look');
    const { processes } = injector;
    await injector.close();
    return processes;
  } catch (error) {
    process.stderr.write(`Passing over ${host.place.name}: ${messageOf(error)}\n`);
    return [];
  }
}

/** The debuggers that the running containers call for. */
async function neededNow(architecture: Architecture, toolchain: Toolchain): Promise<Artifact[]> {
  const needed: Artifact[] = [];
  for (const host of (await new Platforms(toolchain).list('', process.env)).hosts) {
    for (const process of await processesIn(host)) {
      const { debugger: kind, prober } = runtimeOf(process) ?? {};
      if (prober) needed.push(prober(architecture));
      const version = kind?.versionFor(process);
      if (kind && version) needed.push(kind.artifact(version, architecture));
    }
  }
  return needed;
}

async function choose(
  action: Action,
  names: string[],
  options: SetupOptions,
  toolchain: Toolchain,
): Promise<Artifact[]> {
  const engine = await toolchain.engine().catch((error: unknown) => {
    const wouldLook = action === 'install' && !names.length && !options.all;
    if (wouldLook) process.stderr.write(`Going on without looking at containers: ${messageOf(error)}\n`);
    return undefined;
  });
  const architecture = options.arch ?? architectureFor(engine);
  const all = everything(architecture);
  const known = [...new Set(all.map(({ name }) => name))];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown)
    throw new DockpryError(
      'bad_arguments',
      `There is no "${unknown}" to set up.${didYouMean(nearest(unknown, [...known, ...ACTIONS], 1))}`,
      `Name one of ${known.join(', ')}.`,
    );

  const named = all.filter(({ name }) => !names.length || names.includes(name));
  if (options.use !== undefined) {
    const picked = named.filter(({ version }) => version === options.use?.replace(/^v/, ''));
    const pinned = named
      .filter(({ name }) => kinds.some((kind) => kind.name === name))
      .map(({ name, version }) => `${name} ${version}`);
    if (picked.length) return picked;
    throw new DockpryError(
      'bad_arguments',
      `No checksum is pinned for version ${options.use}.`,
      `Choose from ${pinned.join(', ')}.`,
    );
  }
  if (action === 'remove' && !names.length && !options.all)
    throw new DockpryError('bad_arguments', 'Say what to remove.', 'Name a debugger, or give --all.');
  if (options.all || action !== 'install') return named;
  const newest = named.filter((artifact, index) => named.findIndex(({ name }) => name === artifact.name) === index);
  // Looking inside containers takes the injector, which a dry run may not build.
  const mayLook =
    engine && !names.length && (!options.dryRun || (await toolchain.cache.find(injectorBinary(architecture))));
  const needed = mayLook ? await neededNow(architecture, toolchain) : [];
  return needed.length
    ? all.filter(({ name, file }) => name === 'injector' || needed.some((one) => one.file === file))
    : newest;
}

async function apply(
  action: Action,
  artifact: Artifact,
  { force, dryRun }: SetupOptions,
  toolchain: Toolchain,
): Promise<string> {
  const { cache } = toolchain;
  const found = await cache.find(artifact);
  const cached = existsSync(cache.pathOf(artifact));
  if (action === 'remove') {
    if (cached && !dryRun) await cache.remove(artifact);
    return cached ? (dryRun ? 'would be removed' : 'removed') : found ? 'part of the package' : 'not installed';
  }
  if (action === 'install' && (force || !found)) {
    if (!dryRun) await cache.get(artifact, toolchain, force);
    return dryRun ? 'would be installed' : 'installed';
  }
  if (!found && cached && action === 'check')
    throw new DockpryError(
      'debugger_unavailable',
      `${artifact.file} is damaged.`,
      'Run `dockpry setup --all` to replace it.',
    );
  if (!found) return cached ? 'damaged' : 'not installed';
  const kind = action === 'check' ? kinds.find(({ name }) => name === artifact.name) : undefined;
  return kind && process.platform === 'linux' ? kind.check(artifact.version, toolchain) : 'ready';
}

export function setup(words: string[], options: SetupOptions): Promise<Outcome> {
  const action = ACTIONS.find((known) => known === words[0]) ?? (options.paths ? 'list' : 'install');
  const from = options.from === undefined ? undefined : resolve(options.from);
  if (from !== undefined && !existsSync(from))
    throw new DockpryError('bad_arguments', `${from} does not exist.`, 'Give the folder that holds the files.');

  return withProgress(async (progress) => {
    const toolchain = toolchainFor(readSettings(process.env), progress, from);
    const problems: Problem[] = [];
    const debuggers = [];
    for (const artifact of await choose(
      action,
      words.filter((word) => word !== action),
      options,
      toolchain,
    )) {
      const state = await apply(action, artifact, options, toolchain).catch((error: unknown) => {
        problems.push(toProblem(error));
        return 'failed';
      });
      const path = (await toolchain.cache.find(artifact))?.path ?? toolchain.cache.pathOf(artifact);
      debuggers.push({ name: artifact.name, version: artifact.version, state, path });
    }
    const rows = table(
      debuggers.map(({ name, version, state, path }) => [name, version, state, options.paths ? path : '']),
    );
    const text = lines(options.paths && `Cache: ${toolchain.cache.folder}`, rows);
    const fields = { cache: toolchain.cache.folder, debuggers };
    const failure =
      problems[0] && failed({ ...problems[0], message: problems.map(({ message }) => message).join(' ') }, fields);
    return failure ? { ...failure, text: lines(text, failure.text) } : { result: { ok: true, ...fields }, text };
  });
}
