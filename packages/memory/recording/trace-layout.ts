/**
 * The memory of a trace. Its header and names come first, and it grows by a log for each slot of the thread table.
 *
 *   | `TraceWord`s | a count of records for each slot | names | log of slot 0 | log of slot 1 | …
 *
 * A *label* is the offset of a list of names in the names area. Label 0 means that the area had no room for the list.
 */
import { CacheLine, ThreadTable } from '../layout.ts';

export const enum TraceWord {
  /** How many UTF-16 units of the names area are used. */
  NAMES_USED,
  /** How many buffers the collector samples, including those whose message it has yet to receive. */
  WATCHED,
  /** How many buffers were not sent to the collector, because of `MAX_WATCHED`. */
  UNWATCHED,
  /** The main thread adds 1 to ask for a batch. The collector copies the value to FLUSH_DONE when it has sent the batch. */
  FLUSH_ASKED,
  FLUSH_DONE,
  /** The first of the slots' record counts. Each count has its own cache line. */
  COUNTS = 32,
}

export const enum TraceType {
  /** The thread has taken a slot (BIRTH), or has been reaped (DEATH). */
  BIRTH,
  DEATH,
  BLOCK,
  AWAIT,
  JOB,
  MISS,
  OVERRUN,
  /** A call on a pool's worker. Its label has the names of its task and its pool. */
  CALL,
  /** A pool's manager terminates a worker, because a cancelled call has outlasted its grace. The token is that call's. */
  TERMINATION,
  /** The main thread's event loop had nothing to do. */
  LOOP_IDLE,
  /** The collector, and not a traced thread, makes DEPTH and LOST records. */
  DEPTH,
  LOST,
}

export const enum CallEnding {
  UNFINISHED,
  RETURNED,
  THREW,
  CANCELLED,
  TIMED_OUT,
  /** `escapement run` gives these two to a call that has no record of its end: its thread died, or lost records. */
  WORKER_DIED,
  UNKNOWN,
}

/**
 * The fields of a trace record, each a 64-bit float. A wait, a job or a call is recorded when it begins, and again in full
 * when it ends.
 */
export const enum TraceField {
  TYPE,
  THREAD,
  /** The label of the thread: its kind, its name and its `threadId`. */
  THREAD_LABEL,
  /** An index in WAIT_KINDS. For DEPTH, the buffer's capacity. For a CALL or a TERMINATION, a `CallEnding`. */
  KIND,
  LABEL,
  /** Distinguishes one thread's waits, jobs and calls, or the buffers. For a MISS or an OVERRUN, the thread that ran the job, or 0. */
  TOKEN,
  /** START and END are stamps. END is Infinity until the wait, the job or the call has ended. */
  START,
  END,
  /**
   * By type: the Lock's holder when a wait began; the stamp of a job's release, or NaN; the nanoseconds that a call waited; the
   * thread that is terminated; a buffer's depth; or a count.
   */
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
