import { posix } from 'node:path';
import { decode } from '../base/text.js';
import type { RemoteFiles } from '../injector/injector.js';
import { isFile, isFileIn, readText } from './disk.js';
import type { SourceFacts } from './facts.js';
import { fromLaunchJson } from './launch-json.js';
import { EXPLICIT, toLocal, toRemote, type Mapping } from './mapping.js';
import { below, isAbsolute, joined, samePath, sharedTail, styled } from './paths.js';
import { Versions, type MovedLines } from './versions.js';
import { vote, type Tie } from './voting.js';
import type { Workspace } from './workspace.js';

/** What a platform knows of where a container's files came from. */
export interface SourceHints {
  /** These are certain. */
  mounts(): Mapping[];
  /** The folders that its image may have been built from, likeliest first. */
  builtFrom(workspace: Workspace, workdir: string, files: RemoteFiles): Promise<Mapping[]>;
}

export interface SourceSetting {
  workspace: Workspace;
  explicit: { local: string; remote: string }[];
  hints?: SourceHints;
}

export type Found = { remote: string; loaded: boolean } | { remote?: undefined; tie?: Tie };

/** How one process's source files relate to the user's. */
export class Sources {
  mappings: Mapping[] = [];
  ties: Tie[] = [];
  notes: string[] = [];
  readonly versions: Versions;
  #facts: SourceFacts = { files: [], roots: [], library: () => undefined };
  #loaded = new Set<string>();
  /** Local files that the user named, and remote ones that may be them though they aren't loaded. */
  readonly #asked = new Set<string>();
  readonly #probed = new Set<string>();

  constructor(
    private readonly setting: SourceSetting,
    private readonly survey: (thorough: boolean) => Promise<SourceFacts>,
    private readonly remote: RemoteFiles,
    movedLines?: MovedLines,
  ) {
    this.versions = new Versions((path) => this.#texts(path), movedLines);
  }

  get workspace(): Workspace {
    return this.setting.workspace;
  }

  get loadedFiles(): string[] {
    return this.#facts.files;
  }

  get loadsLater(): string | undefined {
    return this.#facts.loadsLater;
  }

  get packageMarker(): string | undefined {
    return this.#facts.packageMarker;
  }

  /** Works the mappings out from what the process has loaded by now. */
  async refresh(thorough = false): Promise<void> {
    await Promise.all([this.#resurvey(thorough), this.workspace.index()]);
    await this.#derive();
  }

  async isLoaded(remote: string): Promise<boolean> {
    if (!this.#has(remote)) await this.#resurvey(false);
    return this.#has(remote);
  }

  /** The file that a loaded one is a link to, or else itself. */
  real(remote: string): string {
    return this.#facts.links?.get(remote) ?? remote;
  }

  isLibrary(remote: string): boolean {
    const packaged = this.#facts.library(remote);
    if (packaged === undefined) return false;
    // The user's own package is still theirs once installed. Dependencies that lie in the workspace are not.
    const local = this.local(remote);
    if (local === undefined) return true;
    return this.#facts.isInstalledHere?.(local, packaged, this.workspace.root) ?? false;
  }

  /** The loaded files that are installed like a dependency's, though they are the user's. */
  get installedOwnFiles(): string[] {
    return this.#facts.files.filter((path) => this.#facts.library(path) && !this.isLibrary(path));
  }

  /** For a link of another name, the user's file is the one that it leads to. */
  local(remote: string): string | undefined {
    const real = this.real(remote);
    const names = posix.basename(real) === posix.basename(remote) ? [remote] : [real, remote];
    return names.flatMap((name) => toLocal(this.mappings, name)).find(({ path, by }) => isFileIn(by.local, path))?.path;
  }

  /** The local path in the client's spelling where one is known, else the container's. */
  display(remote: string): string {
    const local = this.local(remote);
    return local === undefined ? remote : styled(local, this.workspace.spelled);
  }

  /** A running line as the user's file and line, or else, where it has no certain match there, as the container's. */
  place(remote: string, running: number, file = this.display(remote)): { file: string; line: number } {
    const line = this.versions.localLine(remote, running);
    return line === undefined ? { file: remote, line: running } : { file, line };
  }

  /** The loaded machine code that a file's module has become, where the container holds no source of it. */
  compiledFrom(file: string): string | undefined {
    const { compiled = [], roots } = this.#facts;
    const fits = (source: string): boolean =>
      roots.some((root) => sharedTail(source, file) >= (below(root, source)?.split('/').length ?? Infinity));
    return compiled.find(({ source }) => fits(source))?.path;
  }

  /** The process's own name for a file: a local one, or else a path in the container or the end of one. */
  async find(file: string, isLocal: boolean): Promise<Found> {
    const look = (): Promise<Found> => (isLocal ? this.#findLocal(file) : this.#findRemote(file));
    const first = await look();
    if (first.remote !== undefined && first.loaded) return first;

    if (isLocal) {
      this.#asked.add(file);
      this.workspace.expire();
      const names = file.split('/');
      const tails = names.slice(1).map((_, index) => names.slice(-index - 1).join('/'));
      const guesses = this.#facts.roots.flatMap((root) => tails.slice(0, 8).map((tail) => joined(root, tail)));
      for (const path of await this.#existing([...new Set(guesses)])) this.#probed.add(path);
    }
    await this.refresh(true);
    return look();
  }

  /** The target's copy, or the local one where it holds none, and the local one. */
  async #texts(remote: string): Promise<{ text?: string; local?: string }> {
    const bytes = isAbsolute(remote) ? await this.remote.read(remote) : undefined;
    const path = this.local(remote);
    const local = path === undefined ? undefined : readText(path);
    return { text: bytes ? decode(bytes) : local, local };
  }

  async #findLocal(file: string): Promise<Found> {
    // The way back must lead here too, or this is another service's file of the same name.
    const options = toRemote(this.mappings, file).filter((remote) => samePath(this.local(remote) ?? '', file));
    const found = await this.#choose(options);
    const tie = this.ties.find(({ locals }) => locals.some((folder) => below(folder, file) !== undefined));
    return found.remote === undefined ? { tie } : found;
  }

  #findRemote(file: string): Promise<Found> {
    if (isAbsolute(file)) return this.#choose([file]);
    const names = file.split('/').length;
    const ending = this.#facts.files.filter((path) => sharedTail(path, file) === names);
    const own = ending.filter((path) => this.#facts.library(path) === undefined);
    const loaded = own.length || names === 1 ? own : ending;
    if (loaded.length > 1) return Promise.resolve({ tie: { remote: file, locals: loaded } });
    return this.#choose([
      ...loaded,
      ...this.#facts.roots.slice(0, names > 1 ? undefined : 1).map((root) => joined(root, file)),
    ]);
  }

  async #choose(options: string[]): Promise<Found> {
    const loaded = options.find((remote) => this.#has(remote));
    if (loaded !== undefined) return { remote: loaded, loaded: true };
    const [present] = this.#facts.roots.length ? await this.#existing(options) : [];
    return present === undefined ? {} : { remote: present, loaded: false };
  }

  #has(remote: string): boolean {
    return this.#loaded.has(remote) || [...(this.#facts.links?.values() ?? [])].includes(remote);
  }

  async #existing(paths: string[]): Promise<string[]> {
    const digests = paths.length ? await this.remote.digests(paths) : [];
    return paths.filter((_, index) => digests[index]);
  }

  async #resurvey(thorough: boolean): Promise<void> {
    const facts = await this.survey(thorough);
    // A quick survey misses code that was loaded by path, so what a thorough one found is kept.
    this.#loaded = new Set([...this.#loaded, ...facts.files].slice(-100_000));
    const links = new Map([...(this.#facts.links ?? []), ...(facts.links ?? [])].slice(-100_000));
    this.#facts = { ...facts, files: [...this.#loaded], links };
  }

  async #derive(): Promise<void> {
    const { workspace, explicit, hints } = this.setting;
    const facts = this.#facts;
    const index = await workspace.index();
    const relevant = [...new Set([...facts.files, ...this.#probed])].filter((path) => facts.library(path) !== '');

    const mounts = hints?.mounts() ?? [];
    const certain = [
      ...explicit.map((mapping) => ({ ...mapping, evidence: EXPLICIT })),
      ...mounts.filter((mount) => relevant.some((path) => below(mount.remote, path) !== undefined)),
    ];
    const workdir = facts.roots[0] ?? '/';
    const launch = fromLaunchJson(workspace.root, workdir, workspace.layout.launchFields);
    const asked = [...this.#asked];
    const unexplained = relevant.filter((path) => !toLocal(certain, path).some((local) => isFile(local.path)));
    const mayBeBuilt = facts.roots.length > 0 && unexplained.some((path) => below(workdir, path) !== undefined);
    const { mappings, ties } = await vote({
      facts,
      root: workspace.root,
      files: unexplained,
      remote: this.remote,
      named(name) {
        const [indexed, own] = [
          index.get(name.normalize()) ?? [],
          asked.filter((path) => posix.basename(path) === name),
        ];
        return own.length ? [...new Set([...own, ...indexed])] : indexed;
      },
      suggested: [
        ...((await facts.declared?.(workspace)) ?? []),
        ...(hints && mayBeBuilt ? await hints.builtFrom(workspace, workdir, this.remote) : []),
        ...launch.mappings,
        ...(facts.roots.length && workdir !== '/'
          ? [{ local: workspace.root, remote: workdir, evidence: 'workdir' }]
          : []),
      ],
    });
    this.mappings = [...certain, ...mappings];
    this.ties = ties;
    this.notes = launch.note ? [launch.note] : [];
  }
}
