import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { DockpryError, messageOf } from '../base/errors.js';
import { ignore } from '../base/waiting.js';
import { keyOf, type Attachment } from '../fleet/attachment.js';
import type { Fleet } from '../fleet/fleet.js';
import { InjectedSite } from '../fleet/injected-site.js';
import type { Injector, Listener } from '../injector/injector.js';
import { Editor } from './editor.js';

const MAX_EDITORS = 16;

/** In the sidecar, connections from the Docker host come from the default gateway, and other containers' don't. */
function isFromHost({ remoteAddress }: Socket): boolean {
  const gateway = /^\S+\t00000000\t(\w{8})/m.exec(readFileSync('/proc/net/route', 'utf8'))?.[1] ?? '';
  return remoteAddress === Buffer.from(gateway, 'hex').reverse().join('.');
}

/** The DAP ports of the attachments that asked for one, and the editors connected to them. */
export class EditorPorts {
  readonly #servers = new Map<string, { port: number; server: Server }>();
  readonly #published = new Map<Injector, { key: string; listener: Promise<Listener | undefined> }>();
  readonly #editors = new Set<Editor>();

  constructor(private readonly fleet: Fleet) {
    fleet.on('wanted', () => this.#closeUnwanted());
    fleet.on('change', () => void this.publish());
  }

  /** Returns the port, which for 0 is any free one. */
  async open(attachment: Attachment, port: number): Promise<number> {
    const key = keyOf(attachment);
    const existing = this.#servers.get(key);
    if (existing && [0, existing.port].includes(port)) return existing.port;
    const { sidecar } = this.fleet.settings;
    const server = createServer({ noDelay: true }, (socket) =>
      !sidecar || isFromHost(socket) ? this.#accept(key, socket) : socket.destroy(),
    );
    await once(server.listen(port, sidecar ? '0.0.0.0' : '127.0.0.1'), 'listening').catch((error: unknown) => {
      throw new DockpryError(
        'port_taken',
        `The editor port ${port} can't be opened: ${messageOf(error).replace(/^listen \w+: /, '')}.`,
      );
    });
    existing?.server.close();
    const address = server.address();
    const opened = { port: typeof address === 'object' && address ? address.port : port, server };
    this.#servers.set(key, opened);
    return opened.port;
  }

  /** Has each injector listen on the container's own published port, where the attachment asks for that. */
  async publish(): Promise<void> {
    for (const injector of this.#published.keys()) if (!injector.open) this.#published.delete(injector);
    for (const attachment of this.fleet.attachments.values()) {
      const { published } = attachment;
      for (const site of published ? this.fleet.sitesOf(attachment) : []) {
        if (!published || !(site instanceof InjectedSite) || !site.injector?.open || this.#published.has(site.injector))
          continue;
        const key = keyOf(attachment);
        this.#published.set(site.injector, {
          key,
          listener: site.injector.listen(published, (stream) => this.#accept(key, stream)).catch(ignore),
        });
      }
    }
    await Promise.all([...this.#published.values()].map(({ listener }) => listener));
  }

  close(): void {
    for (const { server } of this.#servers.values()) server.close();
    for (const editor of this.#editors) editor.close();
  }

  #accept(key: string, stream: Duplex): void {
    if (this.#editors.size >= MAX_EDITORS) return void stream.destroy();
    const editor = new Editor(this.fleet, key, stream);
    this.#editors.add(editor);
    stream.on('close', () => this.#editors.delete(editor));
  }

  #closeUnwanted(): void {
    const { attachments } = this.fleet;
    for (const [key, { server }] of this.#servers) {
      if (attachments.get(key)?.editorPort !== undefined) continue;
      server.close();
      this.#servers.delete(key);
    }
    for (const [injector, { key, listener }] of this.#published) {
      if (attachments.get(key)?.published) continue;
      void listener.then((opened) => opened?.close());
      this.#published.delete(injector);
    }
    for (const editor of this.#editors) if (!attachments.has(editor.key)) editor.close();
  }
}
