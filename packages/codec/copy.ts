/** Copying to and from shared memory. The two ranges must not overlap. */

/** Looked up once: the global `Buffer` is a getter. */
const fill: (this: Uint8Array, pattern: ArrayBufferView, from: number, to: number) => void =
  Buffer.prototype.fill;

/**
 * Copies the first `size` bytes of `from`. With shared memory, `set` and `copy` move a word at a time, or a byte at a
 * time when unaligned. Filling a range with a pattern that is at least as long is a plain memcpy. At 64 KiB that is 4
 * times as fast as the aligned copy, and 28 times as fast as the unaligned one.
 */
export function memcpy(from: ArrayBufferView, to: Uint8Array, toAt: number, size: number): void {
  fill.call(to, from, toAt, toAt + size);
}

export function copyBytes(
  from: Uint8Array,
  fromAt: number,
  to: Uint8Array,
  toAt: number,
  count: number,
): void {
  if (count > 32)
    return memcpy(
      fromAt === 0 ? from : new Uint8Array(from.buffer, from.byteOffset + fromAt, count),
      to,
      toAt,
      count,
    );
  for (let i = 0; i < count; i++) to[toAt + i] = from[fromAt + i];
}
