import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { z } from 'zod';
import { codeOf } from '../base/errors.js';
import type { Pipes } from '../base/pipes.js';
import { ignore } from '../base/waiting.js';
import type { Architecture } from '../toolchain/artifact.js';
import { Link } from './link.js';
import {
  quotasSchema,
  type Admission,
  type Exit,
  type Hello,
  type Loss,
  type Process,
  type Quotas,
} from './messages.js';
import { SentFiles, type SentFile } from './sent-files.js';

export type Way = 'exec' | 'companion' | 'local';

export interface Listener {
  address: string;
  close: () => void;
}

/** Files as a target's process sees them. */
export interface RemoteFiles {
  /** Undefined if it is missing or too large. */
  read(path: string): Promise<Buffer | undefined>;
  /** SHA-256 of each without byte-order mark and carriage returns, or '' if it is missing. */
  digests(paths: string[]): Promise<string[]>;
}

/** One running injector, however it was started. Emits `processes`, with the exits since the last time. */
export class Injector extends EventEmitter<{
  processes: [Exit[]];
  debuggerLost: [Loss];
  refused: [port: number, from: string];
}> {
  readonly #link: Link;
  readonly #listeners = new Map<string, (stream: Duplex, pid: number) => void>();
  readonly #sent: SentFiles;
  #dialled = 0;
  hello: Hello = { pid: 0, yama: 0, mayTrace: false };
  processes: Process[] = [];

  private constructor(
    pipes: Pipes,
    readonly way: Way,
    readonly architecture: Architecture,
    silenceSeconds: number,
  ) {
    super();
    this.#link = new Link(pipes, silenceSeconds, (message) => {
      if (message.event === 'hello') this.hello = message.data;
      else if (message.event === 'processes') {
        this.processes = message.data.processes;
        this.emit('processes', message.data.exits);
      } else if (message.event === 'debuggerLost') this.emit('debuggerLost', message.data);
      else if (message.event === 'refused') this.emit('refused', message.data.port, message.data.from);
      else {
        const stream = this.#link.stream(message.data.stream);
        const accept = this.#listeners.get(message.data.address);
        if (accept) accept(stream, message.data.pid);
        else stream.destroy();
      }
    });
    this.#sent = new SentFiles(this.#link);
  }

  /** Returns once the first process list is in. */
  static async over(pipes: Pipes, way: Way, architecture: Architecture, silenceSeconds: number): Promise<Injector> {
    const injector = new Injector(pipes, way, architecture, silenceSeconds);
    await injector.refresh();
    return injector;
  }

  get open(): boolean {
    return this.#link.open;
  }

  get closed(): Promise<string> {
    return this.#link.closed;
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  async refresh(): Promise<void> {
    await this.#link.request('watch');
  }

  filesOf(pid: number): RemoteFiles {
    return {
      read: async (path) => {
        try {
          return (await this.#link.request('read', { pid, path })).body;
        } catch (error) {
          if (codeOf(error) === 'unknown_file') return undefined;
          throw error;
        }
      },
      digests: (paths) => this.ask('digest', { pid, paths }, z.array(z.string())),
    };
  }

  environment(pid: number): Promise<string[]> {
    return this.ask('environment', { pid }, z.array(z.string()));
  }

  /** The tightest limits of its control groups. Those of `hello.pid` also hold for what `trace` starts. */
  quotas(pid: number): Promise<Quotas> {
    return this.ask('quotas', { pid }, quotasSchema);
  }

  /** A socket that only this process may dial, or only its children; or a TCP port for the Docker host alone. */
  async listen(
    who: { pid: number; children?: boolean } | { host: string; port: number; admits: Admission },
    accept: (stream: Duplex, pid: number) => void,
  ): Promise<Listener> {
    const address = await this.ask('port' in who ? 'publish' : 'listen', who, z.string());
    this.#listeners.set(address, accept);
    const close = (): void => {
      if (this.#listeners.delete(address)) this.#link.request('unlisten', { address }).catch(ignore);
    };
    return { address, close };
  }

  /** Connects to a port on which a process listens. `accept` gets the connection before any of its bytes. */
  async dial(pid: number, port: number, accept: (stream: Duplex) => void): Promise<void> {
    const address = `dialled ${++this.#dialled}`;
    this.#listeners.set(address, accept);
    await this.#link.request('dial', { pid, port, address }).finally(() => this.#listeners.delete(address));
  }

  /**
   * Starts a debugger that dials the socket named by its one argument, sending the program over first if need be.
   * Under a memory limit it needs `heap` bytes to be free, and is held to them. It has `file` as descriptor 4.
   */
  trace(pid: number, name: string, program: () => Promise<Buffer>, heap = 0, file?: SentFile): Promise<Duplex> {
    return this.#start('trace', { pid, heap }, { name, content: program }, file);
  }

  /** The same for a helper that traces nothing. It must exit when its stream ends, and is killed if memory runs short. */
  run(name: string, program: () => Promise<Buffer>, file?: SentFile): Promise<Duplex> {
    return this.#start('run', {}, { name, content: program }, file);
  }

  /** Fails as `trace` would for the process's own sake, and holds none of its threads. */
  async checkTraceable(pid: number): Promise<void> {
    await this.#link.request('checkTraceable', { pid });
  }

  /** Resolves when the debugger that `trace` started has exited. */
  async untraced(pid: number): Promise<void> {
    await this.#link.request('untraced', { pid });
  }

  /** Takes out the breakpoints that a debugger has left in a process, unless one still holds it. */
  async removeStrayTraps({ pid, start }: Process): Promise<void> {
    await this.#link.request('removeStrayTraps', { pid, start });
  }

  /** Any request. A runtime's own part of the injector is asked this way. */
  async ask<S extends z.ZodType>(op: string, args: object, schema: S, body?: Uint8Array): Promise<z.output<S>> {
    return schema.parse((await this.#link.request(op, args, body)).data);
  }

  /** The same for a request that is answered with bytes. */
  async fetch(op: string, args: object): Promise<Buffer> {
    return (await this.#link.request(op, args)).body;
  }

  async #start(op: string, args: object, program: SentFile, file?: SentFile): Promise<Duplex> {
    const attempt = async (): Promise<Duplex> => {
      await this.#sent.send(program, file);
      return this.#link.stream(await this.ask(op, { ...args, name: program.name, file: file?.name }, z.number()));
    };
    return attempt().catch((error: unknown) => {
      if (codeOf(error) !== 'unknown_file') throw error;
      // The injector drops what it holds when memory runs short.
      this.#sent.forget(program, file);
      return attempt();
    });
  }
}
