import type { Syntax } from '../../sources/location.js';

const TOKEN = /'''|"""|\\.?|['"#()[\]{}]/g;
const NO_CODE = /^\s*(?:(?:else|finally|try)\s*:\s*(?:#.*)?$|(?:global|nonlocal)\s|[rRuUbB]{0,2}['"])/;
const DEF = /^\s*(?:async\s+)?def\s/;
const DECORATOR = /^\s*@/;
const OPENS_BODY = /:\s*(?:#.*)?$/;

/** For each line, the line on which its logical line starts, or 0 for a blank or comment between statements. */
function logicalLines(lines: string[]): number[] {
  let [depth, quote, start] = [0, '', 0];
  return lines.map((text, index) => {
    if (!start && /^\s*(?:#|$)/.test(text)) return 0;
    const owner = (start ||= index + 1);
    let continued = false;
    for (const [token] of text.matchAll(TOKEN)) {
      if (token === '\\') continued = true;
      else if (quote) quote = token.startsWith(quote) ? '' : quote;
      else if (token === '#') break;
      else if (/^['"]/.test(token)) quote = token;
      else if (token.length === 1) depth += '([{'.includes(token) ? 1 : -1;
    }
    if (quote.length === 1 && !continued) quote = '';
    if (depth <= 0 && !quote && !continued) [depth, start] = [0, 0];
    return owner;
  });
}

export const syntax: Syntax = {
  statements(lines) {
    const owners = logicalLines(lines);
    const isBareString = (start: number): boolean => /['"]\s*(?:#.*)?$/.test(lines[owners.lastIndexOf(start)] ?? '');
    const holdsCode = new Map(
      [...new Set(owners)].map((start) => {
        const skipped = NO_CODE.exec(lines[start - 1] ?? '')?.[0];
        return [start, start > 0 && (!skipped || (/['"]$/.test(skipped) && !isBareString(start)))];
      }),
    );
    const starts = owners.map((start) => (holdsCode.get(start) ? start : 0));
    // A `def` and its decorators have run long ago, so they stand for the first statement of the body.
    const isHeader = (start: number): boolean =>
      DECORATOR.test(lines[start - 1] ?? '') ||
      (DEF.test(lines[start - 1] ?? '') && OPENS_BODY.test(lines[owners.lastIndexOf(start)] ?? ''));
    let next = 0;
    for (let index = starts.length - 1; index >= 0; index--) {
      const start = starts[index] ?? 0;
      if (start) next = starts[index] = isHeader(start) && next ? next : start;
    }
    return starts;
  },

  runsAtLoad: (statement) => /^(?!(?:while|for|def|async)\b)\S/.test(statement),

  functions(lines) {
    const owners = logicalLines(lines);
    const scopes: { indent: number; name: string }[] = [];
    return lines.flatMap((text, index) => {
      if (owners[index] !== index + 1) return [];
      const indent = text.search(/\S/);
      while ((scopes.at(-1)?.indent ?? -1) >= indent) scopes.pop();
      const [, kind, name] = /^\s*(?:async\s+)?(def|class)\s+([\p{L}\d_]+)/u.exec(text) ?? [];
      if (!name) return [];
      scopes.push({ indent, name });
      const end = owners.lastIndexOf(index + 1);
      const bodyFollows = OPENS_BODY.test(lines[end] ?? '');
      return kind === 'def'
        ? [{ name: scopes.map((scope) => scope.name).join('.'), header: bodyFollows ? end + 1 : index }]
        : [];
    });
  },
};
