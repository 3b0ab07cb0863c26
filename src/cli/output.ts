import { isatty } from 'node:tty';
import colours from 'picocolors';
import type { Outcome } from '../base/protocol.js';

const WRONG_CALL = ['bad_arguments', 'over_limit'];

function coloured(text: string, stream: { fd: number }): string {
  // Not `isTTY`: that is undefined for a pipe, and picocolors would then decide by CI and the platform.
  const { bold, cyan, dim, green, red, yellow } = colours.createColors(
    isatty(stream.fd) && !process.env.NO_COLOR && process.env.TERM !== 'dumb',
  );
  return text
    .replace(/^Error \(\w+\):|(?<=^ {2})fail\b|\brejected(?=\.)/gm, red)
    .replace(/^Fix:|(?<=^ {2})warn\b|\bpending(?=\.)/gm, yellow)
    .replace(/(?<=^ {2})ok\b|\bbound in \d+/gm, green)
    .replace(/^ > .*|^(?:Paused|Attached to) \S+/gm, bold)
    .replace(/^(?:Locals|Changed|Watch|Stack) /gm, cyan)
    .replace(/^#\d+ [\d:.]+|<redacted>/gm, dim);
}

/** Prints an outcome and sets the exit status: 0 for success, 1 for failure, 2 for a wrong call. */
export function print({ result, text }: Outcome, json: boolean): void {
  const stream = result.ok || json ? process.stdout : process.stderr;
  stream.write(`${json ? JSON.stringify(result) : coloured(text, stream)}\n`);
  process.exitCode = result.ok ? 0 : WRONG_CALL.includes(result.error.code) ? 2 : 1;
}

/** Shows each step of long work on stderr. On a terminal that is one line, with the seconds so far. */
export async function withProgress<T>(
  work: (progress: (message: string) => void) => Promise<T>,
  first = '',
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return work((message) => stderr.write(`${message}…\n`));
  const began = Date.now();
  let current = first;
  const draw = (): unknown =>
    current &&
    stderr.write(`\r\x1b[K${`${current}… ${Math.round((Date.now() - began) / 1000)} s`.slice(0, stderr.columns - 1)}`);
  const timer = setInterval(draw, 500);
  try {
    return await work((message) => (current = message));
  } finally {
    clearInterval(timer);
    if (current) stderr.write('\r\x1b[K');
  }
}
