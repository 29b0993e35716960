/** An item's position is the number of items posted before it, modulo 2³¹. Compare positions only by `distance`. */
export const POSITION_MASK = 0x7fffffff;

export function offset(position: number, by: number): number {
  return (position + by) & POSITION_MASK;
}

/** How far `to` is ahead of `from`; negative if it is behind. */
export function distance(from: number, to: number): number {
  return ((to - from) << 1) >> 1;
}
