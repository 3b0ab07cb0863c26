// Runs containers/relink, on this machine or in the official image.
import { createReadStream } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { pack } from 'tar-stream';
import { z } from 'zod';
import { runCommand } from '../../../base/command.js';
import { deadline } from '../../../base/waiting.js';
import { onDisk } from '../../../sources/disk.js';
import { architectureFor, hostArchitecture, type Artifact } from '../../../toolchain/artifact.js';
import { runInImage } from '../../../toolchain/in-image.js';
import { follow, goBuild } from '../../../toolchain/recipe.js';
import { readShipped } from '../../../toolchain/shipped-files.js';
import type { Toolchain } from '../../../toolchain/toolchain.js';
import type { GoSources } from '../binary.js';
import type { Checkout } from '../checkout.js';
import { MAX_PROGRAM_BYTES } from './download.js';
import type { ListedFile } from './files.js';

const SECONDS = 1800;
const FOLDER = '/dockpry';
const MAX_CHECKOUT_BYTES = 2 ** 31;
/** Go's module and build caches, so that only the first build in an image is slow. */
const CACHE_VOLUME = 'dockpry-go-cache';

const outcomeSchema = z.object({
  /** None means that the debug information is proved. containers/relink/main.go explains the others. */
  kind: z.enum(['impossible', 'unavailable', 'failed', 'differs']).optional(),
  reasons: z.array(z.string()).default([]),
  dwarfBytes: z.number(),
  built: z.object({
    revision: z.string().optional(),
    modified: z.boolean(),
    cgo: z.boolean(),
    imageSuffix: z.string(),
  }),
});
export type Outcome = z.infer<typeof outcomeSchema>;

const outcomeIn = (printed: string): Outcome =>
  outcomeSchema.parse(JSON.parse(printed.trim().split('\n').at(-1) ?? ''));

/** The folder holds the binary as `program`, and gets the result as `debug`. */
export interface Job {
  folder: string;
  checkout: Checkout;
  sources: GoSources;
}

const { files: sources, digest } = readShipped('relink', /(?<!_test)\.(go|mod)$/);

export function relinker(system: string, architecture: string): Artifact {
  const recipe = goBuild('Building the tool that makes debug information', sources, '.', architecture);
  return {
    name: 'relink',
    version: digest,
    file: `dockpry-relink-${digest}-${system}-${architecture}${system === 'windows' ? '.exe' : ''}`,
    make: (workshop) => follow({ ...recipe, env: { ...recipe.env, GOOS: system } }, workshop),
  };
}

async function runHere(args: string[], toolchain: Toolchain): Promise<Outcome> {
  const tool = relinker(process.platform === 'win32' ? 'windows' : process.platform, hostArchitecture);
  const path = await toolchain.cache.runnable(tool, toolchain);
  const options = { signal: deadline(SECONDS), killGroup: true };
  return outcomeIn(await runCommand(path, args, options));
}

/** `isLinked` means that only the checksum in .gnu_debuglink makes it the right file. */
export const checkFile = (program: string, file: string, isLinked: boolean, toolchain: Toolchain): Promise<Outcome> =>
  runHere(['check', program, file, ...(isLinked ? ['linked'] : [])], toolchain);

function describe({ checkout, sources: paths }: Job, placeOf: (path: string) => string): string {
  const { module, main, files, work } = checkout;
  const placed = { module: placeOf(module), main: placeOf(main), files, work: work && placeOf(work) };
  return JSON.stringify({ checkout: placed, sources: paths });
}

export async function makeHere(job: Job, toolchain: Toolchain): Promise<Outcome> {
  await writeFile(join(job.folder, 'job.json'), describe(job, onDisk));
  return runHere(['make', job.folder], toolchain);
}

/** Undefined for a version that no release of Go has. */
export function imageFor(version: string, suffix = ''): string | undefined {
  const release = /^go(1\.\d{1,3}(?:\.\d{1,3}|(?:rc|beta)\d{1,2})?)(?:$|[ -]X:)/.exec(version)?.[1];
  // Before 1.21 a first release had no third number, and the tag without one means the latest.
  const tag = release?.replace(/^1\.\d+$/, '$&.0');
  return tag && (process.env.DOCKPRY_GO_IMAGE || `golang:${tag}${suffix}`);
}

/** Folders keep their places relative to each other, which `replace` and go.work rely on. */
const inImage = (path: string): string => `${FOLDER}/checkout/${path.replace(/^([a-z]):/i, '$1').replace(/^\/+/, '')}`;

function archiveOf(own: Record<string, Buffer>, files: ListedFile[]): Readable {
  const archive = pack();
  const fill = async (): Promise<void> => {
    for (const [name, content] of Object.entries(own)) archive.entry({ name, mode: 0o755 }, content);
    for (const { path, size } of files)
      await pipeline(
        createReadStream(onDisk(path)),
        archive.entry({ name: inImage(path).slice(FOLDER.length + 1), size }),
      );
    archive.finalize();
  };
  fill().catch((error: unknown) => archive.destroy(error instanceof Error ? error : undefined));
  return Readable.from(archive, { objectMode: false });
}

/** The checkout is copied, which also works with an engine on another machine, and keeps it from being written to. */
export async function makeInImage(
  job: Job,
  image: string,
  files: ListedFile[],
  toolchain: Toolchain,
): Promise<Outcome> {
  if (files.reduce((sum, { size }) => sum + size, 0) > MAX_CHECKOUT_BYTES)
    throw new Error('the checkout is over 2 GB, which is too much to copy');
  const engine = await toolchain.engine();
  const own = {
    relink: await toolchain.cache.get(relinker('linux', architectureFor(engine)), toolchain),
    program: await readFile(join(job.folder, 'program')),
    'job.json': Buffer.from(describe(job, inImage)),
  };
  const passed = ['GOPROXY', 'GOPRIVATE', 'GONOSUMDB', 'GOSUMDB'].flatMap((name): [string, string][] =>
    process.env[name] ? [[name, process.env[name]]] : [],
  );
  const { printed, made } = await runInImage(
    {
      image,
      command: [`${FOLDER}/relink`, 'make', FOLDER],
      env: { GOCACHE: '/root/.cache/go-build', GOMODCACHE: '/root/.cache/go-mod', ...Object.fromEntries(passed) },
      folder: FOLDER,
      archive: () => archiveOf(own, files),
      volumes: [`${CACHE_VOLUME}:/root/.cache`],
      output: { name: 'debug', most: 2 * MAX_PROGRAM_BYTES },
      seconds: SECONDS,
    },
    engine,
  );
  const outcome = outcomeIn(printed);
  if (outcome.kind) return outcome;
  if (!made) throw new Error('the result could not be copied out');
  await writeFile(join(job.folder, 'debug'), made);
  return outcome;
}
