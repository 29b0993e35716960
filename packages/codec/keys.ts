/**
 * A record's key list: a byte that counts its words, and then each key as a short ASCII string. Zeros stand for nothing.
 * They fill the last word, and take the place of a field that a getter deleted.
 */
import { damaged } from './damage.ts';
import type { Frame } from './frame.ts';
import { Tag } from './tags.ts';
import { readKey, SHORT } from './text.ts';

/** An object with more is likely to be a dictionary. */
export const MAX_KEYS = 64;
export const MAX_WORDS = 255;

/** An array index is not kept with the other fields, and in an object literal `__proto__` sets the prototype. */
export function isRecordKey(key: string): boolean {
  const first = key.length === 0 ? 0 : key.charCodeAt(0);
  return key.length <= SHORT && (first < 0x30 || first > 0x39) && key !== '__proto__';
}

/** Appends a record's tag and key list, and returns where the keys start. If they do not suit a record, it returns -1. */
export function writeKeys(keys: readonly string[], frame: Frame): number {
  let size = keys.length;
  for (let i = 0; i < keys.length; i++) {
    if (!isRecordKey(keys[i])) return -1;
    size += keys[i].length;
  }
  const count = (size + 3) >> 2;
  if (count > MAX_WORDS) return -1;
  const keysAt = startRecord(count, frame);
  const bytes = frame.bytes;
  let at = keysAt;
  let seen = 0;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    bytes[at++] = Tag.SHORT_ASCII + key.length;
    for (let j = 0; j < key.length; j++) seen |= bytes[at++] = key.charCodeAt(j);
  }
  while (at < frame.size) bytes[at++] = 0;
  if (seen < 0x80) return keysAt;
  frame.size = keysAt - 2;
  return -1;
}

export function startRecord(words: number, frame: Frame): number {
  const at = frame.extend(2 + 4 * words);
  frame.view.setUint16(at, Tag.RECORD | (words << 8), true);
  return at + 2;
}

export function omitKey({ bytes }: Frame, at: number): void {
  bytes.fill(0, at, at + 1 + bytes[at] - Tag.SHORT_ASCII);
}

export function readKeys({ bytes }: Frame, at: number, end: number): string[] {
  const keys: string[] = [];
  while (at < end) {
    const tag = bytes[at++];
    if (tag === 0) continue;
    const size = tag - Tag.SHORT_ASCII;
    if (size < 0 || at + size > end) throw damaged();
    const key = readKey(bytes, at, size);
    if (!isRecordKey(key)) throw damaged();
    keys.push(key);
    at += size;
  }
  return keys;
}
