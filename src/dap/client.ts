import type { Duplex } from 'node:stream';
import type { DebugProtocol } from '@vscode/debugprotocol';
import { z } from 'zod';
import { DockpryError, messageOf } from '../base/errors.js';
import { clip } from '../base/text.js';
import { deferred, type Deferred } from '../base/waiting.js';
import { frame, FrameReader } from './framing.js';
import { envelope, errorBody, responses } from './messages.js';

interface Arguments {
  initialize: DebugProtocol.InitializeRequestArguments;
  threads: object;
  stackTrace: DebugProtocol.StackTraceArguments;
  scopes: DebugProtocol.ScopesArguments;
  variables: DebugProtocol.VariablesArguments;
  evaluate: DebugProtocol.EvaluateArguments;
  setBreakpoints: DebugProtocol.SetBreakpointsArguments;
}

export type Trace = (direction: 'sent' | 'received', message: unknown) => void;
type Listener = (event: string, body: unknown) => void;

const ANSWER_SECONDS = 20;
const EARLY_EVENTS = 100;

/** The debugger understood a request and said no. */
export class Refusal extends DockpryError {
  constructor(message: string) {
    super('debugger_failed', clip(message.trim(), 2000));
  }
}

export class DapClient {
  readonly #pending = new Map<number, Deferred<unknown>>();
  readonly #reader = new FrameReader();
  readonly #closed = deferred<string>();
  readonly #initialized = deferred();
  readonly #watchers = new Map<string, (body: unknown) => void>();
  #listener: Listener | undefined;
  #early: Parameters<Listener>[] = [];
  #seq = 0;
  #reason: string | undefined;

  /** Resolves with the reason when the connection has ended. */
  readonly closed = this.#closed.promise;
  readonly initialized = this.#initialized.promise;

  constructor(
    private readonly stream: Duplex,
    private readonly trace?: Trace,
    private readonly hangUp = (): unknown => stream.destroy(),
  ) {
    stream.on('data', (chunk: Buffer) => {
      try {
        for (const message of this.#reader.read(chunk)) this.#receive(message);
      } catch (error) {
        this.close(error instanceof z.ZodError ? 'it sent a message that is not DAP' : messageOf(error));
      }
    });
    stream.on('error', (error) => this.close(error.message));
    for (const ending of ['end', 'close']) {
      stream.on(ending, () => this.close(`it closed the connection${this.#reader.midFrame ? ' in mid-message' : ''}`));
    }
  }

  get open(): boolean {
    return this.#reason === undefined;
  }

  /** Sets the one listener, which also gets the events that came before it. */
  listen(listener: Listener): void {
    this.#listener = listener;
    for (const early of this.#early.splice(0)) listener(...early);
  }

  /** Handles an event of one debugger's own, apart from the listener. */
  watch(event: string, handle: (body: unknown) => void): void {
    this.#watchers.set(event, handle);
  }

  /** A request whose answer we read. */
  async ask<C extends keyof Arguments>(
    command: C,
    args: Arguments[C],
    seconds?: number,
  ): Promise<z.output<(typeof responses)[C]>> {
    return (await this.call(command, args, responses[command], seconds)) as z.output<(typeof responses)[C]>;
  }

  async call<S extends z.ZodType>(command: string, args: object, schema: S, seconds?: number): Promise<z.output<S>> {
    const answer = schema.safeParse(await this.send(command, args, seconds));
    if (answer.success) return answer.data;
    throw new DockpryError('debugger_failed', `The debugger's answer to ${command} is malformed.`);
  }

  async send(command: string, args: object = {}, seconds = ANSWER_SECONDS): Promise<unknown> {
    if (!this.open) throw this.#lost();
    const request = { seq: ++this.#seq, type: 'request', command, arguments: args };
    const answer = deferred<unknown>();
    const timer = setTimeout(() => {
      const state = this.#reader.midFrame ? 'stopped in mid-message' : `did not answer ${command} within ${seconds} s`;
      answer.reject(new DockpryError('timed_out', `The debugger ${state}.`));
    }, seconds * 1000);
    this.#pending.set(request.seq, answer);
    this.trace?.('sent', request);
    this.stream.write(frame(request));
    try {
      return await answer.promise;
    } finally {
      clearTimeout(timer);
      this.#pending.delete(request.seq);
    }
  }

  close(reason = 'dockpry closed it'): void {
    if (!this.open) return;
    this.#reason = reason;
    this.hangUp();
    for (const answer of this.#pending.values()) answer.reject(this.#lost());
    this.#initialized.reject(this.#lost());
    this.#closed.resolve(reason);
  }

  #lost(): DockpryError {
    return new DockpryError('debugger_failed', `The connection to the debugger ended: ${this.#reason}.`);
  }

  #receive(raw: unknown): void {
    this.trace?.('received', raw);
    const message = envelope.parse(raw);
    if (message.type === 'event') {
      if (message.event === 'initialized') this.#initialized.resolve();
      this.#watchers.get(message.event)?.(message.body);
      if (this.#listener) this.#listener(message.event, message.body);
      else if (this.#early.length < EARLY_EVENTS) this.#early.push([message.event, message.body]);
    } else if (message.type === 'response') {
      const answer = this.#pending.get(message.request_seq);
      if (message.success) answer?.resolve(message.body);
      else answer?.reject(new Refusal(errorBody.safeParse(message.body).data?.error.format ?? message.message ?? 'no'));
    }
    // Requests from the debugger, such as runInTerminal, are never carried out.
  }
}
