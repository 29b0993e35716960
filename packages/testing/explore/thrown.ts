/** Carrying what was thrown out of the explorer's runtime, whose tokens are no good in another. */
import { defaultCodec, encodeError, Frame } from '../../codec/index.ts';

export type Thrown = readonly [format: number, payload: Uint8Array];

export function pack(error: unknown): Thrown {
  const frame = encodeError(error);
  return [frame.format, new Uint8Array(frame.payload().subarray(0, frame.size))];
}

export function unpack([format, payload]: Thrown): unknown {
  const frame = new Frame(0);
  frame.receive(format, payload.length).set(payload);
  return defaultCodec.read(frame);
}
