// A forked child calls in before it does any work, and waits until its session has set the breakpoints.
import type { Injector, Listener } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import { AgentClient } from './agent.js';
import { injectionScript } from './script.js';

/** The children that have called in, by pid. */
const perInjector = new WeakMap<Injector, Map<number, AgentClient>>();

function listenForChildren(parent: number, injector: Injector): Promise<Listener> {
  const waiting = perInjector.get(injector) ?? new Map<number, AgentClient>();
  perInjector.set(injector, waiting);
  return injector.listen({ pid: parent, children: true }, (stream, pid) => {
    const agent = new AgentClient(stream);
    waiting.get(pid)?.client.close();
    waiting.set(pid, agent);
    // A child that nobody wants is let go by its connection ending.
    setTimeout(() => waiting.get(pid) === agent && waiting.delete(pid) && agent.client.close(), 1000).unref();
  });
}

export function takeWaiting(pid: number, injector: Injector): AgentClient | undefined {
  const waiting = perInjector.get(injector);
  const agent = waiting?.get(pid);
  waiting?.delete(pid);
  return agent?.client.open ? agent : undefined;
}

/** For a supervisor, which has no session. It lasts as long as the injector. */
export async function follow(supervisor: Process, injector: Injector): Promise<void> {
  const listener = await listenForChildren(supervisor.pid, injector);
  try {
    await injector.inject(supervisor, injectionScript('follow', listener.address, injector.hello.pid));
  } catch (error) {
    listener.close();
    throw error;
  }
}

/** For a process that has a session. It has a switch, since the wait slows every fork. */
export function forkFollower(pid: number, { client }: AgentClient, injector: Injector): (on: boolean) => Promise<void> {
  let listener: Listener | undefined;
  let following = false;
  return async (on) => {
    if (on === following) return;
    if (!listener) {
      listener = await listenForChildren(pid, injector);
      void client.closed.then(listener.close);
    }
    await client.send('followForks', { address: on ? listener.address : null });
    following = on;
  };
}
