import { z } from 'zod';
import { redact } from '../base/redact.js';
import { matchesAny } from '../base/settings.js';
import { clip, lines, linesOf, printable } from '../base/text.js';
import { namesOf, type Container } from '../docker/container.js';
import type { Engine } from '../docker/engine.js';
import { containersOf } from '../fleet/targets.js';
import { fitting } from './format.js';
import { lookupFor, qualified, sessionsNamed } from './select.js';
import { name, tool, whole, type Call } from './tool.js';

/** Makes a container's own words fit to show. */
export const cleaner =
  (container: Container, { fleet }: Call) =>
  (text: string): string =>
    printable(matchesAny(fleet.settings.reveal, namesOf(container)) ? text : redact(text));

export async function logsOf(
  { engine, container }: { engine: Engine; container: Container },
  tail: number,
  call: Call,
): Promise<string[]> {
  const text = linesOf(await engine.logs(container, tail))
    .map((line) => clip(line, 2000))
    .join('\n');
  return text ? linesOf(cleaner(container, call)(text)) : [];
}

export async function debuggerOutput(target: string, tail: number, call: Call): Promise<string[]> {
  const names = (await sessionsNamed(target, call)).map(({ identity }) => identity.name);
  const events = [...call.fleet.history.since(0)].filter(
    ({ kind, session }) => ['output', 'process'].includes(kind) && names.includes(session ?? ''),
  );
  return events.slice(-tail).map(({ session, text }) => `${session} ${text}`);
}

export const logs = tool({
  name: 'logs',
  description: 'Returns the last lines that a target’s containers wrote, or what its debugger said.',
  input: z.strictObject({
    target: name,
    tail: whole.min(1).max(5000).default(50).describe('Lines from each container'),
    debugger: z.boolean().default(false).describe('The debugger’s own output'),
  }),
  hints: { readOnly: true },
  commands: [
    {
      usage: 'logs <target>',
      summary: 'Show container or debugger logs',
      examples: ['logs api --tail 200', 'logs api --debugger'],
    },
  ],

  async run({ target, tail, debugger: own }, call) {
    if (own) return { logs: [{ name: target, lines: await debuggerOutput(target, tail, call) }] };
    const read = (await containersOf(target, lookupFor(call))).slice(0, 20).map(async (one) => ({
      name: qualified(one.container.name, one.engine.endpoint, call),
      lines: await logsOf(one, tail, call),
    }));
    return { logs: await Promise.all(read) };
  },

  render({ logs: all }) {
    const blocks = all.map(({ name: title, lines: every }) => {
      const shown = fitting(every.map((line) => clip(line, 500)).reverse(), 12_000 / all.length).reverse();
      const cut =
        shown.length < every.length ? [`(${every.length - shown.length} earlier lines are cut; --json has them)`] : [];
      return [...(all.length > 1 ? [`── ${title}`] : []), ...cut, ...(every.length ? shown : ['(nothing)'])].join('\n');
    });
    return lines(blocks);
  },
});
