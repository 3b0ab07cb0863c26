import type { Process } from '../../src/injector/messages.js';
import { delve } from '../../src/runtimes/go/delve.js';

/** What the injector says of a program that was built with a Go such as "go1.26.1". */
export const builtWith = (version: string, main = '') => ({
  runtime: {
    name: 'go',
    about: { version, main, settings: {}, dwarf: true, dwarfBytes: 0, id: '0'.repeat(32), module: '', fileBytes: 0 },
  },
});

export const delveFor = (version: string) => delve.versionFor(builtWith(version) as Process);
