/**
 * The shared words of a Sync. Each Sync has its own shared memory, which is freed when the last thread drops it.
 *
 *   | STATE | words that depend on the kind of Sync | async-waiter bitmap | wait set | mutex |
 */
import { CacheLine, MutexWord, ThreadTable, WaitSetWord } from '../memory/index.ts';

export const enum SyncWord {
  /** A Lock's owner, a Semaphore's permits, a CountDown's count, or how many threads observe an ObservableSync. */
  STATE,
  /** The id of the waiter that started starvation mode (FAIR-2), or 0. The id is negated if the wait is async. */
  STARVING_WAITER,
  /**
   * Written by a Lock's owner: its number of holds beyond the first, and its `Flow`. Both are 0 while the Lock is free.
   */
  EXTRA_HOLDS,
  FLOW,
  /** Written by a Lock's owner: the owner id of the handler that took the Lock. Valid only if the owner is a lane. */
  OWNER_HANDLER,
  /** The value that a Lock's release puts in STATE: 0, or the dead owner's id until the Lock has been recovered. */
  STATE_ON_RELEASE,
  /** Written by a Lock's owner: how many times an owner has been found dead. */
  DEATHS,
  /** A CountDown's initial count, or a barrier's number of parties. */
  INITIAL,
  /** 1 while a barrier is broken. */
  BROKEN,
  /** For a `WaitQueue`: one past the highest index that has been used, and the sequence number of the next waiter. */
  QUEUE_END,
  NEXT_SEQUENCE,
  /** For an ObservableSync: counts the changes to its notification argument. */
  VERSION,
  /** The async-waiter bitmap: a bit for each thread that has an async call waiting for the Lock or for a permit. */
  ASYNC_WAITERS = CacheLine.WORDS,
  WAITERS = ASYNC_WAITERS + ThreadTable.SLOTS / 32,
  MUTEX = WAITERS + WaitSetWord.SIZE,
  SIZE = MUTEX + MutexWord.SIZE,
}

/** Which part of its thread holds a Lock. Each `runAsync` has a positive number. */
export const enum Flow {
  THREAD = 0,
  /** A hold from `acquireAsync`. Nothing shows which flow awaited that call. */
  UNKNOWN = -1,
}

/** A thread's record in the wait-for graph. */
export const enum WaitWord {
  /** The key of the Lock that the thread waits for, or 0. The other words are valid only while this word is not 0. */
  AWAITED_LOCK,
  THREAD,
  /** 0 if the thread is reacquiring its saved holds, which makes it the worst choice of deadlock victim. Otherwise 1. */
  MAY_FAIL,
  /** Set to 1 by another thread that has found a cycle and may not fail itself. */
  IS_VICTIM,
  /** 1 if an interrupt ends the wait; and the value of `SlotWord.INTERRUPTS` when the wait began. */
  INTERRUPTIBLE,
  INTERRUPTS,
  HELD_COUNT,
  /** Each name is a length followed by UTF-16 code units, one in each word. */
  THREAD_NAME,
  LOCK_NAME = THREAD_NAME + 41,
  HELD = LOCK_NAME + 41,
  SIZE = 256,
}
