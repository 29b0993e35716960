/**
 * A *keyed object* is a plain object that is written as a key list and then its values. The key list is a byte that
 * counts its 32-bit words, and then each key as a short ASCII string. The reader skips zero bytes. They pad the last
 * word, and replace the key of a field that a getter deleted.
 */
import { damaged } from './validation.ts';
import type { Frame } from './frame.ts';
import { Tag } from './tags.ts';
import { readKey, MAX_SHORT_LENGTH } from './text.ts';

/** An object with more keys is likely to be a dictionary. */
export const MAX_KEYS = 64;
export const MAX_WORDS = 255;

/**
 * Whether `key` may be in a key list. A key that starts with a digit may be an array index, which V8 stores apart from
 * the other fields. `__proto__` would set the prototype in a generated object literal.
 */
export function isListableKey(key: string): boolean {
  const first = key.length === 0 ? 0 : key.charCodeAt(0);
  return key.length <= MAX_SHORT_LENGTH && (first < 0x30 || first > 0x39) && key !== '__proto__';
}

/**
 * Appends a keyed object's tag and key list, and returns where the keys start. Returns -1 if the keys cannot be listed.
 */
export function writeKeys(keys: readonly string[], frame: Frame): number {
  let size = keys.length;
  for (let i = 0; i < keys.length; i++) {
    if (!isListableKey(keys[i])) return -1;
    size += keys[i].length;
  }
  const count = (size + 3) >> 2;
  if (count > MAX_WORDS) return -1;
  const keysAt = startKeyedObject(count, frame);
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

export function startKeyedObject(words: number, frame: Frame): number {
  const at = frame.extend(2 + 4 * words);
  frame.view.setUint16(at, Tag.KEYED_OBJECT | (words << 8), true);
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
    if (!isListableKey(key)) throw damaged();
    keys.push(key);
    at += size;
  }
  return keys;
}
