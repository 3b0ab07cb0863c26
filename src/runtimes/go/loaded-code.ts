import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { ignore } from '../../base/waiting.js';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import type { SourceFacts } from '../../sources/facts.js';
import { buildOf, sourcesOf, type GoSources } from './binary.js';
import { toFacts } from './modules.js';

const LOOK_SECONDS = 0.5;
const LINKING_MS = 200;

const LOADS_PLUGINS =
  'If it is in a Go plugin, it binds about a second after the plugin is loaded, and misses what runs before that.';

/** The source of a process's program, and of the plugins that it has loaded by now. */
export class LoadedCode {
  /** A program that was linked without this part of the standard library can't load any. */
  readonly #loadsPlugins: boolean;
  #sources: GoSources;
  /** The plugins that `#sources` is known to cover. */
  #plugins = '';
  #listener: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  private constructor(
    private readonly process: Process,
    private readonly injector: Injector,
    sources: GoSources,
  ) {
    this.#sources = sources;
    this.#loadsPlugins = sources.files.some((file) => /(?:^|\/)plugin\/plugin_dlopen\.go$/.test(file));
  }

  static async of(process: Process, injector: Injector): Promise<LoadedCode> {
    return new LoadedCode(process, injector, await sourcesOf(process.pid, injector));
  }

  async survey(): Promise<SourceFacts> {
    if (this.#loadsPlugins) await this.#look();
    const facts = toFacts(this.#sources, buildOf(this.process)?.main ?? '');
    return this.#loadsPlugins ? { ...facts, loadsLater: LOADS_PLUGINS } : facts;
  }

  /** Nothing tells us of a new plugin while no debugger is attached, so we keep looking. */
  watch(listener: () => void): void {
    this.#listener = listener;
    if (this.#loadsPlugins)
      this.#timer ??= setInterval(() => void this.#look().catch(ignore), LOOK_SECONDS * 1000).unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  async #look(): Promise<void> {
    const { pid } = this.process;
    const plugins = (await this.injector.ask('goPlugins', { pid }, z.array(z.string()))).join('\n');
    if (plugins === this.#plugins) return;
    // A plugin is mapped a moment before Delve can learn of it, and until then Delve would refuse its lines.
    await sleep(LINKING_MS);
    this.#sources = await sourcesOf(pid, this.injector);
    this.#plugins = plugins;
    this.#listener?.();
  }
}
