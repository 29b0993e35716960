// What the cases send. Item number i stands for the value i + 0.5, which its reader has to get back from it.

export const SLOTS = 1024;
export const BATCH = 256;
export const BLOCK_BYTES = 64 * 1024;

export interface Message {
  id: number;
  name: string;
  v: number;
  tags: [string, string];
}

const NAMES = ['sensor-north', 'sensor-south', 'pump', 'valve-17'];

export function messageFor(id: number): Message {
  return { id, name: NAMES[id & 3], v: id + 0.5, tags: ['alpha', 'beta'] };
}

/** The message's `v` if every other field is right, and otherwise NaN. */
export function valueOf({ id, name, v, tags }: Message): number {
  return name === NAMES[id & 3] && v === id + 0.5 && tags[0] === 'alpha' && tags[1] === 'beta' ? v : NaN;
}

export interface Point {
  id: number;
  x: number;
  y: number;
  kind: number;
}

export const POINT_FIELDS = { id: 'u32', x: 'f64', y: 'f64', kind: 'u8' } as const;

export function pointFor(id: number): Point {
  return { id, x: id + 0.5, y: id + 0.25, kind: id & 7 };
}

export function valueOfPoint({ id, x, y, kind }: Point): number {
  return x === id + 0.5 && y === id + 0.25 && kind === (id & 7) ? x : NaN;
}

/** Fills `batch` with the values from item `first` on, and returns the part of it that comes before item `count`. */
export function fillBatch(batch: Float64Array, first: number, count: number): Float64Array {
  for (let i = 0; i < BATCH; i++) batch[i] = first + i + 0.5;
  return count - first < BATCH ? batch.subarray(0, count - first) : batch;
}

export function countCorrectInBatch(batch: Float64Array, length: number, first: number): number {
  let correct = 0;
  for (let i = 0; i < length; i++) if (batch[i] === first + i + 0.5) correct++;
  return correct;
}

const PAGE_BYTES = 4096;
/** A block that is checked in full differs from the other blocks at every byte, so stale bytes cannot pass the check. */
const [plain, fullyChecked] = [0, 1].map((shift) =>
  new Uint8Array(BLOCK_BYTES).map((_, at) => (at % 251) + shift),
);

/** A prime, so that the fully checked blocks do not always fall in the same slots. */
const CHECK_EVERY = 61;

/** One of two arrays, with `id` stamped on both ends of each page. */
export function blockFor(id: number): Uint8Array {
  const block = id % CHECK_EVERY === 0 ? fullyChecked : plain;
  for (let at = 0; at < BLOCK_BYTES; at += PAGE_BYTES) {
    block[at] = id;
    block[at + PAGE_BYTES - 1] = id >> 8;
  }
  return block;
}

/**
 * Reading every byte takes as long as copying it, so only one block in CHECK_EVERY is read in full. The rest are
 * checked by their stamps.
 */
export function isBlock(bytes: Uint8Array, id: number): boolean {
  if (id % CHECK_EVERY === 0) return Buffer.compare(bytes, blockFor(id)) === 0;
  for (let at = 0; at < BLOCK_BYTES; at += PAGE_BYTES)
    if (bytes[at] !== (id & 255) || bytes[at + PAGE_BYTES - 1] !== ((id >> 8) & 255)) return false;
  return bytes.length === BLOCK_BYTES;
}
