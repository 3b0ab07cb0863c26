import { posix } from 'node:path';
import { below, joined } from './paths.js';

export interface Mapping {
  local: string;
  remote: string;
  evidence: string;
  /** As a suggestion, it is likelier than those of its kind that follow it. */
  isRanked?: boolean;
}

export const EXPLICIT = 'explicit';

/** Explicit mappings first; then the longest prefix, so the order in which they were given doesn't matter. */
const ranked = (mappings: Mapping[], side: 'local' | 'remote'): Mapping[] =>
  mappings.toSorted(
    (a, b) => Number(b.evidence === EXPLICIT) - Number(a.evidence === EXPLICIT) || b[side].length - a[side].length,
  );

function translate(mappings: Mapping[], from: 'local' | 'remote', path: string): { path: string; by: Mapping }[] {
  return ranked(mappings, from).flatMap((by) => {
    const rest = below(by[from], path);
    return rest === undefined ? [] : [{ path: joined(from === 'local' ? by.remote : by.local, rest), by }];
  });
}

/** Go names the files of `go build -trimpath main.go` as ./main.go, so that dot is a folder that can be mapped. */
function normalised(remote: string): string {
  const normal = posix.normalize(remote);
  return remote.startsWith('./') && !normal.startsWith('..') ? `./${normal}` : normal;
}

/** What a container's path may be locally, best first. The path is normalised, so `..` can't leave a mapping. */
export const toLocal = (mappings: Mapping[], remote: string): { path: string; by: Mapping }[] =>
  remote.includes('\\') ? [] : translate(mappings, 'remote', normalised(remote));

export const toRemote = (mappings: Mapping[], local: string): string[] =>
  translate(mappings, 'local', local).map(({ path }) => path);
