/** Reads the shortest strings. Names, states and units recur, and finding a string costs less than making it. */
import type { Frame } from './frame.ts';
import { generate } from './generate.ts';

/** The most bytes: four words. */
export const TINY = 16;

const SLOT_BITS = 10;
const texts = new Array<string>(1 << SLOT_BITS).fill('');
/** Each text's bytes, padded with zeros. Only ASCII is kept, so its length is its size. */
const spellings = new Int32Array(4 << SLOT_BITS);

/** For each size, the bits of each word that belong to the text. */
const MASKS = Int32Array.from({ length: 4 * (TINY + 1) }, (_, i) => {
  const bytes = Math.min(Math.max((i >> 2) - 4 * (i & 3), 0), 4);
  return 2 ** (8 * bytes) - 1;
});

export function readTinyText({ bytes, view }: Frame, at: number, size: number): string {
  if (at + TINY > bytes.length) return bytes.toString('utf8', at, at + size);
  const a = view.getInt32(at, true) & MASKS[4 * size];
  const b = view.getInt32(at + 4, true) & MASKS[4 * size + 1];
  const c = view.getInt32(at + 8, true) & MASKS[4 * size + 2];
  const d = view.getInt32(at + 12, true) & MASKS[4 * size + 3];
  const hash =
    Math.imul(a, 0x9e3779b1) ^ Math.imul(b, 0x85ebca77) ^ Math.imul(c, 0xc2b2ae3d) ^ Math.imul(d, 0x27d4eb2f);
  const slot = hash >>> (32 - SLOT_BITS);
  const known = texts[slot];
  const i = 4 * slot;
  if (
    spellings[i] === a &&
    spellings[i + 1] === b &&
    spellings[i + 2] === c &&
    spellings[i + 3] === d &&
    known.length === size
  )
    return known;
  if (((a | b | c | d) & 0x80808080) !== 0) return bytes.toString('utf8', at, at + size);
  const text = (makers[size] ??= makerOf(size))(bytes, at); // First, since a call may overflow the stack.
  spellings[i] = a;
  spellings[i + 1] = b;
  spellings[i + 2] = c;
  spellings[i + 3] = d;
  return (texts[slot] = text);
}

type Maker = (bytes: Buffer, at: number) => string;
const makers = new Array<Maker | null>(TINY + 1).fill(null);

/** One call with all the characters is faster than joining parts, spreading an array or calling into Node. */
function makerOf(size: number): Maker {
  const codes = Array.from({ length: size }, (_, i) => `bytes[at + ${i}]`);
  return generate({}, `return (bytes, at) => String.fromCharCode(${codes.join(', ')});`);
}
