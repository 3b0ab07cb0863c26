// pydevd's generated classes for all of DAP are two fifths of what a worker has to compile.

const CLASS = /^class (\w+)/m;
const wordsIn = (text: string): string[] => text.match(/\b[A-Z]\w+/g) ?? [];

/** Without docstrings, and with only the names of the properties, which is all that pydevd reads of them. */
function withoutProse(source: string): string {
  const namesOnly = (properties: string): string =>
    `__props__ = dict.fromkeys([${(properties.match(/^ {8}"\w+"(?=:)/gm) ?? []).map((name) => name.trim()).join(', ')}])`;
  return source.replace(/^ +"""\n[^]*?^ +"""\n/gm, '').replace(/__props__ = \{\n[^]*?^ {4}\}/gm, namesOnly);
}

/** Keeps the classes that the rest of pydevd names or handles, and those that they name in turn. */
export function slimSchema(schema: string, others: string): string {
  const [head = '', ...parts] = withoutProse(schema).split(/\n\n\n(?=@)/);
  const classes = new Map(parts.map((part) => [CLASS.exec(part)?.[1] ?? '', part]));
  const kept = new Set(['Response', ...wordsIn(others)]);
  for (const [name, part] of classes) {
    const command = /^@register_(?:request|response)\("(\w+)"/m.exec(part)?.[1]?.toLowerCase();
    if (command === 'error' || others.includes(`def on_${command}_request`)) kept.add(name);
  }
  // A set's loop also reaches what is added during it.
  for (const name of kept) for (const word of wordsIn(classes.get(name) ?? '')) kept.add(word);
  return [head, ...[...classes].filter(([name]) => kept.has(name)).map(([, part]) => part)].join('\n\n\n');
}
