// Makes debug information again from the user's checkout.
import { join, posix } from 'node:path';
import PQueue from 'p-queue';
import { sha256 } from '../../../base/bytes.js';
import { messageOf, problem, type Problem } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import { buildOf, sourcesOf } from '../binary.js';
import { checkoutsOf, sourceOf, type Checkout } from '../checkout.js';
import { whyNotRelinked } from '../shipped.js';
import { compareCommits } from './commit.js';
import { filesOf, type ListedFile } from './files.js';
import { imageFor, makeHere, makeInImage, type Job, type Outcome } from './relinker.js';
import { said, type Found, type Search } from './search.js';

const MOST_CHECKOUTS = 3;
const REMEMBERED = 100;
const PROGRESS_MS = 15_000;
/** A failure that a network or an installed Go could end is only kept from the replicas that start together. */
const PASSING_MS = 5000;

const UNSTRIPPED = 'Attach with --debug-file, or build without `-s` and `-w` in -ldflags and don’t strip the binary.';

/** One build already takes every core. */
const builds = new PQueue({ concurrency: 1 });
/** By the binary and the state of the checkout's files. */
const failures = new Map<string, { problem: Problem; until: number }>();

interface Attempt {
  way: string;
  outcome: Pick<Outcome, 'kind' | 'reasons'> & Partial<Outcome>;
}

/** With this machine's Go, and then in the image if that could turn out otherwise. */
async function build(job: Job, files: ListedFile[], { process, entry: { toolchain } }: Search): Promise<Attempt[]> {
  const attempt = async (way: string, make: () => Promise<Outcome>): Promise<Attempt> => {
    const doing = printable(`Making debug information for ${posix.basename(process.exe)} with ${way}`);
    const began = Date.now();
    toolchain.progress(doing);
    const ticker = setInterval(
      () => toolchain.progress(`${doing} (${Math.round((Date.now() - began) / 1000)} s)`),
      PROGRESS_MS,
    );
    const outcome = await make()
      .catch((error: unknown) => ({ kind: 'unavailable' as const, reasons: [messageOf(error)] }))
      .finally(() => clearInterval(ticker));
    return { way, outcome };
  };
  const here = await attempt('this machine’s Go', () => makeHere(job, toolchain));
  const { kind, built } = here.outcome;
  const image = imageFor(buildOf(process)?.version ?? '', built?.imageSuffix);
  const couldHelp = kind === 'unavailable' || (built?.cgo && (kind === 'failed' || kind === 'differs'));
  if (!couldHelp || !image) return [here];
  return [here, await attempt(`the ${image} image`, () => makeInImage(job, image, files, toolchain))];
}

async function explain(attempts: Attempt[], { module }: Checkout, { process }: Search): Promise<Problem> {
  const because = (cause: string, fix: string): Problem =>
    problem('no_debug_info', `${process.exe} is stripped, and ${cause}.`, fix);
  const best = (kind: Outcome['kind']): Attempt['outcome'] | undefined =>
    attempts.findLast(({ outcome }) => outcome.kind === kind)?.outcome;
  const [impossible, differs, failed] = [best('impossible'), best('differs'), best('failed')];
  if (impossible) return because(`its debug information can't be made again: ${said(impossible.reasons)}`, UNSTRIPPED);
  if (differs?.built) {
    const { reasons, fix } = await compareCommits(module, differs.built);
    const cgo = differs.built.cgo ? ['it uses cgo, so the C compiler and libraries must be the same too'] : [];
    return because(`${module} is not what it was built from: ${said([...reasons, ...differs.reasons, ...cgo])}`, fix);
  }
  const ways = attempts.map(({ way, outcome }) => `With ${way}: ${said(outcome.reasons)}`).join('. ');
  const version = printable(buildOf(process)?.version ?? '');
  return failed
    ? because(
        `${module} does not build. ${ways}`,
        'Make `go build` work there, then attach again; or attach with --debug-file.',
      )
    : because(
        `${version} is needed to make its debug information. ${ways}`,
        `Install ${version}, or let Docker pull its image; or attach with --debug-file.`,
      );
}

async function fromOne(checkout: Checkout, search: Search): Promise<Found> {
  const { process, entry, binary, store, folder } = search;
  const files = await filesOf(checkout);
  const state = sha256(JSON.stringify([binary, checkout, files]));
  // One that was made before the checkout changed would be right, but the source that is shown with it might not.
  const stored = await store.find(state);
  if (stored) return stored;
  const known = failures.get(state);
  if (known && known.until > Date.now()) return { missing: known.problem };

  await search.program();
  const job = { folder, checkout, sources: await sourcesOf(process.pid, entry.injector) };
  const attempts = await builds.add(() => build(job, files, search));
  const last = attempts.at(-1)?.outcome;
  if (last?.dwarfBytes && !last.kind)
    return store.keep(state, join(folder, 'debug'), {
      dwarfBytes: last.dwarfBytes,
      origin: `made from ${checkout.module}`,
    });

  const missing = await explain(attempts, checkout, search);
  const isFinal = last?.kind === 'differs' || last?.kind === 'impossible';
  if (failures.size >= REMEMBERED) failures.clear();
  failures.set(state, { problem: missing, until: isFinal ? Infinity : Date.now() + PASSING_MS });
  return { missing };
}

export async function fromCheckout(search: Search): Promise<Found> {
  const { process, entry } = search;
  const never = whyNotRelinked(process);
  if (never) return { missing: problem('no_debug_info', `${process.exe} is stripped, and ${never}.`, UNSTRIPPED) };
  let first: Found | undefined;
  for (const checkout of (await checkoutsOf(process, entry)).slice(0, MOST_CHECKOUTS)) {
    const found = await fromOne(checkout, search);
    if (!found.missing) return found;
    first ??= found;
  }
  const message = `${process.exe} is stripped, and ${entry.workspace.spelled} lacks ${sourceOf(process)}.`;
  return first ?? { missing: problem('no_debug_info', message) };
}
