import { parse, printParseErrorCode, type ParseError } from 'jsonc-parser';

/** JSON as people save it, with comments and trailing commas. If it is broken, `value` is what could be read. */
export function parseJsonc(text: string): { value: unknown; fault?: string } {
  const errors: ParseError[] = [];
  const value: unknown = parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (!first) return { value };
  const line = text.slice(0, first.offset).split('\n').length;
  return { value, fault: `broken at line ${line} (${printParseErrorCode(first.error)})` };
}
