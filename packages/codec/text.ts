/** Strings as bytes. UTF-8 would alter a lone surrogate, so a string that has one goes as UTF-16. */
import { Format, type Frame } from './frame.ts';
import { readTinyText, MAX_TINY_BYTES } from './tiny-text.ts';

/** Up to this length, a loop in JavaScript beats a call into Node. */
export const MAX_SHORT_LENGTH = 48;

/**
 * V8 has many internal kinds of string, and a call site that has seen more than four looks up `length` and `charCodeAt`
 * every time. `lengthOf` and `codeAt` are written so that V8 has nothing to look up.
 */
export function lengthOf(text: string): number {
  return (text + '').length;
}

function codeAt(text: string, index: number): number {
  return String.prototype.charCodeAt.call(text, index);
}

/** Copies `text` to `view`, and returns whether it was all ASCII. If it was not, the bytes written are garbage. */
export function copyAscii(text: string, length: number, view: DataView, at: number): boolean {
  let seen = 0;
  let i = 0;
  for (; i + 4 <= length; i += 4) {
    const a = codeAt(text, i);
    const b = codeAt(text, i + 1);
    const c = codeAt(text, i + 2);
    const d = codeAt(text, i + 3);
    seen |= a | b | c | d;
    view.setInt32(at + i, a | (b << 8) | (c << 16) | (d << 24), true);
  }
  for (; i < length; i++) {
    const code = codeAt(text, i);
    seen |= code;
    view.setUint8(at + i, code);
  }
  return seen < 0x80;
}

/** Appends `text` if it is short and all ASCII, and returns whether it did. */
export function writeShortAscii(text: string, frame: Frame): boolean {
  const length = lengthOf(text);
  if (length > MAX_SHORT_LENGTH) return false;
  const at = frame.extend(length);
  if (copyAscii(text, length, frame.view, at)) return true;
  frame.size = at;
  return false;
}

export type TextFormat = Format.UTF8 | Format.UTF16;

export function textFormatOf(text: string): TextFormat {
  return text.isWellFormed() ? Format.UTF8 : Format.UTF16;
}

export function writeText(text: string, format: TextFormat, frame: Frame): void {
  const encoding = format === Format.UTF8 ? 'utf8' : 'utf16le';
  const size = Buffer.byteLength(text, encoding);
  const at = frame.extend(size);
  frame.bytes.write(text, at, size, encoding);
}

export function readText(frame: Frame, at: number, size: number, format: Format): string {
  if (format === Format.UTF16) return frame.bytes.toString('utf16le', at, at + size);
  return size <= MAX_TINY_BYTES ? readTinyText(frame, at, size) : frame.bytes.toString('utf8', at, at + size);
}

const KEY_BUCKETS = 1024;
const keys: string[] = new Array(KEY_BUCKETS).fill('');

/**
 * Reads a short ASCII property name, through a cache. The same few names recur, and storing a property is far cheaper
 * under a string that V8 has already interned.
 */
export function readKey(bytes: Buffer, at: number, size: number): string {
  let hash = size;
  for (let i = 0; i < size; i++) hash = (hash * 31 + bytes[at + i]) & 0xfffff;
  const bucket = hash & (KEY_BUCKETS - 1);
  const known = keys[bucket];
  if (known.length === size) {
    let i = 0;
    while (i < size && known.charCodeAt(i) === bytes[at + i]) i++;
    if (i === size) return known;
  }
  return (keys[bucket] = bytes.toString('latin1', at, at + size));
}
