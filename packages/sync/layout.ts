/**
 * The words of a Sync. Each has shared memory of its own, which goes when the last thread drops it.
 *
 *   | STATE | words of its kind | wishes | waiters |
 */
import { CacheLine, MutexWord, ThreadTable, WaitSetWord } from '../memory/index.ts';

export const enum SyncWord {
  /** A Lock's owner, a Semaphore's permits, a CountDown's count, or how many threads observe an ObservableSync. */
  STATE,
  /** A thread that has waited too long, or 0. Negative if its wait is async. */
  HEIR,
  /** Written by a Lock's owner, and 0 when it is free: its holds after the first, and its `Flow`. */
  MORE_HOLDS,
  FLOW,
  /** Written by a Lock's owner: the handler that took it. It counts only if the owner is a lane. */
  OWNER_HANDLER,
  /** What a Lock's release puts in STATE: 0, or the dead owner while it has not been recovered. */
  AFTER,
  /** Written by a Lock's owner: how many times an owner has been found dead. */
  DEATHS,
  /** A CountDown's first count, or a barrier's parties. */
  INITIAL,
  /** 1 while a barrier is broken. */
  BROKEN,
  /** Of a `Roll`: one past its highest entry, and the number of its next. */
  TOP,
  NEXT_NUMBER,
  /** Of an ObservableSync: counts the changes to its argument. */
  VERSION,
  /** A bit for each thread whose async call has been refused. */
  WISHES = CacheLine.WORDS,
  WAITERS = WISHES + ThreadTable.SLOTS / 32,
  MUTEX = WAITERS + WaitSetWord.SIZE,
  SIZE = MUTEX + MutexWord.SIZE,
}

/** Which part of its thread holds a Lock. Each `runAsync` has a positive number. */
export const enum Flow {
  THREAD = 0,
  /** `acquireAsync`, which cannot be followed. */
  UNKNOWN = -1,
}

/** A thread's record in the graph of waits. */
export const enum WaitWord {
  /** The key of the Lock that it waits for, or 0. The other words count only while this is set. */
  WANTS,
  THREAD,
  /** 0 if it is taking back holds that it gave up, and so would be the worst to fail. */
  MAY_FAIL,
  /** Set by a thread that has found a cycle and may not fail. */
  CHOSEN,
  /** 1 if an interrupt ends its wait; and its slot's INTERRUPTS when it began. */
  INTERRUPTIBLE,
  INTERRUPTS,
  HELD_COUNT,
  /** Each a length, and then UTF-16 units, one to a word. */
  THREAD_NAME,
  LOCK_NAME = THREAD_NAME + 41,
  HELD = LOCK_NAME + 41,
  SIZE = 256,
}
