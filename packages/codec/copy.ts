/** Copying to and from shared memory. The two ranges must not overlap. */

/** Looked up once: the global `Buffer` is a getter. */
const fill: (this: Uint8Array, pattern: ArrayBufferView, from: number, to: number) => void =
  Buffer.prototype.fill;

/**
 * Copies the first `size` bytes of `from`. With shared memory, `set` and `copy` move a word at a time, and a byte at a time when
 * unaligned. Filling a range with a pattern at least as long is a plain memcpy, which is 4 and 28 times as fast at 64 KiB.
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
