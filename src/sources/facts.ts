import type { Mapping } from './mapping.js';
import type { Workspace } from './workspace.js';

/** What a runtime knows of the source behind one process. */
export interface SourceFacts {
  /** The files that the process has loaded, or was compiled from. */
  files: string[];
  /** Loaded files of machine code, each with where its source would lie. */
  compiled?: { path: string; source: string }[];
  /** For those that were loaded through a link: the file that it leads to. */
  links?: Map<string, string>;
  /** What to tell of a file that is not among them, if the process may yet load it from where we can't look. */
  loadsLater?: string;
  /** Folders from which it may load more, its working directory first. Empty for compiled code. */
  roots: string[];
  /** For a dependency, its path within its package root; '' for the standard library; else undefined. */
  library: (path: string) => string | undefined;
  /** Whether a file on this machine is itself an installed copy of a dependency's, and so not the user's source of it. */
  isInstalledHere?: (local: string, packaged: string, workspace: string) => boolean;
  /** The name of a file that makes its folder a package. It is often empty, so it tells no folder from another. */
  packageMarker?: string;
  /** Mappings that the language's own metadata implies. Where there are such, file names alone prove nothing. */
  declared?: (workspace: Workspace) => Promise<Mapping[]>;
}
