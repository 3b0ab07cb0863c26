import { problem } from '../../base/errors.js';
import type { Runtime } from '../runtime.js';
import { buildOf } from './binary.js';
import { caveats, dialled, factsInBinary, open } from './debuggee.js';
import { costFor, delve, SUPPORTED } from './delve.js';
import { crash, failures } from './failures.js';
import { toFacts } from './modules.js';
import { canBeProbed, OLDEST_PROBED, proberBinary, proberCost } from './prober.js';
import { roleOf } from './roles.js';
import { lacksSource, stripped } from './shipped.js';
import { relinker } from './stripped/relinker.js';
import { syntax } from './syntax.js';

export const go: Runtime = {
  name: 'go',
  title: 'Go',
  extensions: ['.go'],
  layout: {
    files: /\.go$|^go\.(?:mod|work)$/,
    skipped: [],
    skippedIfHolding: [],
    libraryRoot: /\/(?:pkg\/mod|go\/src)\//,
    launchFields: [{ list: 'substitutePath', local: 'from', remote: 'to', isFromWorkdir: false }],
  },
  syntax,
  raising: { any: 'panic', byClass: false, described: 'panic for Go' },
  cutMark: /\.\.\.\+\d+ more/,
  evaluating: 'In Go, prefix a function call with "call ".',
  debugger: { ...delve, tools: (architecture) => [relinker('linux', architecture)] },
  prober: proberBinary,
  versionOf: (process) => buildOf(process)?.version.split(' ')[0]?.replace(/^go/, 'Go '),
  roleOf,
  refusal(process, observe) {
    if (observe && !canBeProbed(process)) {
      const message = `Before Go 1.${OLDEST_PROBED} only Delve can read a process, and that halts it, so observe mode skips it.`;
      return problem('observe_only', message, 'Attach without --observe.');
    }
    if (!delve.versionFor(process)) {
      const message = `It was built with ${buildOf(process)?.version}, and Delve ${delve.versions.join(', ')} cover Go ${SUPPORTED}.`;
      return problem('unsupported_process', message, `Rebuild it with Go ${SUPPORTED}. The process was not touched.`);
    }
    return undefined;
  },
  lacksSource,
  stripped,
  caveats,
  cost: (observe, process) => (observe ? proberCost(process) : costFor(process)),
  open,
  dialling: {
    name: 'Delve',
    answersAs: (capabilities) =>
      capabilities.supportsDisassembleRequest === true && capabilities.supportsInstructionBreakpoints === true,
    open: dialled,
  },
  crash,
  launchConfiguration: (port) => ({
    type: 'go',
    request: 'attach',
    mode: 'remote',
    debugAdapter: 'dlv-dap',
    host: '127.0.0.1',
    port,
  }),
  factsOf: (files) => toFacts({ files, packages: {} }, ''),
  factsInBinary,
  failures,
};
