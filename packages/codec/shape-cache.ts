/**
 * This thread's cache of shapes. Shapes only save time: an item has the same bytes with or without them.
 *
 * SHAPE-1  A shape is used only after its whole key list has been compared.
 * SHAPE-2  A key list gets a shape once it has been seen often enough to pay for compiling one.
 * SHAPE-3  There are at most MAX_SHAPES shapes. A full cache is cleared only after MISSES_WHEN_FULL misses, so that
 *          refilling it costs little compared with those misses.
 * SHAPE-4  A shape's keys have passed `readKeys`, and writing those keys reproduces the shape's words. So damaged bytes
 *          cannot create a shape that a valid item could not have created.
 */
import { Frame } from './frame.ts';
import { MAX_KEYS, MAX_WORDS, readKeys, writeKeys } from './key-list.ts';
import { makeShape, type Shape } from './shape.ts';

const MAX_SHAPES = 512;
const COMPILE_THRESHOLD = 200;
const MISSES_WHEN_FULL = 2 ** 20;

/** `guessBucket` hashes only the last GUESS_CHARACTERS characters of the first GUESS_KEYS keys. */
const GUESS_KEYS = 8;
const GUESS_CHARACTERS = 3;

const ORDINALS = 32;
const BUCKET_BITS = 12;
const BUCKETS = 1 << BUCKET_BITS;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/** Every shape, by the hash of its words, with linear probing. */
const shapes = new Array<Shape | null>(BUCKETS).fill(null);
/**
 * Shapes by `guessBucket`, so that the writer can find one without encoding the keys. The latest shape takes the
 * bucket.
 */
const guesses = new Array<Shape | null>(BUCKETS).fill(null);
/** The shapes to try first: the writer's by number of keys, and `findShape`'s by number of words. */
const latestWritten = new Array<Shape | null>(MAX_KEYS + 1).fill(null);
const latestFound = new Array<Shape | null>(MAX_WORDS + 1).fill(null);
/** Shapes by *ordinal*: an object's index among the objects of its item. */
const lastSeen = new Array<Shape | null>(ORDINALS).fill(null);
const expected = new Array<Shape | null>(ORDINALS).fill(null);
/** A majority vote for each bucket: the hash of the leading key list, and how many sightings it leads by. */
const candidates = new Int32Array(BUCKETS);
const votes = new Uint8Array(BUCKETS);
const counts = { shapes: 0, misses: 0 };

function guessBucket(keys: readonly string[]): number {
  let hash = keys.length;
  for (let i = 0; i < keys.length && i < GUESS_KEYS; i++) {
    const key = keys[i];
    const length = key.length;
    for (let j = Math.max(length - GUESS_CHARACTERS, 0); j < length; j++)
      hash = (Math.imul(hash, 31) + key.charCodeAt(j)) | 0;
    hash ^= length << 24;
  }
  return Math.imul(hash, GOLDEN_RATIO) >>> (32 - BUCKET_BITS);
}

function hasKeys(shape: Shape | null, keys: readonly string[]): boolean {
  if (shape === null || shape.keys.length !== keys.length) return false;
  for (let i = 0; i < keys.length; i++) if (shape.keys[i] !== keys[i]) return false; // SHAPE-1
  return true;
}

/** The shape that has these keys, if it is quick to find. */
export function guessShape(keys: readonly string[]): Shape | null {
  const latest = latestWritten[keys.length];
  if (hasKeys(latest, keys)) return latest;
  const shape = guesses[guessBucket(keys)];
  return hasKeys(shape, keys) ? (latestWritten[keys.length] = shape) : null;
}

/** The shape that recent items had at this ordinal, if `object` has that shape too. */
export function expectedShape(object: object, ordinal: number): Shape | null {
  const at = ordinal & (ORDINALS - 1);
  const shape = expected[at];
  // Enumerating the keys of a typed array or a String object would list every index.
  if (shape === null || ArrayBuffer.isView(object) || object instanceof String) return null;
  return shape.matches(object) ? shape : (expected[at] = lastSeen[at] = null); // SHAPE-1
}

/** A shape becomes expected at an ordinal once it has been seen there twice in a row. */
export function noteShape(shape: Shape, ordinal: number): void {
  const at = ordinal & (ORDINALS - 1);
  if (lastSeen[at] === shape) expected[at] = shape;
  lastSeen[at] = shape;
}

export function rememberGuess(shape: Shape): void {
  guesses[guessBucket(shape.keys)] = shape;
}

function hasWords({ words }: Shape, view: DataView, at: number, count: number): boolean {
  if (words.length !== count) return false;
  for (let i = 0; i < count; i++) if (words[i] !== view.getInt32(at + 4 * i, true)) return false; // SHAPE-1
  return true;
}

/** The shape for the key list of `count` words at `at`, or null if the list has no shape yet (SHAPE-2). */
export function findShape(frame: Frame, at: number, count: number): Shape | null {
  const latest = latestFound[count];
  return latest !== null && hasWords(latest, frame.view, at, count) ? latest : search(frame, at, count);
}

function search(frame: Frame, at: number, count: number): Shape | null {
  const view = frame.view;
  let hash = count;
  for (let i = 0; i < count; i++)
    hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at + 4 * i, true), GOLDEN_RATIO);
  for (let bucket = hash >>> (32 - BUCKET_BITS); ; bucket = (bucket + 1) & (BUCKETS - 1)) {
    const shape = shapes[bucket];
    if (shape === null) return shouldCompile(hash) ? (shapes[bucket] = compileShape(frame, at, count)) : null;
    if (hasWords(shape, view, at, count)) return (latestFound[count] = shape);
  }
}

/** Counts a miss, and returns whether to make a shape for it. */
function shouldCompile(hash: number): boolean {
  if (counts.shapes === MAX_SHAPES) {
    if (++counts.misses === MISSES_WHEN_FULL) clearCache(); // SHAPE-3
    return false;
  }
  const bucket = hash >>> (32 - BUCKET_BITS);
  if (votes[bucket] === 0) candidates[bucket] = hash;
  votes[bucket] += candidates[bucket] === hash ? 1 : -1;
  if (votes[bucket] < COMPILE_THRESHOLD) return false; // SHAPE-2
  votes[bucket] = 0;
  return true;
}

function clearCache(): void {
  for (const table of [shapes, guesses, latestWritten, latestFound, lastSeen, expected]) table.fill(null);
  counts.shapes = counts.misses = 0;
}

function compileShape(frame: Frame, at: number, count: number): Shape | null {
  const end = at + 4 * count;
  // Passing the keys through an object removes duplicates and interns them, so that V8 compares them by address.
  const keys = Object.keys(Object.fromEntries(readKeys(frame, at, end).map((key) => [key, null])));
  if (keys.length === 0 || keys.length > MAX_KEYS) return null;
  const rewritten = new Frame();
  const keysAt = writeKeys(keys, rewritten);
  if (keysAt < 0 || rewritten.bytes.compare(frame.bytes, at, end, keysAt, rewritten.size) !== 0) return null; // SHAPE-4
  const words = Int32Array.from({ length: count }, (_, i) => frame.view.getInt32(at + 4 * i, true));
  const shape = makeShape(keys, words);
  counts.shapes++;
  return shape;
}
