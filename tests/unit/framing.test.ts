import fc from 'fast-check';
import { expect, test } from 'vitest';
import { frame, FrameReader } from '../../src/dap/framing.js';
import { Demultiplexer } from '../../src/docker/streams.js';
import { encodeFrame, FrameDecoder } from '../../src/injector/frames.js';

const cuts = fc.array(fc.nat(), { maxLength: 30 });

function split(bytes: Buffer, points: number[]) {
  const ends = [...points.map((point) => point % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

const readAll = <T>(reader: { read(chunk: Buffer): Iterable<T> }, chunks: Buffer[]) =>
  chunks.flatMap((chunk) => [...reader.read(chunk)]);

test('DAP messages come out whole, however the bytes are split', () => {
  const message = fc.record({ text: fc.string({ unit: 'grapheme' }), n: fc.integer() }, { noNullPrototype: true });
  fc.assert(
    fc.property(fc.array(message), cuts, (messages, points) => {
      expect(readAll(new FrameReader(), split(Buffer.concat(messages.map(frame)), points))).toEqual(messages);
    }),
  );
});

test('DAP headers may come in any case and with others beside them', () => {
  expect(readAll(new FrameReader(), [Buffer.from('content-type: x\r\ncontent-length: 2\r\n\r\n{}')])).toEqual([{}]);
});

test('bytes that are not DAP are refused within one header’s length', () => {
  fc.assert(
    fc.property(
      fc.constantFrom('', 'Content-', 'Content-Length: '),
      fc.uint8Array({ minLength: 300 }),
      cuts,
      (start, noise, points) => {
        expect(() => readAll(new FrameReader(), split(Buffer.concat([Buffer.from(start), noise]), points))).toThrow();
      },
    ),
  );
});

const payloads = fc.array(
  fc.tuple(
    fc.constantFrom(1, 2),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  ),
);

test('the injector’s frames come out whole, however the bytes are split', () => {
  fc.assert(
    fc.property(payloads, cuts, (frames, points) => {
      const bytes = Buffer.concat(frames.map(([stream, payload]) => encodeFrame(stream, payload)));
      expect(readAll(new FrameDecoder(), split(bytes, points))).toEqual(
        frames.map(([stream, payload]) => ({ stream, payload })),
      );
    }),
  );
});

test('Docker’s frames come out whole, however the bytes are split', () => {
  fc.assert(
    fc.property(payloads, cuts, (frames, points) => {
      const bytes = Buffer.concat(
        frames.flatMap(([channel, payload]) => [
          Buffer.from([channel, 0, 0, 0, 0, 0, payload.length >> 8, payload.length]),
          payload,
        ]),
      );
      expect(readAll(new Demultiplexer(), split(bytes, points))).toEqual(
        frames.map(([channel, payload]) => ({ stderr: channel === 2, payload })),
      );
    }),
  );
});

test('a frame over the limit is refused from its header alone', () => {
  const header = Buffer.from([1, 1, 0, 0, 1, 1, 0, 0]);
  expect(() => readAll(new FrameDecoder(), [header])).toThrow();
  expect(() => readAll(new Demultiplexer(), [header])).toThrow(/announced/);
});
