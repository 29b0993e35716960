/**
 * An error as plain data, encoded in the same way as a thread's error. Neither packing nor unpacking can fail, whatever
 * the error's fields hold.
 */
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
    // If the module of the error's class cannot be loaded, `item` is the error without its class.
    return (error as { item?: unknown }).item ?? error;
  }
}
