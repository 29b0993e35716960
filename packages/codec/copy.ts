/** Copying to and from shared memory. The two ranges must not overlap. */

export type Numbers = Float64Array | Int32Array;

/**
 * With shared memory, `set` and `copy` move a word at a time, and a byte at a time when unaligned. Filling a range with
 * a pattern at least as long is a plain memcpy, which is 4 and 28 times as fast at 64 KiB.
 */
function memcpy(from: Uint8Array | Numbers, to: Uint8Array, toAt: number, size: number): void {
  Buffer.prototype.fill.call(to, from as Uint8Array, toAt, toAt + size);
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

/** Fewer numbers are not worth making views for. */
const LEAST_BULK = 64;

export function copyNumbers(from: Numbers, fromAt: number, to: Numbers, toAt: number, count: number): void {
  if (count < LEAST_BULK) {
    for (let i = 0; i < count; i++) to[toAt + i] = from[fromAt + i];
    return;
  }
  const part = count === from.length ? from : from.subarray(fromAt, fromAt + count);
  const unit = to.BYTES_PER_ELEMENT;
  if (unit !== from.BYTES_PER_ELEMENT) to.set(part, toAt);
  else memcpy(part, new Uint8Array(to.buffer, to.byteOffset + toAt * unit, count * unit), 0, count * unit);
}
