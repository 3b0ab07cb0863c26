import { createHash } from 'node:crypto';

export const sha256 = (content: string | Uint8Array): string => createHash('sha256').update(content).digest('hex');

/** Bytes that arrive in pieces of any size and are read in other sizes, without copying at each arrival. */
export class ByteQueue {
  #chunks: Buffer[] = [];
  length = 0;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.length += chunk.length;
  }

  /** Up to `size` bytes from the front, left in place. */
  peek(size: number): Buffer {
    if ((this.#chunks[0]?.length ?? 0) < Math.min(size, this.length)) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0]?.subarray(0, size) ?? Buffer.alloc(0);
  }

  take(size: number): Buffer {
    const taken = this.peek(size);
    const rest = this.#chunks.shift()?.subarray(taken.length);
    if (rest?.length) this.#chunks.unshift(rest);
    this.length -= taken.length;
    return taken;
  }
}
