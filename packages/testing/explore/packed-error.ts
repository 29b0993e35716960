/**
 * Carries a thrown value out of the explorer's runtime as bytes, since a `share()` token is valid only in its own
 * runtime.
 */
import { defaultCodec, encodeError, Frame } from '../../codec/index.ts';

export type PackedError = readonly [format: number, payload: Uint8Array];

export function packError(error: unknown): PackedError {
  const frame = encodeError(error);
  return [frame.format, new Uint8Array(frame.payload().subarray(0, frame.size))];
}

export function unpackError([format, payload]: PackedError): unknown {
  const frame = new Frame(0);
  frame.receive(format, payload.length).set(payload);
  return defaultCodec.read(frame);
}
