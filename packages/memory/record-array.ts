/** An array of fixed-size records in growable shared memory. */
import { add, cas, casBig, exchange, growTo, load, loadBig, store, storeBig, type Words } from './atomics.ts';

const STEP_BYTES = 2 ** 16;

/**
 * Records without an allocator. `get`, `set`, `getFloat`, `setFloat`, `count` and `clear` are unordered, for use under
 * a lock. The other accessors are atomic. A `word` is an offset in 32-bit units within a record, and a `wide` is an
 * offset in 64-bit units.
 */
export class RecordArray {
  /** Covers every index that has been passed to `at`. A length-tracking view would be 80 times slower. */
  words!: Words;
  floats!: Float64Array;
  #bigs!: BigInt64Array;
  #recordsInView = 0;
  readonly #memory: SharedArrayBuffer;
  readonly #recordWords: number;

  constructor(memory: SharedArrayBuffer, recordWords: number) {
    this.#memory = memory;
    this.#recordWords = recordWords;
    this.#createViews();
  }

  #createViews(): void {
    const wides = this.#memory.byteLength / 8;
    this.words = new Int32Array(this.#memory, 0, 2 * wides);
    this.floats = new Float64Array(this.#memory, 0, wides);
    this.#bigs = new BigInt64Array(this.#memory, 0, wides);
    this.#recordsInView = ((2 * wides) / this.#recordWords) | 0;
  }

  #extend(index: number): void {
    const bytes = (index + 1) * this.#recordWords * 4;
    if (bytes > this.#memory.byteLength) {
      const paddedBytes = Math.ceil((1.25 * bytes) / STEP_BYTES) * STEP_BYTES;
      growTo(this.#memory, Math.min(paddedBytes, this.#memory.maxByteLength));
    }
    this.#createViews();
  }

  /** The offset of a record in `words`. This may replace the views, so call it before reading `words` or `floats`. */
  at(index: number): number {
    if (index >= this.#recordsInView) this.#extend(index);
    return Math.imul(index, this.#recordWords);
  }

  get(index: number, word: number): number {
    const at = this.at(index);
    return this.words[at + word];
  }

  set(index: number, word: number, value: number): void {
    const at = this.at(index);
    this.words[at + word] = value;
  }

  getFloat(index: number, wide: number): number {
    const at = this.at(index);
    return this.floats[(at >> 1) + wide];
  }

  setFloat(index: number, wide: number, value: number): void {
    const at = this.at(index);
    this.floats[(at >> 1) + wide] = value;
  }

  count(index: number, wide: number, amount = 1): void {
    const at = this.at(index);
    this.floats[(at >> 1) + wide] += amount;
  }

  load(index: number, word: number): number {
    const at = this.at(index);
    return load(this.words, at + word);
  }

  store(index: number, word: number, value: number): void {
    const at = this.at(index);
    store(this.words, at + word, value);
  }

  cas(index: number, word: number, expected: number, value: number): boolean {
    const at = this.at(index);
    return cas(this.words, at + word, expected, value);
  }

  exchange(index: number, word: number, value: number): number {
    const at = this.at(index);
    return exchange(this.words, at + word, value);
  }

  add(index: number, word: number, amount: number): number {
    const at = this.at(index);
    return add(this.words, at + word, amount);
  }

  loadBig(index: number, wide: number): bigint {
    const at = this.at(index);
    return loadBig(this.#bigs, (at >> 1) + wide);
  }

  storeBig(index: number, wide: number, value: bigint): void {
    const at = this.at(index);
    storeBig(this.#bigs, (at >> 1) + wide, value);
  }

  casBig(index: number, wide: number, expected: bigint, value: bigint): boolean {
    const at = this.at(index);
    return casBig(this.#bigs, (at >> 1) + wide, expected, value);
  }

  /** Zeroes a record from `word` on. */
  clear(index: number, word: number): void {
    const at = this.at(index);
    this.words.fill(0, at + word, at + this.#recordWords);
  }
}
