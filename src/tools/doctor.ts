import { z } from 'zod';
import { runCommand } from '../base/command.js';
import { problem, toProblem } from '../base/errors.js';
import { fail, ok, warn, type Finding } from '../base/finding.js';
import { count, lines, printable, some, table } from '../base/text.js';
import { ignore, unlessAborted } from '../base/waiting.js';
import { isBroad } from '../fleet/attachment.js';
import { knock } from '../fleet/sites/dial.js';
import { megabytes, roomFor, shortageOf } from '../fleet/sites/headroom.js';
import { placeOutside, sharedLimit, sharingNote } from '../fleet/sites/outside-limit.js';
import { Strangers } from '../fleet/sites/strangers.js';
import { classify, nothingToDebug, type Classified } from '../fleet/workers.js';
import { injectorBinary } from '../injector/binary.js';
import type { Injector } from '../injector/injector.js';
import { obstacleTo } from '../injector/rights.js';
import { addressOf, isDialled } from '../platforms/address.js';
import type { Host, Started } from '../platforms/platform.js';
import { runtimes, shortPath } from '../runtimes/index.js';
import type { Cost } from '../runtimes/runtime.js';
import { joined } from '../sources/paths.js';
import { Sources } from '../sources/sources.js';
import { fitting } from './format.js';
import { name, tool, type Call } from './tool.js';

export interface Check extends Finding {
  subject: string;
}

const CONTAINERS_CHECKED = 12;

async function checkMachine(target: string, { fleet, caller }: Call): Promise<Finding[]> {
  const { findings, architecture } = await fleet.platforms.checks(target, caller.env);
  const go = await runCommand('go', ['env', 'GOVERSION'], {}).catch(ignore);
  findings.push(
    ok('builder', go ? `${go.trim()} on this machine` : 'no Go on this machine; the official image stands in'),
  );
  const wanted = [
    injectorBinary(architecture),
    ...runtimes.flatMap(({ debugger: kind }) => kind?.artifact(kind.versions[0] ?? '', architecture) ?? []),
  ];
  for (const artifact of wanted) {
    const detail = `${artifact.version} is not here yet, and is fetched on first use`;
    findings.push(
      (await fleet.toolchain.cache.find(artifact))
        ? ok(artifact.name, `${artifact.version} is ready`)
        : warn(artifact.name, detail, 'Run `dockpry setup --all` to work offline.'),
    );
  }
  return findings;
}

/** Nothing is injected, so for interpreted code the workspace's files are looked for below the working directory. */
async function checkMapping(
  { process, runtime }: Classified,
  injector: Injector,
  host: Host,
  { fleet, caller }: Call,
): Promise<Finding[]> {
  if (!runtime) return [];
  const workspace = fleet.workspace(caller.workspace);
  const files = injector.filesOf(process.pid);
  let facts = await runtime.factsInBinary?.(process, injector);
  if (!facts) {
    const local = [...(await workspace.index()).values()]
      .flat()
      .filter((file) => runtime.layout.files.test(file))
      .slice(0, 1000);
    const guesses = [
      ...new Set(
        local.flatMap((file) => [1, 2, 3].map((names) => joined(process.cwd, file.split('/').slice(-names).join('/')))),
      ),
    ];
    const digests = await files.digests(guesses);
    facts = runtime.factsOf(
      guesses.filter((_, index) => digests[index]),
      process.cwd,
    );
  }
  const known = facts;
  const hints = host.container?.sourceHints;
  const sources = new Sources({ workspace, explicit: [], hints }, () => Promise.resolve(known), files);
  await sources.refresh();
  const found = sources.mappings.map(
    ({ local, remote, evidence }) =>
      `${local === workspace.root ? '.' : shortPath(local, workspace.root)} = ${remote} (${evidence})`,
  );
  const [tie] = sources.ties;
  if (tie)
    return [
      warn('mapping', `${some(tie.locals)} fit ${tie.remote} equally well`, `Attach with --map FOLDER=${tie.remote}.`),
    ];
  return [
    found.length
      ? ok('mapping', some(found, 3))
      : warn(
          'mapping',
          `no file in ${workspace.spelled} matches so far`,
          'Run from the source’s folder, or attach with --workspace or --map.',
        ),
  ];
}

/** The injector that an attach would use. */
interface WayIn extends Started {
  /** Says that debuggers would run under the app's memory limit, and why. */
  sharing?: string;
}

const workersIn = (all: Classified[]): Classified[] => all.filter(({ runtime, role }) => runtime && role === 'worker');

async function checkRoom(
  workers: Classified[],
  { injector, sharing }: WayIn,
  host: Host,
  { fleet }: Call,
): Promise<Finding> {
  const room = await roomFor(injector, workers[0]?.process.pid ?? injector.hello.pid);
  // What the debugger of a connected session takes is already part of what is in use.
  const isConnected = ({ process }: Classified): boolean =>
    fleet.sessions.some(
      ({ identity, connected }) =>
        connected && identity.container?.key === (host.container && host.place.key) && identity.pid === process.pid,
    );
  const costOfOne = (worker: Classified): Cost => fleet.spent.costOf(worker, false, host);
  const costs = workers.filter((worker) => !isConnected(worker)).map(costOfOne);
  const shortage = shortageOf(room, costs, host.fixes);
  if (shortage) return fail(shortage.code === 'low_memory' ? 'memory' : 'threads', shortage);

  const separate = workers.map(costOfOne).filter((cost) => cost.separate);
  const { limit, used } = (separate.length && !host.container ? room.injector : room.target).memory;
  if (!limit) return ok('memory', 'no limit');
  const free = `${megabytes(limit - used)} free`;
  const needed = megabytes(separate.reduce((sum, { bytes }) => sum + bytes, 0));
  if (sharing)
    return warn('memory', `${free}, and debugging takes up to ${needed}. ${sharing}`, host.fixes.debuggerMemory);
  if (!separate.length || injector.way !== 'companion') return ok('memory', free);
  return ok('memory', `${free}; the debugger takes up to ${needed} in a companion container, outside that limit`);
}

/** Goes on to a companion where an attach would, since only starting one shows that it can be done. */
async function checkHost(subject: string, host: Host, started: Started, call: Call): Promise<Finding[]> {
  const { settings } = call.fleet;
  const { injector } = started;
  const check = (way: WayIn): Promise<Finding[]> => checkProcesses(subject, way, host, call);
  const checkAndClose = (way: WayIn): Promise<Finding[]> => check(way).finally(() => way.injector.close());

  const obstacle = obstacleTo('trace', injector.hello, injector.processes);
  if (host.container && obstacle && !obstacle.final && settings.companion !== 'never')
    return checkAndClose(await host.enter('trace', obstacle));
  const enterBeside = host.container?.enterBeside;
  const limit = await sharedLimit(injector, workersIn(classify(injector.processes)), false);
  if (!limit || !enterBeside) return check(started);
  const placement = await placeOutside(limit, settings, enterBeside);
  if (placement.companion) return checkAndClose({ injector: placement.companion, because: placement.because });
  return check({ injector, sharing: sharingNote(subject, limit, placement.staysBecause) });
}

/** Why attaching to its whole project would leave a host alone, if it would. */
async function leftAlone(subject: string, { injector }: Started, { fleet, caller }: Call): Promise<Finding[]> {
  const strangers = new Strangers();
  const look = { injector, workspace: fleet.workspace(caller.workspace) };
  const own = await strangers.leaveOut(workersIn(classify(injector.processes)), look, fleet.settings.observeOnly);
  return own.length ? [] : strangers.problemsIn(subject).map((found) => fail('runtime', found));
}

function describeWay({ injector, because }: WayIn): string {
  if (injector.way === 'companion') return `through a companion container with SYS_PTRACE, because ${because}`;
  const enough = injector.hello.mayTrace ? 'SYS_PTRACE is at hand' : 'the process’s own user is enough';
  return `${enough}, so dockpry goes in ${injector.way === 'exec' ? 'by exec, with no companion container' : 'directly'}`;
}

async function checkProcesses(subject: string, way: WayIn, host: Host, call: Call): Promise<Finding[]> {
  const { injector } = way;
  const all = classify(injector.processes);
  const workers = workersIn(all);
  const obstacle = obstacleTo('trace', injector.hello, injector.processes);
  const findings = [
    ok('architecture', injector.architecture),
    obstacle
      ? fail('rights', problem('no_rights', obstacle.cause, host.fixes.rights ?? `${obstacle.fix}.`))
      : ok('rights', describeWay(way)),
  ];
  const [first] = workers;
  if (!first?.runtime) return [...findings, fail('runtime', nothingToDebug(subject, all))];

  const refusal = first.runtime.refusal(first.process, false);
  findings.push(
    refusal
      ? fail('runtime', refusal)
      : ok('runtime', `${first.runtime.versionOf(first.process)}, ${count(workers.length, 'worker')}`),
  );
  const workspace = call.fleet.workspace(call.caller.workspace);
  const stripped = await first.runtime.stripped?.(first.process, { injector, workspace });
  const [caveat] = first.runtime.caveats?.(first.process) ?? [];
  if (stripped) findings.push(stripped);
  if (caveat && stripped?.status !== 'warn') findings.push(warn('debug info', caveat, ''));
  else if (first.runtime.caveats && !stripped) findings.push(ok('debug info', 'complete'));
  findings.push(await checkRoom(workers, way, host, call));
  return [...findings, ...(await checkMapping(first, injector, host, call))];
}

async function checkTarget(target: string, call: Call): Promise<Check[]> {
  const { fleet } = call;
  const about = async (subject: string, work: Promise<Finding[]>): Promise<Check[]> => {
    const findings = await unlessAborted(work, call.within(600)).catch((error: unknown) => {
      const cause = toProblem(error);
      return [
        fail(
          { no_rights: 'rights', unsupported_process: 'architecture', low_memory: 'memory' }[cause.code as string] ??
            'target',
          cause,
        ),
      ];
    });
    return (findings ?? [warn('target', 'still being looked into', 'Ask again.')]).map((finding) => ({
      ...finding,
      subject,
      detail: printable(finding.detail),
    }));
  };
  const inHost = (host: Host, broad: boolean): Promise<Check[]> => {
    const subject = host.container ? host.place.name : target;
    return about(
      subject,
      fleet.sites.lookInside(host, async (started) => {
        const skipped = broad ? await leftAlone(subject, started, call) : [];
        return skipped.length ? skipped : checkHost(subject, host, started, call);
      }),
    );
  };

  try {
    const { selector } = await call.fleet.platforms.resolve(target, call.caller.env);
    if (isDialled(selector))
      return await about(
        target,
        knock(selector).then(() => [ok('port', `${addressOf(selector)} accepts connections`)]),
      );
    const hosts = await fleet.platforms.find(selector);
    const checks = (
      await Promise.all(hosts.slice(0, CONTAINERS_CHECKED).map((host) => inHost(host, isBroad(selector))))
    ).flat();
    const unchecked = hosts.slice(CONTAINERS_CHECKED).map(({ place }) => place.name);
    if (unchecked.length) {
      const detail = `One call checks ${CONTAINERS_CHECKED} containers, so not ${some(unchecked)}.`;
      checks.push({ ...warn('containers', detail, 'Name a service or a container to check those.'), subject: target });
    }
    // In a project, a container that runs nothing that we debug is skipped and blocks nothing.
    const debuggable = checks.some((check) => check.name === 'runtime' && check.status === 'ok');
    return checks.map((check) =>
      debuggable && check.code === 'nothing_to_debug'
        ? { ...check, status: 'warn', fix: 'It will be skipped.' }
        : check,
    );
  } catch (error) {
    return [{ ...fail('target', toProblem(error)), subject: target }];
  }
}

export const doctor = tool({
  name: 'doctor',
  description:
    'Checks what would block an attach: engine, rights, architecture, runtime, debug info, memory and mapping, each with its fix. Changes nothing.',
  input: z.strictObject({ target: name.optional() }),
  hints: { readOnly: true },
  commands: [
    { usage: 'doctor [target]', summary: 'Check this machine and a target', examples: ['doctor', 'doctor api'] },
  ],
  async run({ target }, call) {
    const machine = (await checkMachine(target ?? '', call)).map((finding): Check => ({
      ...finding,
      subject: 'this machine',
    }));
    const blocked = machine.some(({ status }) => status === 'fail');
    return { checks: [...machine, ...(target === undefined || blocked ? [] : await checkTarget(target, call))] };
  },
  failure({ checks }) {
    const first = checks.find(({ status }) => status === 'fail');
    return first && problem(first.code ?? 'internal', first.detail, first.fix);
  },
  render({ checks }) {
    const rows = table(
      checks.map(({ status, name: what, detail, fix }) => [
        status,
        what,
        [detail, fix].filter(Boolean).join(/[.!]$/.test(detail) ? ' ' : '. '),
      ]),
    );
    const titled = checks.map(
      ({ subject }, index) => `${subject === checks[index - 1]?.subject ? '' : `${subject}\n`}  ${rows[index]}`,
    );
    const shown = fitting(titled, 8000);
    const left = titled.length - shown.length;
    return lines(shown, left > 0 && `${left} more checks don't fit; name a service or a container to see its own.`);
  },
});
