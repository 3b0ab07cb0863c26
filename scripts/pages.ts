import { catalogue } from '../src/base/errors.js';
import type { Described } from '../src/base/protocol.js';
import { describeTools } from '../src/tools/describe.js';

const GENERATED = '<!-- Written by `npm run docs` from the source. -->';
const row = (...cells: string[]): string => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;

function section({ name, description, commands, inputSchema: { properties, required = [] } }: Described): string {
  const [command] = commands;
  const flagOf = (argument: string): string => {
    if (argument in (command?.preset ?? {})) return 'the command';
    const positional = new RegExp(`[<[]${argument}[.\\]>]`).test(command?.usage ?? '');
    return positional ? 'positional' : `\`--${command?.flags?.[argument] ?? argument.replaceAll('_', '-')}\``;
  };
  const rows = Object.entries(properties).map(([argument, property]) => {
    const type = property.enum?.join(' | ') ?? property.type ?? '';
    const fallback = 'default' in property ? `default ${String(property.default)}` : '';
    return row(
      `\`${argument}\``,
      flagOf(argument),
      [type, required.includes(argument) ? 'required' : fallback].filter(Boolean).join(', '),
      property.description ?? '',
    );
  });
  const table = rows.length
    ? [row('Argument', 'On the command line', 'Type', 'Meaning'), row('---', '---', '---', '---'), ...rows, '']
    : [];
  const examples = commands.flatMap((one) => one.examples).map((example) => `dockpry ${example}`);
  return [`## ${name}`, '', description, '', ...table, '```sh', ...examples, '```', ''].join('\n');
}

export function generatedPages(): Record<string, string> {
  const tools = describeTools();
  const compatible = tools
    .filter(({ toolset }) => toolset === 'debugpy')
    .map(({ name, description, inputSchema }) =>
      row(`\`${name}\``, Object.keys(inputSchema.properties).join(', '), description),
    );
  return {
    'reference.md': [
      '# Tool reference',
      '',
      GENERATED,
      '',
      'Each tool is also a command. [scripting.md](scripting.md) has the result fields.',
      '',
      ...tools.filter(({ toolset }) => toolset === 'native').map(section),
      '## The debugpy toolset',
      '',
      '`dockpry mcp --toolset debugpy` offers these instead; see [sessions.md](sessions.md#the-debugpy-toolset).',
      '',
      row('Tool', 'Arguments', 'Does'),
      row('---', '---', '---'),
      ...compatible,
      '',
    ].join('\n'),
    'errors.md': [
      '# Error codes',
      '',
      GENERATED,
      '',
      'Every error has a code, a cause and a fix. The fix below is the usual one; an error may give a more exact one.',
      '',
      row('Code', 'Fix'),
      row('---', '---'),
      ...Object.entries(catalogue).map(([code, fix]) => row(`\`${code}\``, fix)),
      '',
    ].join('\n'),
  };
}
