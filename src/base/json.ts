import { limits } from './limits.js';

/** JSON from a peer that we don't trust. Deep nesting is refused before anything can recurse into it. */
export function parseJson(bytes: Buffer): unknown {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (inString) {
      if (byte === 0x5c) at++;
      else inString = byte !== 0x22;
    } else if (byte === 0x22) inString = true;
    else if (byte === 0x5d || byte === 0x7d) depth--;
    else if ((byte === 0x5b || byte === 0x7b) && ++depth > limits.nesting) {
      throw new Error(`a message is nested more than ${limits.nesting} deep`);
    }
  }
  return JSON.parse(bytes.toString('utf8'));
}
