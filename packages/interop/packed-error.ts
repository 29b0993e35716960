/** An error as plain data. It crosses as a thread's error does, and neither step can fail, whatever its fields hold. */
import { defaultCodec, encodeError, type Format, Frame } from '../codec/index.ts';

export interface PackedError {
  readonly format: Format;
  readonly bytes: Uint8Array;
}

export function packError(error: unknown): PackedError {
  const frame = encodeError(error);
  return { format: frame.format, bytes: Uint8Array.from(frame.payload().subarray(0, frame.size)) };
}

export function unpackError({ format, bytes }: PackedError): unknown {
  const frame = new Frame(0);
  frame.receive(format, bytes.length).set(bytes);
  try {
    return defaultCodec.read(frame);
  } catch (error) {
    return (error as { item?: unknown }).item ?? error; // Without its class, if the module of that cannot be loaded.
  }
}
