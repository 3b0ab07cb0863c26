import type Dockerode from 'dockerode';
import { DockpryError } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';
import { ignore } from '../../base/waiting.js';
import { tarOf } from '../../docker/archive.js';
import { COMPANION_LABEL } from '../../docker/container.js';
import type { Engine } from '../../docker/engine.js';
import { runAttached } from '../../docker/exec.js';
import { hasImage, importImage } from '../../docker/images.js';
import { injectorBinary } from '../../injector/binary.js';
import { Injector } from '../../injector/injector.js';
import type { ProbeRights } from '../../injector/rights.js';
import type { Architecture } from '../../toolchain/artifact.js';
import type { Toolchain } from '../../toolchain/toolchain.js';
import { architectureOf, flagsFor, type Inspected } from './exec.js';
import { hasOwnProfile } from './policy.js';

const PROGRAM = 'dockpry-injector';

const imports = new WeakMap<Engine, Promise<void>>();

/** An image that holds the injector alone, so that nothing is pulled. */
async function imageOn(engine: Engine, architecture: Architecture, toolchain: Toolchain): Promise<string> {
  const binary = injectorBinary(architecture);
  const name = `${PROGRAM}:${binary.version}-${architecture}`;
  const ensureImage = async (): Promise<void> => {
    if (await hasImage(engine, name)) return;
    await importImage(engine, name, await tarOf({ [PROGRAM]: await toolchain.cache.get(binary, toolchain) }));
  };
  const imported = imports.get(engine) ?? ensureImage().finally(() => imports.delete(engine));
  imports.set(engine, imported);
  await imported;
  return name;
}

/**
 * Podman makes a container that names another depend on it. That is refused across a pod's edge, and would
 * make the user's own `podman rm` fail. So there the namespaces are named by their files.
 */
const namespaceOf = ({ engine, container, details }: Inspected, kind: 'pid' | 'net'): string =>
  engine.about.product === 'Podman' ? `ns:/proc/${details.hostPid}/ns/${kind}` : `container:${container.id}`;

/**
 * It has no `no-new-privileges`: under that, Snap's Docker can start no program, and the image holds nothing
 * that could gain any. The engine's default AppArmor profile may trace only processes of the same profile.
 */
function confinement(target: Inspected, more: string[]): Dockerode.HostConfig {
  const { details } = target;
  return {
    PidMode: namespaceOf(target, 'pid'),
    NetworkMode: namespaceOf(target, 'net'),
    UsernsMode: details.hostUsers ? 'host' : undefined,
    CapDrop: ['ALL'],
    CapAdd: ['SYS_PTRACE', 'DAC_OVERRIDE', 'KILL', ...more],
    SecurityOpt: ['label=disable', ...(hasOwnProfile(details) ? ['apparmor=unconfined'] : [])],
    ReadonlyRootfs: true,
  };
}

/** Runs the injector in a container of its own that shares the target's processes and network, with SYS_PTRACE. */
export async function startCompanion(target: Inspected, toolchain: Toolchain, more: string[] = []): Promise<Injector> {
  const { engine, container } = target;
  const architecture = await architectureOf(target);
  const pipes = await runAttached(engine, {
    Image: await imageOn(engine, architecture, toolchain),
    Cmd: [`/${PROGRAM}`, ...flagsFor(target, toolchain)],
    Labels: { [COMPANION_LABEL]: container.name },
    HostConfig: confinement(target, more),
  });
  return Injector.over(pipes, 'companion', architecture, toolchain.settings.silenceSeconds);
}

/** Older engines refuse the names BPF and PERFMON. */
const CAPABILITIES = { bpf: ['BPF', 'PERFMON'], admin: ['SYS_ADMIN'] };

/** Only this companion gets rights over the kernel, and only a probe starts it. */
export async function startProbing(target: Inspected, toolchain: Toolchain, rights: ProbeRights): Promise<Injector> {
  if (toolchain.settings.companion === 'never')
    throw new DockpryError('no_rights', 'it takes a companion container, and DOCKPRY_COMPANION is "never"');
  return startCompanion(target, toolchain, CAPABILITIES[rights]);
}

export function moreProbeRights({ companion, probeRights }: Settings): string {
  if (companion === 'never') return 'For probes, unset DOCKPRY_COMPANION and run `dockpry shutdown`.';
  return probeRights === 'admin'
    ? 'Probes take an engine that runs as root, on Linux 6.0 or later.'
    : 'With an older engine or Linux 6.0 to 6.5, probes take SYS_ADMIN: set DOCKPRY_PROBE_RIGHTS=admin and run `dockpry shutdown`.';
}

/** A companion that started removes itself. One whose service died between creating and starting it can't. */
export async function removeStrayCompanions(engine: Engine, olderThanSeconds = 30): Promise<void> {
  for (const { Id, Created, State } of await engine.list({ label: [COMPANION_LABEL] })) {
    if (['running', 'paused'].includes(State) || Date.now() / 1000 - Created <= olderThanSeconds) continue;
    await engine.call('remove a stray companion', engine.docker.getContainer(Id).remove()).catch(ignore);
  }
}
