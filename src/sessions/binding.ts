import { posix } from 'node:path';
import { DockpryError, problem, toProblem, type Problem } from '../base/errors.js';
import { clip, count, didYouMean, linesOf, nearest, printable, some } from '../base/text.js';
import type { Debuggee } from '../runtimes/debuggee.js';
import { canRaise, shortPath } from '../runtimes/index.js';
import type { Runtime } from '../runtimes/runtime.js';
import { readText } from '../sources/disk.js';
import { resolveAnchor, wordsOn, type Anchor } from '../sources/location.js';
import type { Sources } from '../sources/sources.js';
import { matchingLine, sameText } from '../sources/stale.js';
import type { Breakpoint } from './breakpoint.js';
import { expressionsOf } from './log-line.js';

/** Where a breakpoint stands in one process. */
export type Binding =
  | { state: 'absent'; reason?: string }
  | { state: 'rejected'; problem: Problem }
  /** Pending is armed as well; the file just isn't loaded yet. `at` is missing for exceptions. */
  | { state: 'bound' | 'pending'; at?: Position; notes: string[] };

export interface Position {
  path: string;
  line: number;
  /** The file that the path leads to, if it is a link. */
  real?: string;
  /** The function that it is the start of, where the process has found that by name. */
  function?: string;
  /** What to know if it is the debugger that serves it. */
  debuggerNote?: string;
  /** Those of its statement. */
  words: string[];
}

const RUNS_ONCE = 'It is outside any function, so it has probably run already, when the file was loaded.';

const MISSES_INLINED =
  'Some of its calls were inlined, and the debugger misses those. A line of its body has them all.';

const MOVED =
  'The optimiser has moved this line’s code, so the debugger may miss passes of it. --capture doesn’t, or pause on a line beside it.';

const ALL_TYPES = 'It holds for every type argument.';

const NO_OWN_CODE =
  'It stops only in your own code, and so far a process has loaded nothing but installed packages. If one is yours, attach with its source as the workspace.';

/** The process that breakpoints are bound in. */
export interface BindingContext {
  runtime: Runtime;
  debuggee: Debuggee;
  sources: Sources;
  observe: boolean;
}

/** The line in the running source, which may be older or newer than the file that the user saw. */
function lineIn(
  running: string | undefined,
  anchor: Anchor,
  known: string[],
  { runtime }: BindingContext,
  name: string,
): { line: number; notes: string[] } {
  const resolve = (text: string): { line: number; notes: string[] } => {
    const { line, note } = resolveAnchor(anchor, text, runtime.syntax, name);
    return { line, notes: note ? [note] : [] };
  };
  const [seen] = known;
  const text = running ?? known.at(-1);
  if (text === undefined) {
    if ('line' in anchor) return { line: anchor.line, notes: [] };
    throw new DockpryError(
      'bad_location',
      `There is no source of ${name} to search, here or in the container.`,
      'Use file:line.',
    );
  }
  if (seen === undefined || sameText(seen, text)) return resolve(text);

  const stale = !known.some((version) => sameText(version, text));
  const differs = `${name} differs from the file that is running, so the image is stale.`;
  if (!('line' in anchor)) return { line: resolve(text).line, notes: stale ? [differs] : [] };
  const wanted = resolve(seen);
  const line = matchingLine(seen, wanted.line, text);
  if (line === undefined && !stale) return resolve(text);
  if (line === undefined) {
    const fix =
      'Rebuild the container, or break by function or statement text, or by the container’s own path and line.';
    throw new DockpryError('breakpoint_rejected', `${differs} Line ${wanted.line} has no certain match there.`, fix);
  }
  const moved = line === wanted.line ? '' : ` Line ${wanted.line} is line ${line} there.`;
  return { line, notes: [...wanted.notes, ...(stale ? [differs + moved] : [])] };
}

/** Classes are matched by name as they are raised, so one that is defined later works too. */
async function onRaising(type: string, { runtime, debuggee, sources }: BindingContext): Promise<Binding> {
  if (!canRaise(runtime, type)) return { state: 'absent' };
  if (debuggee.setOwnFiles) {
    await sources.refresh();
    await debuggee.setOwnFiles(sources.installedOwnFiles);
    if (sources.loadedFiles.every((path) => sources.isLibrary(path))) return { state: 'bound', notes: [NO_OWN_CODE] };
  }
  const [name = type, known] = [type.split('.').at(-1), await debuggee.exceptionNames?.()];
  if (!known || known.includes(name)) return { state: 'bound', notes: [] };
  return { state: 'bound', notes: [`A process has no class ${name} so far.${didYouMean(nearest(name, known, 1))}`] };
}

/** One breakpoint's lookup must not hold up the others. */
function reject(error: unknown): never {
  const { message, fix } = toProblem(error);
  throw new DockpryError('breakpoint_rejected', `The function could not be looked up: ${message}`, fix);
}

/** Where a function begins, as the process itself knows it. Undefined if it has none of that name, or can't tell. */
async function atFunction(name: string, { debuggee }: BindingContext, path?: string): Promise<Binding | undefined> {
  const [first, ...others] = (await debuggee.findFunction?.(name, path).catch(reject)) ?? [];
  if (first && others.length) {
    const names = [first, ...others].map((one) => printable(clip(one.name, 200)));
    throw new DockpryError('bad_location', `${name} could be any of ${some(names)}.`, 'Give one of them in full.');
  }
  return (
    first && {
      state: 'bound',
      at: {
        path: first.path,
        line: first.line,
        function: first.name,
        debuggerNote: first.isAlsoInlined ? MISSES_INLINED : undefined,
        words: [],
      },
      notes: name.includes('[') ? [ALL_TYPES] : [],
    }
  );
}

async function locate(breakpoint: Breakpoint, context: BindingContext): Promise<Binding> {
  const { runtime, sources } = context;
  const { place, snapshot } = breakpoint;
  if ('raised' in place) return onRaising(place.raised, context);
  if ('function' in place) return (await atFunction(place.function, context)) ?? { state: 'absent' };
  if (posix.extname(place.file) && !runtime.layout.files.test(place.file)) return { state: 'absent' };

  const found = await sources.find(place.file, place.isLocal);
  if (found.remote === undefined) {
    const compiled = sources.compiledFrom(place.file);
    if (compiled !== undefined) {
      const message = `That module runs compiled, as ${printable(posix.basename(compiled))}, so its lines never run.`;
      throw new DockpryError('breakpoint_rejected', message, 'Break in the code that calls it.');
    }
    const options = found.tie?.locals.map((path) => shortPath(path, sources.workspace.root)) ?? [];
    const fix = place.isLocal ? `Attach with --map FOLDER=${found.tie?.remote}.` : 'Give more of its path.';
    return { state: 'absent', reason: found.tie && `${some(options)} fit ${found.tie.remote} equally well. ${fix}` };
  }
  const known = place.isLocal ? [snapshot, readText(place.file)].filter((text) => text !== undefined) : [];
  const name = shortPath(place.file, sources.workspace.root);
  const version = await sources.versions.read(found.remote);
  const isSourceUnsure = version.text === undefined || context.debuggee.noDebugInfo;
  const named =
    isSourceUnsure && 'function' in place.anchor && (await atFunction(place.anchor.function, context, found.remote));
  if (named) return named;
  const saved = lineIn(version.text, place.anchor, known, context, name);
  const line = version.runningLine(saved.line);
  const edited = version.edited ? version.caveat(name) : undefined;
  if (line === undefined) {
    const message = `${edited} Line ${saved.line} has no certain match there.`;
    throw new DockpryError('breakpoint_rejected', message, 'Restart the process, or undo the edit.');
  }
  const once = found.loaded && runtime.syntax.runsAtLoad?.(linesOf(version.text ?? '')[saved.line - 1] ?? '');
  const reach = await context.debuggee.reach?.(found.remote, line);
  if (reach?.problem) throw new DockpryError('breakpoint_rejected', printable(clip(reach.problem, 500)), reach.fix);
  const isUnsure =
    breakpoint.action === 'pause' && (await context.debuggee.isSureToStop?.(found.remote, line)) === false;
  const entry =
    isUnsure && 'function' in place.anchor && (await atFunction(place.anchor.function, context, found.remote));
  if (entry) return entry;
  const at = {
    debuggerNote: isUnsure ? MOVED : undefined,
    path: found.remote,
    line: reach?.line ?? line,
    real: reach?.real,
    words: wordsOn(saved.line, version.text ?? '', runtime.syntax),
  };
  const moved =
    at.line === line
      ? []
      : `The statement's code begins ${count(at.line - line, 'line')} further down, so it moved there.`;
  const notes = [...saved.notes, moved, edited ?? [], once ? RUNS_ONCE : [], reach?.note ?? []].flat();
  const loaded = found.loaded || (at.real !== undefined && at.real !== at.path && (await sources.isLoaded(at.real)));
  return { state: loaded ? 'bound' : 'pending', at, notes };
}

const ON_RAISING =
  'Record the function with --failing, break on a line with --capture or --log, or attach without --observe.';

const cannotPause = ({ observe, runtime, debuggee }: BindingContext, isOnRaising: boolean): Problem =>
  observe
    ? problem('observe_only', 'Nothing may pause or trace in observe mode.', isOnRaising ? ON_RAISING : undefined)
    : (debuggee.noDebugInfo ??
      problem('breakpoint_rejected', `This ${runtime.title} process can't be paused.`, 'Add --capture or --log.'));

/** Finds the breakpoint's place in this process and checks its expressions. Nothing is armed yet. */
export async function bind(breakpoint: Breakpoint, context: BindingContext): Promise<Binding> {
  try {
    const binding = await locate(breakpoint, context);
    if (binding.state === 'absent') return binding;
    if (!context.debuggee.debugger && (breakpoint.action === 'pause' || 'raised' in breakpoint.place))
      return { state: 'rejected', problem: cannotPause(context, 'raised' in breakpoint.place) };
    if (breakpoint.record && !context.debuggee.probes?.canRecord) {
      const message = `Calls can't be recorded in this ${context.runtime.title} process.`;
      const fix = context.debuggee.probes
        ? 'Use --capture.'
        : 'Use --capture, or for a debugger on a port, attach to its container.';
      return { state: 'rejected', problem: problem('breakpoint_rejected', message, fix) };
    }
    if (breakpoint.record) await context.debuggee.setOwnFiles?.(context.sources.installedOwnFiles);
    for (const expression of [breakpoint.condition ?? [], expressionsOf(breakpoint, context.runtime)].flat()) {
      const cause = await context.debuggee.check?.(expression, context.observe);
      if (cause) return { state: 'rejected', problem: problem('bad_expression', `${expression}: ${cause}.`) };
    }
    return binding;
  } catch (error) {
    if (error instanceof DockpryError && ['bad_location', 'breakpoint_rejected'].includes(error.code)) {
      return { state: 'rejected', problem: toProblem(error) };
    }
    throw error;
  }
}
