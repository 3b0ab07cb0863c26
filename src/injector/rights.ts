import type { Hello, Process } from './messages.js';
import { isUnderInit } from './tree.js';

/** What an injector is started for. */
export type Need = 'look' | 'trace';

/** What an injector has for probes in the kernel: BPF and PERFMON, or else SYS_ADMIN, which includes them. */
export type ProbeRights = 'bpf' | 'admin';

export interface Obstacle {
  cause: string;
  /** What the user could change, where no companion may be used. */
  fix: string;
  /** Not even a companion gets past it. */
  final?: boolean;
}

const ADD_CAPABILITY = 'Add `cap_add: [SYS_PTRACE]` to the service and run it as root';

/** What keeps an injector from seeing, or from tracing, the processes beside it. */
export function obstacleTo(need: Need, hello: Hello, processes: Process[]): Obstacle | undefined {
  if (need === 'trace' && hello.yama >= 3) {
    const cause = 'the kernel forbids all tracing (Yama ptrace_scope is 3)';
    return {
      cause,
      fix: 'That lasts until the Docker host reboots. Start the app under a debugger and attach to host:port',
      final: true,
    };
  }
  if (hello.mayTrace) return undefined;
  const denied = processes.find((process) => process.denied && isUnderInit(process, processes));
  if (denied)
    return {
      cause: `process ${denied.pid} (uid ${denied.uid}) changed its user or forbids tracing`,
      fix: ADD_CAPABILITY,
    };
  if (need === 'trace' && hello.yama > 0) {
    return { cause: `the kernel restricts tracing (Yama ptrace_scope is ${hello.yama})`, fix: ADD_CAPABILITY };
  }
  return undefined;
}
