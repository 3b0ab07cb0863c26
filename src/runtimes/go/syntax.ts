import type { Syntax } from '../../sources/location.js';

// Delve knows exactly which lines hold code, and rejects the rest. This only passes over the obvious.
const NO_CODE = /^\s*(?:\/\/.*|[})\]]*,?|\} else \{|default:|(?:package|import|type|const)\b.*)\s*$/;

/** The lines with block comments and the insides of raw strings blanked. */
const code = (lines: string[]): string[] =>
  lines
    .join('\n')
    .replace(/\/\/.*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|\/\*[^]*?\*\/|`[^`]*`/g, (token) =>
      /^["']/.test(token) ? token : (token.startsWith('`') ? '``' : '') + token.replace(/[^\n]/g, ''),
    )
    .split('\n');

export const syntax: Syntax = {
  hasBraceBlocks: true,
  statements: (lines) => code(lines).map((text, index) => (NO_CODE.test(text) ? 0 : index + 1)),

  functions(source) {
    const lines = code(source);
    return lines.flatMap((text, index) => {
      const [, receiver, name] = /^func\s+(?:\((?:\w+\s+)?\*?(\w+)[^)]*\)\s*)?([\p{L}\d_]+)/u.exec(text) ?? [];
      if (!name) return [];
      const opening = lines.findIndex((line, at) => at >= index && line.trimEnd().endsWith('{'));
      const header = text.trimEnd().endsWith('}') ? index : opening + 1;
      return [{ name: receiver ? `${receiver}.${name}` : name, header }];
    });
  },
};
