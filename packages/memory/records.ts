/** Fixed-size records in shared memory that grows. */
import { add, cas, casBig, exchange, growTo, load, loadBig, store, storeBig, type Words } from './atomics.ts';

const STEP_BYTES = 2 ** 16;

/** Records with no allocator. `get` and `set` are unordered, for use under a lock; the rest are atomic. */
export class RecordArray {
  /** Good for every index that has been passed to `at`. A view that tracked the length would be 80 times slower. */
  words!: Words;
  floats!: Float64Array;
  #bigs!: BigInt64Array;
  #reach = 0;
  readonly #memory: SharedArrayBuffer;
  readonly #size: number;

  constructor(memory: SharedArrayBuffer, recordWords: number) {
    this.#memory = memory;
    this.#size = recordWords;
    this.#view();
  }

  #view(): void {
    const wides = this.#memory.byteLength / 8;
    this.words = new Int32Array(this.#memory, 0, 2 * wides);
    this.floats = new Float64Array(this.#memory, 0, wides);
    this.#bigs = new BigInt64Array(this.#memory, 0, wides);
    this.#reach = ((2 * wides) / this.#size) | 0;
  }

  #extend(index: number): void {
    const bytes = (index + 1) * this.#size * 4;
    if (bytes > this.#memory.byteLength) {
      const roomy = Math.ceil((1.25 * bytes) / STEP_BYTES) * STEP_BYTES;
      growTo(this.#memory, Math.min(roomy, this.#memory.maxByteLength));
    }
    this.#view();
  }

  /** Where a record starts in `words`. */
  at(index: number): number {
    if (index >= this.#reach) this.#extend(index);
    return Math.imul(index, this.#size);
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
    this.words.fill(0, at + word, at + this.#size);
  }
}
