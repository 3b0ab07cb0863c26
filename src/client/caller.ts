import { readFileSync } from 'node:fs';
import { delimiter } from 'node:path';
import { DockpryError } from '../base/errors.js';
import { shipped } from '../base/package.js';
import type { Caller, Described, Toolset } from '../base/protocol.js';
import type { Environment } from '../base/settings.js';

const CARRIED = /^(?:DOCKER_|DEBUGPY_MCP_|HOME$|XDG_RUNTIME_DIR$|DOCKPRY_DEFAULT_SOCKET$)/;

export function workingFolder(): string {
  try {
    return process.cwd();
  } catch {
    throw new DockpryError('bad_setting', 'The working directory has been deleted.', 'Change to one that exists.');
  }
}

export function callerFrom(who: string, env: Environment, cwd = workingFolder()): Caller {
  // Cursor separates several folders with commas.
  const [folder] =
    env.WORKSPACE_FOLDER_PATHS?.split(delimiter === ';' ? /[;,]/ : /,|:(?=\/)(?<!^[a-z]:)(?<!file:)/i) ?? [];
  return {
    who,
    cwd,
    workspace: folder || cwd,
    env: Object.fromEntries(Object.entries(env).filter(([name]) => CARRIED.test(name))),
  };
}

/** The tools, as the build described them. */
export const readCatalog = (toolset: Toolset): Described[] =>
  (JSON.parse(readFileSync(shipped('dist', 'catalog.json'), 'utf8')) as Described[]).filter(
    (tool) => toolset === 'all' || tool.toolset === toolset,
  );
