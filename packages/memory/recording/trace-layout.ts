/**
 * The memory of a trace. Its header and names come first, and it grows by a log for each slot of the thread table.
 *
 *   | `TraceWord`s | a count of records for each slot | names | log of slot 0 | log of slot 1 | …
 *
 * A *label* is where a list of names starts among the names. Label 0 means that there was no room for it.
 */
import { CacheLine, ThreadTable } from '../layout.ts';

export const enum TraceWord {
  /** How many units of the names are taken. */
  NAMES_USED,
  /** How many buffers the collector has, or has on their way; and how many it was not sent. */
  WATCHED,
  UNWATCHED,
  /** The main thread adds 1 to ask for a batch, and the collector copies that here when it has sent one. */
  FLUSH_ASKED,
  FLUSH_DONE,
  /** Each has a line to itself. */
  COUNTS = 32,
}

export const enum TraceType {
  /** The thread has begun, or has been buried. */
  BIRTH,
  DEATH,
  BLOCK,
  AWAIT,
  JOB,
  MISS,
  OVERRUN,
  /** The main thread's event loop had nothing to do. */
  LULL,
  /** These two are made by the collector. */
  DEPTH,
  LOST,
}

/** A record is so many numbers. A wait or a job is recorded as it begins, and again, whole, when it has ended. */
export const enum TraceField {
  TYPE,
  THREAD,
  /** The label of the thread: its kind, its name and its `threadId`. */
  WHO,
  /** A position in WAIT_KINDS. For DEPTH, the buffer's capacity. */
  KIND,
  LABEL,
  /** Tells apart a thread's waits and jobs, or the buffers. For a MISS or an OVERRUN, the thread that had the job, or 0. */
  TOKEN,
  /** Stamps. END is Infinity until it has ended. */
  START,
  END,
  /** The holder that a wait began with; the stamp of a job's release, or NaN; a depth; or a count. */
  DETAIL,
  SIZE,
}

export const LOG_RECORDS = 8192;
export const LOG_BYTES = 8 * TraceField.SIZE * LOG_RECORDS;
export const NAME_UNITS = 2 ** 21;
export const NAMES_AT = 4 * (TraceWord.COUNTS + ThreadTable.SLOTS * CacheLine.WORDS);
export const LOGS_AT = NAMES_AT + 2 * NAME_UNITS;

export function countAt(slot: number): number {
  return TraceWord.COUNTS + slot * CacheLine.WORDS;
}
