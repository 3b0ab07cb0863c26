import { posix } from 'node:path';
import { linesOf } from '../../base/text.js';
import type { Runtime } from '../../runtimes/runtime.js';
import { readText } from '../../sources/disk.js';
import { resolveAnchor } from '../../sources/location.js';
import { below, sharedTail } from '../../sources/paths.js';
import type { Sources } from '../../sources/sources.js';

const FILES_READ = 3000;

interface Found {
  file: string;
  line: number;
  name: string;
}

/** The function in this file, or, for a name such as `views.checkout`, in the nearest file that has it. */
function definitionOf(reference: string, from: string, files: string[], runtime: Runtime): Found | undefined {
  const names = reference.split('.');
  const nearness = (file: string): number =>
    (file === from ? 100 : 0) +
    (names.includes(posix.parse(file).name) ? 50 : 0) +
    sharedTail(posix.dirname(file), posix.dirname(from));
  for (const file of files.toSorted((a, b) => nearness(b) - nearness(a)).slice(0, 50)) {
    const text = readText(file) ?? '';
    const match = runtime.syntax
      .functions(linesOf(text))
      .find(({ name }) => `.${reference}`.endsWith(`.${name}`) || name.endsWith(`.${reference}`));
    if (match)
      return {
        file,
        name: match.name,
        line: resolveAnchor({ line: match.header + 1 }, text, runtime.syntax, file).line,
      };
  }
  return undefined;
}

/** The workspace's best handlers for a request or a task, preferring those that this container really has. */
export async function findHandlers(
  runtime: Runtime,
  sources: Sources,
  wanted: Parameters<NonNullable<Runtime['handlers']>>[1],
): Promise<Found[]> {
  const mapped = (file: string): number =>
    Number(sources.mappings.some(({ local }) => below(local, file) !== undefined));
  const files = [...(await sources.workspace.index()).values()]
    .flat()
    .filter((file) => runtime.files.test(file))
    .sort((a, b) => mapped(b) - mapped(a))
    .slice(0, FILES_READ);
  const candidates = files
    .flatMap((file) =>
      (runtime.handlers?.(readText(file) ?? '', wanted) ?? []).map((handler) => ({ ...handler, file })),
    )
    .sort((a, b) => b.fit - a.fit)
    .slice(0, 6);

  const present = [];
  for (const candidate of candidates) if ((await sources.find(candidate.file, true)).remote) present.push(candidate);
  const pool = present.length ? present : candidates;
  return pool
    .filter(({ fit }) => fit === pool[0]?.fit)
    .flatMap((handler) => definitionOf(handler.function, handler.file, files, runtime) ?? []);
}
