// What containers/injector/gobinary says of a process.
import { z } from 'zod';
import type { Injector } from '../../injector/injector.js';
import type { Process } from '../../injector/messages.js';
import { aboutReader } from '../about.js';

export const buildOf = aboutReader(
  'go',
  z.object({
    /** Equal for processes that run the same program. */
    id: z.string().regex(/^[\da-f]{32}$/),
    version: z.string(),
    /** The import paths of the main package and of its module. */
    main: z.string(),
    module: z.string(),
    settings: z.record(z.string(), z.string()),
    dwarf: z.boolean(),
    /** Uncompressed. */
    dwarfBytes: z.number(),
    fileBytes: z.number(),
    /** Its file is not as a linker or strip leaves it, as after patchelf. */
    edited: z.boolean().default(false),
    debugLink: z.object({ name: z.string(), crc: z.number() }).optional(),
  }),
);

/** The N of Go 1.N. */
export const minorOf = (process: Process): number => Number(/go1\.(\d+)/.exec(buildOf(process)?.version ?? '')?.[1]);

/** Of its uncompressed DWARF, and of the file that holds it if the binary doesn't. Those go by the binary's size. */
export function expectedSizes(process: Process): { dwarf: number; debugFile: number } {
  const { dwarf = true, dwarfBytes = 0, fileBytes = 0 } = buildOf(process) ?? {};
  return dwarf ? { dwarf: dwarfBytes, debugFile: 0 } : { dwarf: 1.25 * fileBytes, debugFile: 1.6 * fileBytes };
}

const sourcesSchema = z.object({
  files: z.array(z.string()),
  packages: z.record(z.string(), z.string()),
});
export type GoSources = z.infer<typeof sourcesSchema>;

export const sourcesOf = (pid: number, injector: Injector): Promise<GoSources> =>
  injector.ask('goSources', { pid }, sourcesSchema);

/** Each as "path version". */
export const dependenciesOf = async (pid: number, injector: Injector): Promise<string[]> =>
  (await injector.ask('goDependencies', { pid }, z.array(z.string()).nullish())) ?? [];

/** The SHA-256 of its file. */
export const hashOf = (pid: number, injector: Injector): Promise<string> =>
  injector.ask('goHash', { pid }, z.string().regex(/^[\da-f]{64}$/));

export const isOptimised = (process: Process): boolean => !/-N\b/.test(buildOf(process)?.settings['-gcflags'] ?? '');
