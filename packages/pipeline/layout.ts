/**
 * A pipeline's shared memory. Each worker has a worker slot, which outlives a replaced worker, and posts its results to
 * that slot's own ring. A link merges one stage's rings for the next stage, or for the caller.
 *
 *   caller → ring → link → worker → ring → link → worker → ring → link → caller
 *                        ↘ worker → ring ↗      ↘ worker → ring ↗
 *
 * Small blocks of shared memory are allocated side by side, so each block starts with an empty cache line that
 * separates its frequently written words from those of its neighbour.
 */
import { MutexWord } from '../memory/index.ts';

/**
 * Repeats the memory layer's constant. esbuild turns an enum member into a literal only if all its operands are in the
 * same file.
 */
const enum CacheLine {
  WORDS = 32,
}

/** The label of each entry in a ring. */
export const enum Label {
  /** The number of the stage's input that produced this entry, counting from 0 and wrapping. */
  SEQUENCE,
  FLAGS,
  /** The position in the source of the item that this entry derives from. */
  INDEX_LOW,
  INDEX_HIGH,
}

export const enum Flag {
  HAS_VALUE = 1,
  /** No more results of this input follow. */
  LAST = 2,
}

/** A link's words. Only the holder of the mutex writes the words before MUTEX. */
export const enum LinkWord {
  /** The SEQUENCE that comes next, if order is kept. */
  EXPECTED = CacheLine.WORDS,
  /** The number of values taken so far. The next value gets this number as its SEQUENCE in the stage that takes it. */
  TAKEN,
  /** 1 while the journal describes a take that may be unfinished. */
  JOURNAL_OPEN,
  JOURNAL_RING,
  JOURNAL_POSITION,
  JOURNAL_EXPECTED,
  JOURNAL_TAKEN,
  /** The index of the worker slot that is taking the value, or -1 for an entry that has no value. */
  JOURNAL_WORKER,
  /** The tail of that worker slot's retry ring before the value was posted to it. */
  JOURNAL_RETRY_TAIL,
  MUTEX = 2 * CacheLine.WORDS,
  SIZE = MUTEX + MutexWord.SIZE,
}

/** A worker slot's words. The slot's worker writes them, except where another writer is named. */
export const enum WorkerSlotWord {
  /** Odd while user code runs with a deadline. The caller makes it even to evict the worker from the slot. */
  DEADLINE_TICKET = CacheLine.WORDS,
  /** The SEQUENCE of the last input that the worker started, + 1. */
  LAST_STARTED,
  /** The tail of the slot's output ring at the time when the input in the retry ring was taken. */
  RESULTS_START,
  /** The value that the output ring's tail has once the input's last entry has been posted. */
  RESULTS_END,
  GAUGES = DEADLINE_TICKET + 8,
  SIZE = 3 * CacheLine.WORDS,
}

/** Indices of the 64-bit numbers that start at `WorkerSlotWord.GAUGES`. */
export const enum Gauge {
  /** The position in the source of the input being worked on, + 1; 0 between inputs. */
  INDEX,
  /** The deadline of the current input. Valid while DEADLINE_TICKET is odd. */
  DEADLINE_MS,
  // The rest are statistics, which are read without synchronisation.
  PROCESSED,
  EMITTED,
  BUSY_MS,
  /** 0 while the worker waits. */
  BUSY_SINCE_MS,
  SIZE,
}

export function indexOf(label: Int32Array): number {
  return label[Label.INDEX_HIGH] * 2 ** 32 + (label[Label.INDEX_LOW] >>> 0);
}

export function setIndex(label: Int32Array, index: number): void {
  label[Label.INDEX_LOW] = index;
  label[Label.INDEX_HIGH] = index / 2 ** 32;
}
