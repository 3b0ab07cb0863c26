import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** A file that ships with dockpry. */
export const shipped = (...parts: string[]): string => join(root, ...parts);

export const { version } = JSON.parse(readFileSync(shipped('package.json'), 'utf8')) as { version: string };
