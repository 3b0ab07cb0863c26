import type { Process } from '../injector/messages.js';
import { go } from './go/index.js';
import { python } from './python/index.js';
import type { Runtime } from './runtime.js';

export const runtimes: Runtime[] = [python, go];

export const runtimeOf = (process: Process): Runtime | undefined =>
  runtimes.find((runtime) => runtime.recognise(process));

export const runtimeFor = (file: string): Runtime | undefined => runtimes.find(({ files }) => files.test(file));

export const sourceFiles = new RegExp(runtimes.map(({ files }) => files.source).join('|'));
