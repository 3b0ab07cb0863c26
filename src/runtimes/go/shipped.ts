// What can be said of a program as it was shipped, with nothing built.
import { ok, warn, type Finding } from '../../base/finding.js';
import type { Process } from '../../injector/messages.js';
import { below } from '../../sources/paths.js';
import type { Look } from '../runtime.js';
import { buildOf, minorOf } from './binary.js';
import { checkoutsOf, sourceOf } from './checkout.js';

/** A program that was built for debugging is taken to be the user's own, unless it is old or only observed. */
export async function lacksSource(process: Process, look: Look, observe: boolean): Promise<string | undefined> {
  const build = buildOf(process);
  if (build?.dwarf && !build.edited && minorOf(process) >= 22 && !observe) return undefined;
  return (await checkoutsOf(process, look)).length ? undefined : sourceOf(process);
}

/** Why no checkout would do, if none would. */
export function whyNotRelinked(process: Process): string | undefined {
  if (minorOf(process) < 18) return 'Go before 1.18 does not record how a program was built';
  return buildOf(process)?.edited ? 'its file was edited or packed after it was linked' : undefined;
}

export async function stripped(process: Process, look: Look): Promise<Finding | undefined> {
  const build = buildOf(process);
  if (!build || build.dwarf) return undefined;
  const never = whyNotRelinked(process);
  const [checkout] = never ? [] : await checkoutsOf(process, look);
  const sources = [
    build.debugLink && `taken from ${build.debugLink.name} if that is found`,
    checkout && `made from ${below(look.workspace.root, checkout.module) || 'the workspace'} if that matches`,
  ].filter(Boolean);
  if (sources.length) return ok('debug info', `stripped; debug information will be ${sources.join(', or else ')}`);
  return warn(
    'debug info',
    `stripped, and ${never ?? `the workspace lacks ${sourceOf(process)}`}: only stacks and hit counts`,
    never ? 'For values, attach with --debug-file.' : 'For values, attach with --workspace or --debug-file.',
  );
}
