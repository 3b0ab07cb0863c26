import type { Engine } from '../docker/engine.js';

export const architectures = ['amd64', 'arm64'] as const;
export type Architecture = (typeof architectures)[number];

export const hostArchitecture: Architecture = process.arch === 'arm64' ? 'arm64' : 'amd64';

/** What to fetch programs for, before any container is known. */
export const architectureFor = (engine: Engine | undefined): Architecture =>
  architectures.find((known) => known === engine?.about.architecture) ?? hostArchitecture;

/** What making an artifact may use. */
export interface Workshop {
  /** For the official images, when this machine lacks Go or pip. */
  engine: () => Promise<Engine>;
  progress: (message: string) => void;
  /** A folder of files to take in place of any download. */
  from?: string;
}

/** A file that dockpry fetches or builds once. */
export interface Artifact {
  name: string;
  version: string;
  /** Its name in the cache. It changes whenever the content would. */
  file: string;
  make(workshop: Workshop): Promise<Buffer>;
}
