import { appendFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { redactValue } from '../base/redact.js';
import { clip } from '../base/text.js';
import type { Trace } from '../dap/client.js';

const MAX_BYTES = 64 << 20;

export const traceFile = (home: string): string => join(home, 'dap-trace.jsonl');

/** A trace is made to be sent to others, so it is always redacted. */
export function traceTo(home: string, session: string): Trace {
  // An answer to `evaluate` doesn't repeat the expression, which may be what marks it as a secret.
  let expression = '';
  function hide(this: Record<string, unknown>, key: string, value: unknown): unknown {
    if (typeof value !== 'string') return value;
    if (key === 'expression') expression = value;
    const name = key === 'result' ? expression : key === 'value' ? [this.name, this.evaluateName].join(' ') : '';
    return redactValue(name, clip(value, 2000));
  }
  return (direction, message) => {
    if ((statSync(traceFile(home), { throwIfNoEntry: false })?.size ?? 0) > MAX_BYTES) return;
    appendFileSync(traceFile(home), `${JSON.stringify({ time: new Date(), session, direction, message }, hide)}\n`, {
      mode: 0o600,
    });
  };
}
