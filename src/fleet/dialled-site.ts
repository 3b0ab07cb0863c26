import { once } from 'node:events';
import { connect, type LookupFunction, type Socket } from 'node:net';
import { codeOf, DockpryError, messageOf, problem, toProblem, type Problem } from '../base/errors.js';
import { Loop } from '../base/loop.js';
import { backOff, deadline, ignore, unlessAborted } from '../base/waiting.js';
import { DapClient, Refusal, type Trace } from '../dap/client.js';
import { initialize, type Capabilities } from '../dap/handshake.js';
import { namesOf, publisherOf, type Container } from '../docker/container.js';
import { runtimes } from '../runtimes/index.js';
import { Session } from '../sessions/session.js';
import { addressOf, type Attachment, type Selector } from './attachment.js';
import { optionsFor, signatureOf, type Site, type Surroundings } from './site.js';

type Address = Extract<Selector, { kind: 'dialled' }>;

const GREETING_SECONDS = 4;
const PING_SECONDS = 5;
const GIVE_UP_SECONDS = 120;

/** This machine is tried by IPv4 and then IPv6, the order in which its publishing container is looked for. */
const loopback: LookupFunction = (_name, _options, done) =>
  done(null, [
    { address: '127.0.0.1', family: 4 },
    { address: '::1', family: 6 },
  ]);

function openSocket({ host, port }: { host: string; port: number }): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const lookup = host === 'localhost' ? loopback : undefined;
    const socket = connect({
      host,
      port,
      lookup,
      noDelay: true,
      autoSelectFamily: true,
      timeout: GREETING_SECONDS * 1000,
    });
    socket.once('connect', () => resolve(socket.setTimeout(0)));
    socket.once('timeout', () => socket.destroy(new Error(`no answer in ${GREETING_SECONDS} s`)));
    socket.once('error', (error) => {
      const cause = codeOf(error) === 'ECONNREFUSED' ? 'nothing listens there' : error.message;
      reject(new DockpryError('connection_refused', `${addressOf({ host, port })} can't be reached: ${cause}.`));
    });
  });
}

/**
 * debugpy stops accepting clients for good if one hangs up before it has been greeted. So a peer
 * that has said nothing yet, perhaps because it is frozen, is left to say it first.
 */
function hangUp(socket: Socket, patienceSeconds: number): void {
  if (socket.bytesRead > 0) return void socket.destroy();
  const closeIn = (seconds: number): unknown => setTimeout(() => socket.destroy(), seconds * 1000).unref();
  socket.unref().once('data', () => closeIn(0.5));
  closeIn(patienceSeconds);
}

/** Rejects unless something accepts connections there. */
export async function knock(address: { host: string; port: number }): Promise<void> {
  const socket = await openSocket(address);
  const client = new DapClient(socket, undefined, () => hangUp(socket, 2));
  // debugpy speaks first, and must be taken leave of. Anything else is sent nothing.
  await unlessAborted(once(socket, 'data').catch(ignore), deadline(0.5));
  if (socket.bytesRead > 0) await client.send('disconnect', { terminateDebuggee: false }, 2).catch(ignore);
  client.close();
}

async function greet(address: Address, trace?: Trace): Promise<{ client: DapClient; capabilities: Capabilities }> {
  const socket = await openSocket(address);
  const client = new DapClient(socket, trace, () => hangUp(socket, 3600));
  try {
    return { client, capabilities: await initialize(client, GREETING_SECONDS) };
  } catch (error) {
    client.close();
    const cause = messageOf(error).replace(/^The (?:connection to the debugger ended:|debugger) (?:it )?/, 'It ');
    const fix =
      'Check that it is debugpy’s or Delve’s port and that no other client holds it. Docker accepts connections on a published port even with nothing behind it.';
    throw new DockpryError('not_a_debugger', `${addressOf(address)} did not answer as a debugger. ${cause}`, fix);
  }
}

/** A debugger that already listens. Its one session reconnects by itself once it has started. */
export class DialledSite implements Site {
  readonly name: string;
  attachments: Attachment[] = [];
  sessions: Session[] = [];
  readonly notes = [];
  readonly blindSpots = [];
  readonly ending = false;
  #problem: Problem | undefined;
  #failures = 0;
  #signature = '';
  #unanswered = false;
  readonly #loop = new Loop(() => this.#pass());
  readonly #pinging = setInterval(() => this.#ping(), PING_SECONDS * 1000).unref();

  constructor(
    private readonly address: Address,
    private readonly around: Surroundings,
  ) {
    this.name = addressOf(address);
  }

  get problems(): Problem[] {
    return [this.#problem ?? this.sessions[0]?.problem ?? []].flat();
  }

  get behind(): string[] {
    return (this.sessions[0]?.catchingUp ?? this.#loop.busy) ? [this.name] : [];
  }

  want(attachments: Attachment[]): void {
    this.attachments = attachments;
    if (signatureOf(attachments) !== this.#signature) this.#loop.wake();
  }

  retry(): void {
    this.#loop.wake();
  }

  async settled(): Promise<void> {
    await this.#loop.settled();
    await this.sessions[0]?.settled();
  }

  async close(): Promise<void> {
    clearInterval(this.#pinging);
    await this.#loop.stop();
    await this.sessions.pop()?.close();
  }

  async #pass(): Promise<void> {
    if (signatureOf(this.attachments) !== this.#signature) await this.sessions.pop()?.close();
    this.#signature = signatureOf(this.attachments);
    if (this.sessions.length) return;
    try {
      await this.#open();
      [this.#problem, this.#failures] = [undefined, 0];
    } catch (error) {
      await this.sessions.pop()?.close();
      this.#problem = toProblem(error);
      this.#loop.wakeIn(backOff(++this.#failures));
    }
    this.around.changed();
  }

  async #open(): Promise<void> {
    const { address, around, attachments, name } = this;
    const container = await this.#publisher();
    const options = optionsFor(attachments, around, name, container);
    if (options.observe)
      throw new DockpryError(
        'observe_only',
        `A debugger that listens on ${name} can't work without pausing.`,
        'Attach to its container with --observe.',
      );

    const trace = attachments.some((attachment) => attachment.trace) ? around.traceFor(name) : undefined;
    const first = await greet(address, trace);
    const runtime = runtimes.find((candidate) => candidate.answersAs(first.capabilities));
    if (!runtime) {
      first.client.close();
      throw new DockpryError('not_a_debugger', `${name} speaks DAP, but is neither debugpy nor Delve.`);
    }
    const unused = [first.client];
    const debuggee = runtime.dialled(
      async () => unused.pop() ?? (await greet(address, trace)).client,
      attachments.at(-1)?.pid,
    );
    const identity = { name, container, label: runtime.debugger.name, warnings: [] };
    const session = new Session(identity, runtime, debuggee, options, (made) => around.ownerFor(this, made));
    this.sessions = [session];
    await session.start();
  }

  /** The container that publishes the port, if an engine is at hand to say. */
  async #publisher(): Promise<Container | undefined> {
    const { host, port, engine, container } = this.address;
    if ((host !== 'localhost' && !container) || !engine) return undefined;
    const listed = this.around
      .launchpad(engine)
      .engine()
      .then((connected) => connected.containers());
    const containers = await unlessAborted(listed.catch(ignore), deadline(2));
    return container
      ? containers?.find((one) => namesOf(one).includes(container))
      : publisherOf(port, containers ?? []);
  }

  /**
   * TCP says nothing when a peer freezes or its machine vanishes. A silent peer is reported soon but
   * hung up on late: it may thaw, and debugpy can't take an old and a new connection at that moment.
   */
  #ping(): void {
    const [session] = this.sessions;
    if (!session?.connected || session.catchingUp) return;
    const silent = problem('timed_out', `${this.name} has stopped answering.`, 'dockpry keeps trying.');
    if (this.#unanswered) return void (session.problem ??= silent);
    const { client } = session.debugger;
    this.#unanswered = true;
    client
      .send('threads', {}, GIVE_UP_SECONDS)
      .catch((error: unknown) => error instanceof Refusal || client.close('it stopped answering'))
      .finally(() => {
        this.#unanswered = false;
        if (client.open) session.problem = undefined;
      });
  }
}
