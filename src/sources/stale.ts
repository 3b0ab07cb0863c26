import { diffArrays } from 'diff';
import { linesOf } from '../base/text.js';

const meaningful = (text: string): string[] => linesOf(text).map((line) => line.trimEnd());

export const sameText = (a: string, b: string): boolean => a.trimEnd() === b.trimEnd();

/** The share of lines that two texts have in common, from 0 to 1. */
export function similarity(a: string, b: string): number {
  const [left, right] = [new Set(meaningful(a).filter(Boolean)), new Set(meaningful(b).filter(Boolean))];
  return [...left].filter((line) => right.has(line)).length / Math.max(1, left.size, right.size);
}

/**
 * Where a line of one version of a file is in another, if that is certain: it is unchanged, and
 * either its text is unique in both or a neighbour that is unique is unchanged with it.
 */
export function matchingLine(from: string, line: number, to: string): number | undefined {
  const [before, after] = [meaningful(from), meaningful(to)];
  const unique = (text: string): boolean =>
    text.trim() !== '' && [before, after].every((lines) => lines.indexOf(text) === lines.lastIndexOf(text));
  let [left, right] = [0, 0];
  for (const { added, removed, value } of diffArrays(before, after, { maxEditLength: 2000 }) ?? []) {
    if (!added && line <= left + value.length) {
      return !removed && value.some(unique) ? right + line - left : undefined;
    }
    if (!added) left += value.length;
    if (!removed) right += value.length;
  }
  return undefined;
}
