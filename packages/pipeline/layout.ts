/**
 * A pipeline's shared memory. Each worker sits in a seat, which outlives it, and posts to that seat's own ring. A link
 * merges one stage's rings for whoever comes next.
 *
 *   caller → ring → link → seat → ring → link → seat → ring → link → caller
 *                        ↘ seat → ring ↗      ↘ seat → ring ↗
 *
 * Small blocks of shared memory are allocated side by side, so an empty line keeps each one's busy words from its neighbour's.
 */
import { MutexWord } from '../memory/index.ts';

/** As in core. esbuild turns an enum member into a literal only if all that it is made of is in the same file. */
const enum Line {
  WORDS = 32,
}

/** The label of each record in a ring. */
export const enum Label {
  /** Which of its stage's inputs it is a result of, counting from 0 and wrapping. */
  SEQUENCE,
  FLAGS,
  /** The position in the source of the item that it comes from. */
  INDEX_LOW,
  INDEX_HIGH,
}

export const enum Flag {
  HAS_VALUE = 1,
  /** No more results of this input follow. */
  LAST = 2,
}

/** All but the mutex are touched only by its holder. */
export const enum LinkWord {
  /** The SEQUENCE that comes next, if order is kept. */
  EXPECTED = Line.WORDS,
  /** The number of values taken, which is the SEQUENCE of the next in the stage that takes it. */
  TAKEN,
  /** 1 while the journal describes a take that may be unfinished. */
  JOURNAL_OPEN,
  JOURNAL_RING,
  JOURNAL_POSITION,
  JOURNAL_EXPECTED,
  JOURNAL_TAKEN,
  /** The seat that the value is going to, or -1 for a record without one. */
  JOURNAL_SEAT,
  /** The tail of that seat's hand, before the value. */
  JOURNAL_HAND_TAIL,
  MUTEX = 2 * Line.WORDS,
  SIZE = MUTEX + MutexWord.SIZE,
}

/** Written by the seat's worker, except where another writer is named. */
export const enum SeatWord {
  /** Odd while user code runs against a time limit. The caller makes it even to disown the worker. */
  RUN = Line.WORDS,
  /** The SEQUENCE of the last input begun, + 1. */
  BEGUN,
  /** The tail of the seat's ring when the input in its hand was taken. */
  FIRST_RESULT,
  /** What that tail is once an input's last record has been posted. */
  ENDS_AT,
  /** 1 if the worker is ending by an error, not by a death. */
  THREW,
  GAUGES = RUN + 8,
  SIZE = 3 * Line.WORDS,
}

/** 64-bit numbers from `SeatWord.GAUGES` on. */
export const enum Gauge {
  /** The position in the source of the input being worked on, + 1; 0 between inputs. */
  INDEX,
  /** While RUN is odd, when its time is up. */
  DEADLINE_MS,
  // The rest are statistics, read without any order.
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
