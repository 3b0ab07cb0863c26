import { posix } from 'node:path';
import { z } from 'zod';
import { DockpryError } from '../base/errors.js';
import { clip, count, didYouMean, linesOf, nearest, some } from '../base/text.js';
import { isFile, real } from './disk.js';
import { below, canonical, isAbsolute, sharedTail } from './paths.js';
import type { Workspace } from './workspace.js';

export const anchorSchema = z.union([
  z.object({ line: z.number() }),
  z.object({ function: z.string() }),
  z.object({ text: z.string() }),
]);
export type Anchor = z.infer<typeof anchorSchema>;

/** What locating a breakpoint needs to know of a language. */
export interface Syntax {
  /** For each line, the line at which to stop for it, mostly where its statement starts; 0 where it holds no code that can stop. */
  statements(lines: string[]): number[];
  /** A line that ends in a brace mostly opens a block. */
  hasBraceBlocks?: boolean;
  /** Whether a statement runs when its file is loaded, and not again. */
  runsAtLoad?(statement: string): boolean;
  /** Each function, with its class or receiver before a dot, and the line after which its body begins. */
  functions(lines: string[]): { name: string; header: number }[];
}

/** Such as `net/http.serverHandler.ServeHTTP` or `main.(*server).get`. A file's name looks like one too. */
export const isFunctionName = (location: string): boolean =>
  /^(?:\(\*?[\p{L}\d_]+\)|[\p{L}\d_][\p{L}\d_.~%/-]*)\.[\p{L}_(][^\s:/\\]*$/u.test(location.replace(/\[.*\]/, ''));

export function parseLocation(location: string): { file: string; anchor: Anchor } {
  const [, file, rest] = /^(.+?\.\w+):(.+)$/s.exec(location.trim()) ?? /^(.+):([^:]+)$/s.exec(location.trim()) ?? [];
  if (!file || !rest || location.includes('\0'))
    throw new DockpryError('bad_location', `"${clip(location, 200)}" names no place in a file.`);
  const [, line] = /^(-?\d+)(?::\d+)?$/.exec(rest) ?? [];
  if (line) {
    if (Number(line) < 1) throw new DockpryError('bad_location', `There is no line ${line}: lines start at 1.`);
    return { file, anchor: { line: Number(line) } };
  }
  const quoted = /^(["'])(.+)\1$/s.exec(rest)?.[2];
  // A shell takes the quotes off, so anything that isn't a name is statement text as well.
  const isName = quoted === undefined && /^(?:\(\*?)?[\p{L}_][\p{L}\d_.]*(?:\)\.[\p{L}\d_]+)?$/u.test(rest);
  return { file, anchor: isName ? { function: rest.replace(/[(*)]/g, '') } : { text: (quoted ?? rest).trim() } };
}

export const describeAnchor = (anchor: Anchor): string =>
  'line' in anchor ? String(anchor.line) : 'function' in anchor ? anchor.function : JSON.stringify(anchor.text);

/** The local file that the user means, by its path from any of the bases or by the end of its path. */
export async function findLocalFile(file: string, workspace: Workspace, cwd: string): Promise<string | undefined> {
  const direct = [workspace.root, cwd].map((base) => canonical(file, base)).find(isFile);
  if (direct) return real(direct);
  const tail = canonical(file);
  if (isAbsolute(tail)) return undefined;
  workspace.expire();
  const matches = (await workspace.named(posix.basename(tail))).filter(
    (path) => sharedTail(path, tail) === tail.split('/').length,
  );
  if (matches.length < 2) return matches[0];
  const names = some(matches.map((path) => below(workspace.root, path) ?? path));
  throw new DockpryError('unknown_file', `${file} could be any of ${names}.`, 'Give more of its path.');
}

/** The words in the statement that starts on a line, among which are the variables that it uses. */
export function wordsOn(line: number, text: string, syntax: Syntax): string[] {
  const lines = linesOf(text).slice(line - 1, line + 19);
  const next = syntax.statements(lines).findIndex((start) => start > 1);
  const statement = lines.slice(0, next > 0 ? next : undefined).join('\n');
  return [...new Set(statement.match(/(?<![.\p{L}\d_])[\p{L}_][\p{L}\d_]*/gu))];
}

/** The line that an anchor means in a text, with a note if that is not where the user pointed. */
export function resolveAnchor(
  anchor: Anchor,
  text: string,
  syntax: Syntax,
  name: string,
): { line: number; note?: string } {
  const lines = linesOf(text);
  const starts = syntax.statements(lines);
  const statementFrom = (line: number): number => {
    const found = starts.slice(line - 1).find(Boolean);
    if (found) return found;
    throw new DockpryError(
      'bad_location',
      `${name} has no statement on or after line ${line}.`,
      'Choose an earlier line.',
    );
  };
  const only = <T>(matches: T[], label: (match: T) => string, what: string, missing: string): T => {
    const [first] = matches;
    if (first === undefined) throw new DockpryError('bad_location', `${name} has no ${what}.${missing}`);
    if (matches.length === 1) return first;
    throw new DockpryError(
      'bad_location',
      `${name} has more than one ${what}: ${some(matches.map(label))}.`,
      'Use file:line.',
    );
  };

  if ('line' in anchor) {
    if (anchor.line > lines.length) {
      const message = `${name} has only ${count(lines.length, 'line')}, so there is no line ${anchor.line}.`;
      throw new DockpryError('bad_location', message, `Choose a line from 1 to ${lines.length}.`);
    }
    const line = statementFrom(anchor.line);
    const why = line > anchor.line ? 'holds no statement to stop at' : 'continues a statement';
    return {
      line,
      note: line === anchor.line ? undefined : `Line ${anchor.line} ${why}, so it moved to line ${line}.`,
    };
  }
  if ('function' in anchor) {
    const all = syntax.functions(lines);
    const exact = all.filter((item) => item.name === anchor.function);
    const named = exact.length ? exact : all.filter((item) => item.name.endsWith(`.${anchor.function}`));
    if (named.length || !lines.some((line) => line.trim() === anchor.function)) {
      const hint = didYouMean(
        nearest(
          anchor.function,
          all.map((item) => item.name),
        ),
      );
      const match = only(named, (item) => `${item.name} (line ${item.header})`, `function ${anchor.function}`, hint);
      return { line: statementFrom(match.header + 1) };
    }
  }
  const squeeze = (source: string): string => source.replace(/\s+/g, '');
  const wanted = 'text' in anchor ? anchor.text : anchor.function;
  const code = lines
    .map((source, index) => ({ source: squeeze(source), line: index + 1 }))
    .filter(({ line }) => starts[line - 1]);
  const whole = code.filter(({ source }) => source === squeeze(wanted));
  const matches = whole.length ? whole : code.filter(({ source }) => source.includes(squeeze(wanted)));
  return {
    line: statementFrom(only(matches, ({ line }) => `line ${line}`, `statement "${clip(wanted, 80)}"`, '').line),
  };
}
