/** Items that are just a string or a byte array. They need no header, so they take only their own size. */
import { copyBytes } from './copy.ts';
import { Format, type Frame, SMALL_BYTES } from './frame.ts';
import { readText, textFormatOf, writeShortAscii, writeText } from './text.ts';

export function writeRawText(text: string, frame: Frame): void {
  frame.format = Format.UTF8;
  if (!writeShortAscii(text, frame)) writeText(text, (frame.format = textFormatOf(text)), frame);
}

function formatOf(bytes: Uint8Array): Format {
  return Buffer.isBuffer(bytes) ? Format.BUFFER : Format.UINT8ARRAY;
}

export function copyRawBytes(bytes: Uint8Array, frame: Frame): void {
  frame.format = formatOf(bytes);
  frame.extend(bytes.length);
  frame.bytes.set(bytes);
}

/** A large array is not copied, so it must not change until the frame has been posted or kept. */
export function writeRawBytes(bytes: Uint8Array, frame: Frame): void {
  if (bytes.length <= SMALL_BYTES) return copyRawBytes(bytes, frame);
  frame.format = formatOf(bytes);
  frame.size = bytes.length;
  frame.external = bytes;
}

export function readRawText(frame: Frame): string {
  return readText(frame, 0, frame.size, frame.format);
}

export function readRawBytes(frame: Frame): Uint8Array {
  const { external, size } = frame;
  if (external !== null) return frame.format === Format.BUFFER ? external : new Uint8Array(external.buffer);
  const bytes = frame.format === Format.BUFFER ? Buffer.allocUnsafe(size) : new Uint8Array(size);
  // Passing a small new array to Node would make V8 move its contents off the heap.
  if (size > 64) copyBytes(frame.bytes, 0, bytes, 0, size);
  else for (let i = 0; i < size; i++) bytes[i] = frame.bytes[i];
  return bytes;
}
