import { z } from 'zod';
import { toProblem } from '../base/errors.js';
import { redact } from '../base/redact.js';
import { clip, count, lines, oneLine, printable, table } from '../base/text.js';
import { ignore, unlessAborted } from '../base/waiting.js';
import { classify, type Classified } from '../fleet/workers.js';
import type { Process } from '../injector/messages.js';
import type { Host } from '../platforms/platform.js';
import { fitting } from './format.js';
import { qualified } from './select.js';
import { name, tool, type Call } from './tool.js';

const LOOKED_INTO = 30;
const PROCESSES_SHOWN = 200;
const ROWS_SHOWN = 12;

const tooMany = (processes: number): string | undefined =>
  processes > PROCESSES_SHOWN
    ? `Only ${PROCESSES_SHOWN} of its ${processes} processes are listed; \`docker top\` has all.`
    : undefined;

export const commandLine = ({ command }: Process): string =>
  printable(
    oneLine(
      redact(clip(command.join(' '), 300)).replace(/(--?[\w-]*(?:password|token|secret)[\w-]*) \S+/gi, '$1 <redacted>'),
    ),
  );

export const processesOf = (host: Host, { fleet }: Call): Promise<Classified[]> =>
  fleet.sites.lookInside(host, ({ injector }) => classify(injector.processes));

/** With what is to be said of each stripped program. */
const describedIn = (host: Host, { fleet, caller }: Call): Promise<(Classified & { stripped?: string })[]> =>
  fleet.sites.lookInside(host, ({ injector }) => {
    const look = { injector, workspace: fleet.workspace(caller.workspace) };
    return Promise.all(
      classify(injector.processes).map(async (one) => {
        const finding =
          one.role === 'worker' ? await one.runtime?.stripped?.(one.process, look).catch(ignore) : undefined;
        return { ...one, stripped: finding?.detail };
      }),
    );
  });

export const listTargets = tool({
  name: 'list_targets',
  description:
    'Lists running containers and their processes, with runtime, role and whether each can be debugged. Use it to find what to attach to.',
  input: z.strictObject({ hint: name.optional().describe('Part of a service, container or image name') }),
  hints: { readOnly: true },
  commands: [{ usage: 'ps [hint]', summary: 'List containers and their processes', examples: ['ps', 'ps api'] }],

  async run({ hint = '' }, call) {
    const { origin, hosts } = await call.fleet.platforms.list(hint, call.caller.env);
    const signal = call.within(600);
    const described = hosts.slice(0, LOOKED_INTO).map(async (host) => {
      const { service, project, image } = host.container.listed;
      const found = await unlessAborted(describedIn(host, call), signal).catch((error: unknown) => toProblem(error));
      const processes = (Array.isArray(found) ? found.slice(0, PROCESSES_SHOWN) : []).map(
        ({ process, runtime, role, label, stripped }) => {
          const refusal = runtime?.refusal(process, false);
          const attached = call.fleet.sessions.some(
            ({ identity }) => identity.container?.key === host.place.key && identity.pid === process.pid,
          );
          const readiness = attached
            ? 'attached'
            : refusal
              ? `${refusal.message} ${call.worded(refusal.fix)}`
              : runtime && role === 'worker'
                ? (stripped ?? 'ready')
                : '';
          const version = runtime?.versionOf(process) ?? null;
          return {
            pid: process.pid,
            runtime: runtime?.name ?? null,
            version,
            role,
            label: printable(label),
            readiness: printable(readiness),
            command: commandLine(process),
          };
        },
      );
      const note = Array.isArray(found)
        ? tooMany(found.length)
        : found
          ? `${found.message} ${call.worded(found.fix)}`
          : 'Still being looked into; ask again.';
      return { name: qualified(host.place.name, host.place.origin, call), service, project, image, processes, note };
    });
    return {
      engine: origin.name,
      containers: await Promise.all(described),
      more: Math.max(0, hosts.length - LOOKED_INTO),
      hint,
    };
  },

  render({ containers, more, hint, engine }) {
    if (!containers.length)
      return hint ? `No running container fits "${hint}".` : `No container is running on ${engine}.`;
    const blocks = containers.map(({ name: container, service, project, image, processes, note }) => {
      const alike = (a: (typeof processes)[number], b: typeof a): boolean =>
        a.role === b.role && a.command === b.command && a.readiness === b.readiness;
      const rows = processes
        .filter((process, index) => processes.findIndex((other) => alike(other, process)) === index)
        .map((process) => {
          const pids = processes.filter((other) => alike(other, process)).map(({ pid }) => pid);
          return [
            pids.length > 4 && containers.length > 1 ? `${pids[0]} +${pids.length - 1}` : pids.join(','),
            process.version ?? '-',
            process.role,
            clip(process.command, 60),
            process.readiness,
          ];
        });
      // One that was asked for by itself is listed whole.
      const most = containers.length === 1 ? PROCESSES_SHOWN : ROWS_SHOWN;
      const title = [container, service && `service ${service}`, project && `project ${project}`, `image ${image}`]
        .filter(Boolean)
        .join('  ');
      return lines(
        printable(title),
        table(rows.slice(0, most)).map((row) => `  ${row}`),
        rows.length > most && `  and ${rows.length - most} more; give this container as the hint to see them`,
        note && `  ${note}`,
      );
    });
    const shown = fitting(blocks);
    const left = more + blocks.length - shown.length;
    return lines(shown, left > 0 && `${count(left, 'more container')}; give a hint to narrow them down.`);
  },
});
