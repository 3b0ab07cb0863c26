export const REDACTED = '<redacted>';

const SECRET_WORDS =
  /(?:^|_)(?:pass(?:word|wd|phrase)?s?|pwd|secrets?|token|credentials?|authorization|auth|cookies?|jwt|dsn|cvv|sessionid|(?:api|access|private|signing|encryption|secret|license)_?keys?)(?:_|\d|$)|password|apikey|(?:auth|access|csrf|refresh)token/;
// `token_count` and `password_policy` are about a secret, not the secret.
const ABOUT_A_SECRET =
  /_(?:count|length|len|type|url|uri|ttl|expiry|expires|policy|required|enabled|index|usage|file)$/;

export function isSecretName(name: string): boolean {
  const words = name
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .replace(/[^A-Za-z\d]+/g, '_')
    .replace(/_$/, '')
    .toLowerCase();
  return name !== 'PWD' && SECRET_WORDS.test(words) && !ABOUT_A_SECRET.test(words);
}

const SHAPES: [RegExp, string][] = [
  [/-----BEGIN [A-Z ]{0,40}PRIVATE KEY-----[^]*?(?:-----END [A-Z ]{0,40}PRIVATE KEY-----|$)/g, REDACTED],
  [/(:\/\/[^\s/:@'"]{0,200}:)[^\s/'"]{1,500}@/g, `$1${REDACTED}@`],
  [/\b(Bearer|Basic) (?=[A-Za-z]*[\d_.~+/=-]|[a-z]*[A-Z][a-z]*[A-Z])[\w.~+/=-]{8,}/g, `$1 ${REDACTED}`],
  [/\beyJ[\w-]{8,}\.[\w-]{4,}(?:\.[\w-]*)?/g, REDACTED],
  [/\b(?:AKIA|ASIA)[A-Z\d]{16}\b/g, REDACTED],
  [
    /\b(?:gh[pousr]_|github_pat_|glpat-|xox[abprs]-|sk-|[sr]k_(?:live|test)_|whsec_|AIza|npm_|pypi-)[\w-]{16,}/g,
    REDACTED,
  ],
];

// A name and what joins it to its value: `name=`, `'name': `, Go's `Name: `, or a pair's `(b'name', `.
const NAMED = /(?<![\w-])([A-Za-z_][\w-]{0,80})(?:\\?["']?\]? ?(?:=(?!=)|:(?![:/])) ?|["'], (?=b?["']))/g;
// What may stand before the value proper: an HTTP scheme, or the type and size of a Go slice.
const PREAMBLE = /^(?:(?:Bearer|Basic|Token|Digest) |\S+ len: \d+, cap: \d+, )/;
const OPENING = '([{';
const CLOSING = ')]}';

/** Where the value that starts at `start` ends. Text that was cut short counts to its end. */
function endOfValue(text: string, start: number): number {
  let depth = 0;
  for (let at = start + (PREAMBLE.exec(text.slice(start, start + 200))?.[0].length ?? 0); at < text.length; at++) {
    const character = text.charAt(at);
    if (character === '"' || character === "'") {
      // JSON inside a string has its quotes escaped.
      const quote = at === start + 1 && text[start] === '\\' ? `\\${character}` : character;
      if (depth === 0 && at > start + 1) return at;
      for (at++; at < text.length && !text.startsWith(quote, at); at++) if (text[at] === '\\') at++;
      at += quote.length - 1;
      if (depth === 0) return at + 1;
    } else if (OPENING.includes(character)) depth++;
    else if (CLOSING.includes(character) && --depth < 0) return at;
    else if (depth === 0 && /[\s,;&]/.test(character) && !/^ [[{]/.test(text.slice(at, at + 2))) return at;
  }
  return text.length;
}

const SAYS_NOTHING = /^(?:None|nil|null|True|False|true|false|''|""|<redacted>)?$/;

/** Hides secrets inside any text: by their shape, and wherever a secret's name stands before a value. */
export function redact(input: string): string {
  const text = SHAPES.reduce((result, [shape, replacement]) => result.replace(shape, replacement), input);
  let output = '';
  let done = 0;
  for (const match of text.matchAll(NAMED)) {
    const start = match.index + match[0].length;
    if (match.index < done || !isSecretName(match[1] ?? '')) continue;
    // Only the first of a pair is a name: in a longer list of words the next one is just another word.
    if (match[0].endsWith(', ') && !/[([]b?["']$/.test(text.slice(Math.max(0, match.index - 3), match.index))) continue;
    const end = endOfValue(text, start);
    if (SAYS_NOTHING.test(text.slice(start, end))) continue;
    output += text.slice(done, start) + REDACTED;
    done = end;
  }
  return output + text.slice(done);
}

/** A variable's or an expression's value. A secret's name anywhere in a path hides all below it. */
export function redactValue(name: string, value: string): string {
  const secret = (name.match(/[A-Za-z_][\w-]*/g) ?? []).some(isSecretName);
  return secret && !SAYS_NOTHING.test(value) ? REDACTED : redact(value);
}

const LITERAL = /("""|'''|["'`])(?:\\.|(?!\1).)*(?:\1|$)/g;
// What may lead from a name to its literal: `"]` and an assignment or comparison, or the comma of a call.
const LEADS = [/([\w-]+)["']?\]?\s*(?::=?|[=!]?=)\s*[a-z]{0,2}$/i, /\(["']([\w-]+)["'],\s*(?:\w+=)?[a-z]{0,2}$/i];
// A statement that assigns to a name, or a parameter with a default, either perhaps with a type.
const ASSIGNED = [
  /^\s*(?:(?:var|const)\s+)?([\w.]+)(?::?\s+[\w.[\] |]+?)?\s*:?=(?!=)/,
  /(\w+)\s*:[\w.[\] |]+=\s*[a-z]{0,2}$/i,
];

/** A line of code. `token = fetch()` is no secret, so only quoted text is hidden. */
export const redactSource = (line: string): string =>
  line.replace(LITERAL, (literal: string, _quote: string, at: number) => {
    const after = (leads: RegExp[]): boolean =>
      leads.some((lead) => isSecretName(lead.exec(line.slice(0, at))?.[1] ?? ''));
    // In `password = getenv("DB_PASSWORD")` the text only names the secret.
    const isKey = /[([]$/.test(line.slice(0, at)) && /^.[\w-]+.$/.test(literal) && isSecretName(literal);
    return literal.length > 2 && (after(LEADS) || (after(ASSIGNED) && !isKey)) ? REDACTED : redact(literal);
  });
