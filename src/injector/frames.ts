import { ByteQueue } from '../base/bytes.js';
import { limits } from '../base/limits.js';

// The format is described in containers/injector/link/link.go.

export const CONTROL = 0;

export function encodeFrame(stream: number, payload: Uint8Array): Buffer {
  const header = Buffer.alloc(8);
  header.writeUInt32BE(payload.length);
  header.writeUInt32BE(stream, 4);
  return Buffer.concat([header, payload]);
}

export class FrameDecoder {
  readonly #bytes = new ByteQueue();

  *read(chunk: Buffer): Generator<{ stream: number; payload: Buffer }> {
    this.#bytes.push(chunk);
    while (this.#bytes.length >= 8) {
      const header = this.#bytes.peek(8);
      const length = header.readUInt32BE();
      if (length > limits.frameBytes) throw new Error(`it sent ${JSON.stringify(this.#bytes.peek(300).toString())}`);
      if (this.#bytes.length < 8 + length) return;
      yield { stream: header.readUInt32BE(4), payload: this.#bytes.take(8 + length).subarray(8) };
    }
  }
}
