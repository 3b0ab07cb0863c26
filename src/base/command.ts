import { execFile } from 'node:child_process';
import type { Environment } from './settings.js';
import { clip } from './text.js';

/** Runs a program on this machine, with no shell. Its error carries the end of what it printed. */
export function runCommand(
  program: string,
  args: string[],
  options: { cwd?: string; env?: Environment; signal?: AbortSignal },
): Promise<string> {
  return new Promise((resolve, reject) => {
    const env = { ...process.env, ...options.env };
    execFile(program, args, { ...options, env, maxBuffer: 16 << 20, windowsHide: true }, (error, stdout, stderr) => {
      if (!error) resolve(stdout);
      else reject(new Error(error.code === 'ENOENT' ? 'not installed' : lastLines(stderr) || error.message));
    });
  });
}

export const lastLines = (output: string): string => clip(output.trim().split('\n').slice(-3).join(' '), 500);
