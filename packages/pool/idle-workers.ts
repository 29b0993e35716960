/**
 * Finding a worker for a call, with as few wake-ups as possible. A worker that wants a call sets its bit in one of four bitmaps:
 *
 *   SEARCHING    It is spinning, and will look at the queue without being woken.
 *   IDLE         It has no call, and is asleep.
 *   AVAILABLE    It has calls that are waiting for something, and room for another. It may be slow to answer.
 *   BACKING_OFF  It leaves very short calls to workers with lower numbers, and looks within a millisecond of their slowing down.
 *                So only those workers are woken meanwhile.
 *
 * IDLE-1  A caller publishes its call and then reads the bitmaps. A worker sets its bit and then looks at the queue. So the
 *         worker sees the call, or the caller sees the worker.
 * IDLE-2  A caller that sees a searching worker wakes nobody. Otherwise it clears the bit of the worker that it wakes.
 * IDLE-3  So one worker may have been counted on for several calls. When it leaves its bitmap for any reason, it wakes
 *         another worker if a call is still waiting.
 */
import { clearBits, load, setBits } from '../memory/index.ts';
import { PoolWord, QueueWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

export type Bitmap = PoolWord.SEARCHING | PoolWord.IDLE | PoolWord.AVAILABLE | PoolWord.BACKING_OFF;

const BITMAPS: readonly Bitmap[] = [
  PoolWord.SEARCHING,
  PoolWord.IDLE,
  PoolWord.AVAILABLE,
  PoolWord.BACKING_OFF,
];

/** Whether a call that any worker may take is waiting. It takes no lock, and misses no call that is being drained. */
export function hasSharedCalls({ words }: PoolMemory): boolean {
  const queued = PoolWord.QUEUE + QueueWord.COUNT;
  return (
    words[queued] > 0 ||
    load(words, PoolWord.DRAINED) !== load(words, PoolWord.INBOX_TAIL) ||
    load(words, queued) > 0
  );
}

/** Sees to it that some worker will look at the queue. Low numbers are preferred, so that the high ones can reach their idle timeout. */
export function wakeWorker(pool: PoolMemory): void {
  const { words } = pool;
  const { workers } = pool.settings;
  if (lowestIn(pool, PoolWord.SEARCHING) < workers) return; // IDLE-2
  const end = lowestIn(pool, PoolWord.BACKING_OFF);
  if (wakeFrom(pool, PoolWord.IDLE, end, 1) || end < workers) return;
  wakeFrom(pool, PoolWord.AVAILABLE, workers, workers);
  // @fault ask-to-grow
  if (load(words, PoolWord.MAY_GROW) === 1) pool.notifyManager();
}

function numberOfBit(first: number, bit: number): number {
  return first + 31 - Math.clz32(bit);
}

/** The lowest number in a bitmap; or the number of workers. */
function lowestIn({ words, settings }: PoolMemory, bitmap: Bitmap): number {
  for (let first = 0; first < settings.workers; first += 32) {
    const bits = load(words, bitmap + (first >> 5));
    if (bits !== 0) return numberOfBit(first, bits & -bits);
  }
  return settings.workers;
}

/** Wakes workers whose numbers are below `end`, and returns whether it woke as many as `count`. */
function wakeFrom(pool: PoolMemory, bitmap: Bitmap, end: number, count: number): boolean {
  const { words } = pool;
  for (let first = 0; first < end; first += 32) {
    const at = bitmap + (first >> 5);
    for (let bits = load(words, at); bits !== 0; bits &= bits - 1) {
      const bit = bits & -bits;
      if (numberOfBit(first, bit) >= end) return false;
      if ((clearBits(words, at, bit) & bit) === 0) continue; // Another caller has taken this worker.
      pool.workerWaiters(pool.workerAt(numberOfBit(first, bit))).wakeAll();
      if (--count === 0) return true;
    }
  }
  return false;
}

/** For a worker that has died. The caller then calls `wakeWorker` (IDLE-3). */
export function removeFromBitmaps({ words, settings }: PoolMemory, number: number): void {
  if (number < settings.workers)
    for (const bitmap of BITMAPS) clearBits(words, bitmap + (number >> 5), 1 << number);
}

/** One worker's bit. A spare worker takes no calls from the pool's queue, so for it these methods do nothing. */
export class IdleBit {
  /** The bitmap that the worker has entered, even if a caller has since cleared its bit. */
  bitmap: Bitmap | null = null;
  readonly #pool: PoolMemory;
  readonly #offset: number;
  readonly #bit: number;

  constructor(pool: PoolMemory, number: number) {
    const isSpare = number >= pool.settings.workers;
    this.#pool = pool;
    this.#offset = isSpare ? 0 : number >> 5;
    this.#bit = isSpare ? 0 : 1 << number;
  }

  /** The worker must look at the queue afterwards (IDLE-1). */
  enter(bitmap: Bitmap): void {
    const { words } = this.#pool;
    if (
      this.#bit === 0 ||
      (this.bitmap === bitmap && (bitmap === PoolWord.SEARCHING || bitmap === PoolWord.BACKING_OFF))
    )
      return;
    setBits(words, bitmap + this.#offset, this.#bit);
    if (this.bitmap !== null && this.bitmap !== bitmap)
      clearBits(words, this.bitmap + this.#offset, this.#bit);
    this.bitmap = bitmap;
  }

  leave(): void {
    if (this.bitmap === null) return;
    clearBits(this.#pool.words, this.bitmap + this.#offset, this.#bit);
    this.bitmap = null;
    // @fault idle-pass-on
    if (hasSharedCalls(this.#pool)) wakeWorker(this.#pool); // IDLE-3
  }

  wasWoken(): boolean {
    return this.bitmap !== null && (load(this.#pool.words, this.bitmap + this.#offset) & this.#bit) === 0;
  }
}
