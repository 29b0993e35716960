/** Copies runs of numbers between a ring's cells and a user's array. A run must not pass the last cell. */
import { memcpy, typedArrayName } from '../../codec/index.ts';

export type Numbers = Float64Array | Int32Array;

/** For fewer numbers than this, a loop is faster than a call into Node. */
const MIN_BULK_COUNT = 64;

/** Most programs fetch into one array again and again, and making a view costs as much as the copy. */
const byteViews = new WeakMap<Numbers, Uint8Array>();

/**
 * A view of at least the first `size` bytes of `array`. A resizable array may have changed since its view was cached.
 */
function bytesOf(array: Numbers, size: number): Uint8Array {
  let bytes = byteViews.get(array);
  if (bytes === undefined || bytes.length < size)
    byteViews.set(array, (bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength)));
  return bytes;
}

export class RunCopier {
  readonly #cells: Numbers;
  readonly #kind: string | undefined;
  readonly #elementBytes: number;
  readonly #memory: ArrayBufferLike;
  readonly #start: number;
  readonly #bytes: Uint8Array;

  constructor(cells: Numbers) {
    this.#cells = cells;
    this.#kind = typedArrayName(cells);
    this.#elementBytes = cells.BYTES_PER_ELEMENT;
    this.#memory = cells.buffer;
    this.#start = cells.byteOffset;
    this.#bytes = new Uint8Array(cells.buffer, cells.byteOffset, cells.byteLength);
  }

  write(values: Numbers, from: number, cell: number, count: number): void {
    const cells = this.#cells;
    const elementBytes = this.#elementBytes;
    if (count < MIN_BULK_COUNT) for (let i = 0; i < count; i++) cells[cell + i] = values[from + i];
    else if (typedArrayName(values) !== this.#kind) cells.set(values.subarray(from, from + count), cell);
    else
      memcpy(
        from === 0 ? values : values.subarray(from),
        this.#bytes,
        cell * elementBytes,
        count * elementBytes,
      );
  }

  read(cell: number, target: Numbers, to: number, count: number): void {
    const cells = this.#cells;
    const elementBytes = this.#elementBytes;
    if (count < MIN_BULK_COUNT) for (let i = 0; i < count; i++) target[to + i] = cells[cell + i];
    else if (typedArrayName(target) !== this.#kind) target.set(cells.subarray(cell, cell + count), to);
    else {
      const run = new Uint8Array(this.#memory, this.#start + cell * elementBytes, count * elementBytes);
      memcpy(run, bytesOf(target, (to + count) * elementBytes), to * elementBytes, count * elementBytes);
    }
  }
}
