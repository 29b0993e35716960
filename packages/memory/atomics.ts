/**
 * Every memory access that synchronises threads. No other module of the runtime names `Atomics`, so replacing this
 * module runs the shipped algorithms under another scheduler.
 *
 * A plain access to shared memory elsewhere is either to a payload, which one of these operations publishes, or is of
 * the kind that `loadPlain` and `storePlain` describe.
 */

export type Words = Int32Array;

export function allocateWords(count: number): Words {
  return new Int32Array(new SharedArrayBuffer(count * 4));
}

export function load(words: Words, index: number): number {
  return Atomics.load(words, index);
}

export function store(words: Words, index: number, value: number): void {
  Atomics.store(words, index, value);
}

/** Returns whether the word held `expected`, and so now holds `value`. */
export function cas(words: Words, index: number, expected: number, value: number): boolean {
  return Atomics.compareExchange(words, index, expected, value) === expected;
}

export function exchange(words: Words, index: number, value: number): number {
  return Atomics.exchange(words, index, value);
}

export function add(words: Words, index: number, amount: number): number {
  return Atomics.add(words, index, amount);
}

export function setBits(words: Words, index: number, bits: number): number {
  return Atomics.or(words, index, bits);
}

export function clearBits(words: Words, index: number, bits: number): number {
  return Atomics.and(words, index, ~bits);
}

export function loadBig(words: BigInt64Array, index: number): bigint {
  return Atomics.load(words, index);
}

export function storeBig(words: BigInt64Array, index: number, value: bigint): void {
  Atomics.store(words, index, value);
}

export function casBig(words: BigInt64Array, index: number, expected: bigint, value: bigint): boolean {
  return Atomics.compareExchange(words, index, expected, value) === expected;
}

/** An unordered read. Use it for a word that only this thread writes, or for a hint that the caller then verifies. */
export function loadPlain(words: Words, index: number): number {
  return words[index];
}

/** The unordered write that goes with `loadPlain`. */
export function storePlain(words: Words, index: number, value: number): void {
  words[index] = value;
}

export function wait(words: Words, index: number, expected: number, timeoutMs: number): void {
  Atomics.wait(words, index, expected, timeoutMs);
}

/** Returns a promise that resolves at the next `notify`, or null if the word has already changed. */
export function waitAsync(words: Words, index: number, expected: number): Promise<unknown> | null {
  const result = Atomics.waitAsync(words, index, expected);
  return result.async ? result.value : null;
}

export function notify(words: Words, index: number): void {
  Atomics.notify(words, index);
}

/** Makes growable shared memory at least `bytes` long. Another thread may be growing it further meanwhile. */
export function growTo(memory: SharedArrayBuffer, bytes: number): void {
  try {
    if (memory.byteLength < bytes) memory.grow(bytes);
  } catch (error) {
    if (memory.byteLength < bytes) throw error;
  }
}
