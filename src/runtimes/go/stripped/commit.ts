import { runCommand } from '../../../base/command.js';
import { deadline, ignore } from '../../../base/waiting.js';
import { onDisk } from '../../../sources/disk.js';
import type { Outcome } from './relinker.js';

const SAME_SOURCE = 'Attach with --workspace set to the source that it was built from, or with --debug-file.';

/** What version control says of why a checkout doesn't match, and the fix. */
export async function compareCommits(
  folder: string,
  { revision = '', modified }: Outcome['built'],
): Promise<{ reasons: string[]; fix: string }> {
  const git = async (...args: string[]): Promise<string | undefined> => {
    const options = { cwd: onDisk(folder), env: { GIT_OPTIONAL_LOCKS: '0' }, signal: deadline(20) };
    return (await runCommand('git', ['-c', 'core.fsmonitor=false', ...args], options).catch(ignore))?.trim();
  };
  const [head, edits] = await Promise.all([git('rev-parse', 'HEAD'), git('status', '--porcelain', '--', '.')]);
  const built = /^[\da-f]{12,64}$/.test(revision) ? revision.slice(0, 12) : undefined;
  const reasons = [
    built &&
      !head?.startsWith(built) &&
      `it was built from commit ${built}${head ? `, and the checkout is at ${head.slice(0, 12)}` : ''}`,
    modified && 'it was built with uncommitted changes',
    edits && 'the checkout has uncommitted changes',
  ].filter((reason): reason is string => Boolean(reason));
  const fix =
    built && !modified && reasons.length
      ? `Check that commit out, as with \`git worktree add ../deployed ${built}\`, and attach with --workspace set to it.`
      : SAME_SOURCE;
  return { reasons, fix };
}
