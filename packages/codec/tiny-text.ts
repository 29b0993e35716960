/**
 * Reads very short strings through a cache. Names, states and units recur, and a lookup costs less than a new string.
 */
import type { Frame } from './frame.ts';
import { generate } from './generate.ts';

/** Four 32-bit words. */
export const MAX_TINY_BYTES = 16;

const BUCKET_BITS = 10;
const texts = new Array<string>(1 << BUCKET_BITS).fill('');
/** Each cached text's bytes, padded with zeros. Only ASCII is cached, so a text's length is its size in bytes. */
const textWords = new Int32Array(4 << BUCKET_BITS);

/** For each size, the bits of each word that belong to the text. */
const MASKS = Int32Array.from({ length: 4 * (MAX_TINY_BYTES + 1) }, (_, i) => {
  const bytes = Math.min(Math.max((i >> 2) - 4 * (i & 3), 0), 4);
  return 2 ** (8 * bytes) - 1;
});

export function readTinyText({ bytes, view }: Frame, at: number, size: number): string {
  if (at + MAX_TINY_BYTES > bytes.length) return bytes.toString('utf8', at, at + size);
  const a = view.getInt32(at, true) & MASKS[4 * size];
  const b = view.getInt32(at + 4, true) & MASKS[4 * size + 1];
  const c = view.getInt32(at + 8, true) & MASKS[4 * size + 2];
  const d = view.getInt32(at + 12, true) & MASKS[4 * size + 3];
  const hash =
    Math.imul(a, 0x9e3779b1) ^ Math.imul(b, 0x85ebca77) ^ Math.imul(c, 0xc2b2ae3d) ^ Math.imul(d, 0x27d4eb2f);
  const bucket = hash >>> (32 - BUCKET_BITS);
  const known = texts[bucket];
  const i = 4 * bucket;
  if (
    textWords[i] === a &&
    textWords[i + 1] === b &&
    textWords[i + 2] === c &&
    textWords[i + 3] === d &&
    known.length === size
  )
    return known;
  if (((a | b | c | d) & 0x80808080) !== 0) return bytes.toString('utf8', at, at + size);
  // Make the string before changing the cache, since the call may overflow the stack.
  const text = (makers[size] ??= makerOf(size))(bytes, at);
  textWords[i] = a;
  textWords[i + 1] = b;
  textWords[i + 2] = c;
  textWords[i + 3] = d;
  return (texts[bucket] = text);
}

type Maker = (bytes: Buffer, at: number) => string;
const makers = new Array<Maker | null>(MAX_TINY_BYTES + 1).fill(null);

/** One call with all the characters is faster than joining parts, spreading an array or calling into Node. */
function makerOf(size: number): Maker {
  const codes = Array.from({ length: size }, (_, i) => `bytes[at + ${i}]`);
  return generate({}, `return (bytes, at) => String.fromCharCode(${codes.join(', ')});`);
}
