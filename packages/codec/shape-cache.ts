/**
 * This thread's shapes. They save time only: the bytes of an item are the same with them and without them.
 *
 * SHAPE-1  A shape is used only after its whole key list has been compared.
 * SHAPE-2  A key list gets a shape once it has been met often enough to pay for compiling one.
 * SHAPE-3  There are at most MAX_SHAPES. A full cache is emptied only after so many misses that refilling it costs little
 *          beside them.
 * SHAPE-4  A shape's keys have passed `readKeys`, and writing them gives its words again. So damaged bytes make no shape
 *          that a sound item could not have made.
 */
import { Frame } from './frame.ts';
import { MAX_KEYS, MAX_WORDS, readKeys, writeKeys } from './keys.ts';
import { makeShape, type Shape } from './shape.ts';

const MAX_SHAPES = 512;
const SIGHTINGS = 200;
const MISSES_WHEN_FULL = 2 ** 20;

/** A guess goes by the ends of the first few keys. */
const GUESS_KEYS = 8;
const GUESS_CHARACTERS = 3;

const PLACES = 32;
const SLOT_BITS = 12;
const SLOTS = 1 << SLOT_BITS;
const GOLDEN = 0x9e3779b1 | 0;

/** By the hash of their words, each in the first free slot from there. */
const shapes = new Array<Shape | null>(SLOTS).fill(null);
/** By a hash that looks at little of the keys, so the writer need not spell them out. The latest has the slot. */
const guesses = new Array<Shape | null>(SLOTS).fill(null);
/** The first to try, by its number of keys and by its number of words. */
const latestWritten = new Array<Shape | null>(MAX_KEYS + 1).fill(null);
const latestFound = new Array<Shape | null>(MAX_WORDS + 1).fill(null);
/** By an object's place among those of its item. */
const noted = new Array<Shape | null>(PLACES).fill(null);
const expected = new Array<Shape | null>(PLACES).fill(null);
/** For each slot, the hash of the list that leads the others there, and by how many sightings. */
const candidates = new Int32Array(SLOTS);
const leads = new Uint8Array(SLOTS);
const counts = { shapes: 0, misses: 0 };

function guessSlot(keys: readonly string[]): number {
  let hash = keys.length;
  for (let i = 0; i < keys.length && i < GUESS_KEYS; i++) {
    const key = keys[i];
    const length = key.length;
    for (let j = Math.max(length - GUESS_CHARACTERS, 0); j < length; j++)
      hash = (Math.imul(hash, 31) + key.charCodeAt(j)) | 0;
    hash ^= length << 24;
  }
  return Math.imul(hash, GOLDEN) >>> (32 - SLOT_BITS);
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
  const shape = guesses[guessSlot(keys)];
  return hasKeys(shape, keys) ? (latestWritten[keys.length] = shape) : null;
}

/** The shape that the item's `place`th object has had lately, if this object has it too. */
export function expectedShape(object: object, place: number): Shape | null {
  const at = place & (PLACES - 1);
  const shape = expected[at];
  // To look at the keys of these would be to list every index.
  if (shape === null || ArrayBuffer.isView(object) || object instanceof String) return null;
  return shape.suits(object) ? shape : (expected[at] = noted[at] = null); // SHAPE-1
}

/** A shape is expected once it has come twice running. */
export function noteShape(shape: Shape, place: number): void {
  const at = place & (PLACES - 1);
  if (noted[at] === shape) expected[at] = shape;
  noted[at] = shape;
}

export function rememberGuess(shape: Shape): void {
  guesses[guessSlot(shape.keys)] = shape;
}

function hasWords({ words }: Shape, view: DataView, at: number, count: number): boolean {
  if (words.length !== count) return false;
  for (let i = 0; i < count; i++) if (words[i] !== view.getInt32(at + 4 * i, true)) return false; // SHAPE-1
  return true;
}

/** The shape for the key list of `count` words at `at`, if it has earned one. */
export function findShape(frame: Frame, at: number, count: number): Shape | null {
  const latest = latestFound[count];
  return latest !== null && hasWords(latest, frame.view, at, count) ? latest : search(frame, at, count);
}

function search(frame: Frame, at: number, count: number): Shape | null {
  const view = frame.view;
  let hash = count;
  for (let i = 0; i < count; i++)
    hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at + 4 * i, true), GOLDEN);
  for (let slot = hash >>> (32 - SLOT_BITS); ; slot = (slot + 1) & (SLOTS - 1)) {
    const shape = shapes[slot];
    if (shape === null) return isDue(hash) ? (shapes[slot] = admit(frame, at, count)) : null;
    if (hasWords(shape, view, at, count)) return (latestFound[count] = shape);
  }
}

/** Counts a miss, and returns whether to make a shape for it. */
function isDue(hash: number): boolean {
  if (counts.shapes === MAX_SHAPES) {
    if (++counts.misses === MISSES_WHEN_FULL) empty(); // SHAPE-3
    return false;
  }
  const slot = hash >>> (32 - SLOT_BITS);
  if (leads[slot] === 0) candidates[slot] = hash;
  leads[slot] += candidates[slot] === hash ? 1 : -1;
  if (leads[slot] < SIGHTINGS) return false; // SHAPE-2
  leads[slot] = 0;
  return true;
}

function empty(): void {
  for (const table of [shapes, guesses, latestWritten, latestFound, noted, expected]) table.fill(null);
  counts.shapes = counts.misses = 0;
}

function admit(frame: Frame, at: number, count: number): Shape | null {
  const end = at + 4 * count;
  // As an object's keys they have no repeats, and V8 compares them by address.
  const keys = Object.keys(Object.fromEntries(readKeys(frame, at, end).map((key) => [key, null])));
  if (keys.length === 0 || keys.length > MAX_KEYS) return null;
  const again = new Frame();
  const keysAt = writeKeys(keys, again);
  if (keysAt < 0 || again.bytes.compare(frame.bytes, at, end, keysAt, again.size) !== 0) return null; // SHAPE-4
  const words = Int32Array.from({ length: count }, (_, i) => frame.view.getInt32(at + 4 * i, true));
  const shape = makeShape(keys, words);
  counts.shapes++;
  return shape;
}
