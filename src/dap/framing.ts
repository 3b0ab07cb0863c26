import { ByteQueue } from '../base/bytes.js';
import { parseJson } from '../base/json.js';
import { limits } from '../base/limits.js';

const MAX_HEADER = 256;
const START = 'content-';

export function frame(message: object): Buffer {
  const body = Buffer.from(JSON.stringify(message));
  return Buffer.concat([Buffer.from(`Content-Length: ${body.length}\r\n\r\n`), body]);
}

/** Turns bytes into messages. Throws at the first byte that shows the peer is not speaking DAP. */
export class FrameReader {
  readonly #bytes = new ByteQueue();
  #bodyLength: number | undefined;

  get midFrame(): boolean {
    return this.#bytes.length > 0 || this.#bodyLength !== undefined;
  }

  *read(chunk: Buffer): Generator {
    this.#bytes.push(chunk);
    for (;;) {
      this.#bodyLength ??= this.#header();
      if (this.#bodyLength === undefined || this.#bytes.length < this.#bodyLength) return;
      const body = this.#bytes.take(this.#bodyLength);
      this.#bodyLength = undefined;
      yield parseJson(body);
    }
  }

  #header(): number | undefined {
    const head = this.#bytes.peek(MAX_HEADER).toString('latin1');
    const end = head.indexOf('\r\n\r\n');
    if (!START.startsWith(head.slice(0, START.length).toLowerCase()) || (end < 0 && head.length === MAX_HEADER)) {
      throw new Error(`it sent ${JSON.stringify(head.slice(0, 24))}, which is not DAP`);
    }
    if (end < 0) return undefined;
    const length = Number(/^content-length: *(\d+)$/im.exec(head.slice(0, end))?.[1]);
    if (Number.isNaN(length)) throw new Error('it sent a header with no Content-Length');
    if (length > limits.frameBytes)
      throw new Error(`it announced ${length} bytes, over the limit of ${limits.frameBytes}`);
    this.#bytes.take(end + 4);
    return length;
  }
}
