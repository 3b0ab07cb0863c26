import type { Failure } from '../runtime.js';

const PANIC = /(?:panic serving \S+ |\bpanic: |fatal error: )(.+)/;
const PLACE = /^\s*(\S.*\.go):(\d+)(?: \+0x[\da-f]+)?/;

/** Panics, also those that net/http recovered, each with the stack of the goroutine that panicked. */
export function failures(lines: string[]): Failure[] {
  const found: Failure[] = [];
  let current: Failure | undefined;
  lines.forEach((text, line) => {
    const [, message] = PANIC.exec(text) ?? [];
    const [, path, number] = PLACE.exec(text) ?? [];
    if (message) found.push((current = { line, summary: `panic: ${message}`, frames: [] }));
    else if (current?.frames.length && /^(?:goroutine \d|created by )/.test(text)) current = undefined;
    else if (current && path) {
      const name = lines[line - 1]?.trim().replace(/\([^()]*\)$/, '') ?? '';
      // What stands above the call to panic is the handler that recovered it.
      if (name === 'panic') current.frames = [];
      else current.frames.push({ path, line: Number(number), name });
    }
  });
  return found.filter(({ frames }) => frames.length > 0);
}
