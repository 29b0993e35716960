/** Strings as bytes. UTF-8 would alter a lone surrogate, so a string that has one goes as UTF-16. */
import { Format, type Frame } from './frame.ts';

/** Up to this length, a loop in JavaScript beats a call into Node. */
const SHORT = 48;

/** Appends `text` if it is short and all ASCII, and returns whether it did. */
export function writeShortAscii(text: string, frame: Frame): boolean {
  const length = text.length;
  if (length > SHORT) return false;
  const at = frame.extend(length);
  const bytes = frame.bytes;
  let seen = 0;
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i);
    seen |= code;
    bytes[at + i] = code;
  }
  if (seen >= 0x80) frame.size = at;
  return seen < 0x80;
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

export function readText(bytes: Buffer, at: number, size: number, format: Format): string {
  if (format === Format.UTF16) return bytes.toString('utf16le', at, at + size);
  return (size <= 12 ? readTinyAscii(bytes, at, size) : null) ?? bytes.toString('utf8', at, at + size);
}

/** Below 13 characters, V8 joins strings into a flat one. */
function readTinyAscii(bytes: Buffer, at: number, size: number): string | null {
  const end = at + size;
  for (let i = at; i < end; i++) if (bytes[i] >= 0x80) return null;
  let text = '';
  for (; at + 4 <= end; at += 4)
    text += String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]);
  if (end - at === 3) return text + String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2]);
  if (end - at === 2) return text + String.fromCharCode(bytes[at], bytes[at + 1]);
  return end - at === 1 ? text + String.fromCharCode(bytes[at]) : text;
}

const KEY_SLOTS = 1024;
const keys: string[] = new Array(KEY_SLOTS).fill('');

/** Reads a short ASCII property name. The same few recur, and one that V8 has seen is far cheaper to store under. */
export function readKey(bytes: Buffer, at: number, size: number): string {
  let hash = size;
  for (let i = 0; i < size; i++) hash = (hash * 31 + bytes[at + i]) & 0xfffff;
  const slot = hash & (KEY_SLOTS - 1);
  const known = keys[slot];
  if (known.length === size) {
    let i = 0;
    while (i < size && known.charCodeAt(i) === bytes[at + i]) i++;
    if (i === size) return known;
  }
  return (keys[slot] = bytes.toString('latin1', at, at + size));
}
