/**
 * The layout of a thread's record, which begins with the thread's status block.
 *
 *   | `StatusWord`s | ENDED PARENT | flags | outcome | watchers |
 */
import { CacheLine, StatusWord, WaitSetWord } from '../memory/index.ts';

export const enum ThreadRecordWord {
  /** 1 once the thread has ended and its `closes` list has been processed. */
  ENDED = StatusWord.SIZE,
  /**
   * 0 until the thread is started. Then the id of the thread that is responsible for reporting its end: first the
   * thread that started it, and then its supervisor. If that thread dies, the record is orphaned (THREAD-2).
   */
  PARENT = ENDED + 1,
  /** 1 once any thread has asked to terminate this thread. */
  STOP = PARENT + 1,
  /** 1 while the thread does not keep the process alive. */
  UNREF = STOP + 1,
  /** 1 if the thread is useless without its starter. It is asked to stop when the starter ends, and by a shutdown. */
  DEPENDENT = UNREF + 1,
  /** 1 once a shutdown has interrupted, stopped or terminated the thread. */
  SHUT_DOWN = DEPENDENT + 1,
  /** 1 once the thread's failure has been printed. */
  REPORTED = SHUT_DOWN + 1,
  /** 1 while the thread counts towards `MAX_STARTED`. */
  COUNTED = REPORTED + 1,
  /**
   * 1 once `threadEnded` has been emitted for the thread. Its schedulable may be freed after that, so the event is not
   * repeated.
   */
  END_EMITTED = COUNTED + 1,
  /** 1 once the task has failed. The outcome then holds the task's error, although the clean-ups may still be running. */
  TASK_FAILED = END_EMITTED + 1,
  /** 1 once any thread has asked this thread to stop. The supervisor sets STOP when GRACE_MS has passed after that. */
  STOP_REQUESTED = TASK_FAILED + 1,
  /** Written before the thread starts. 0 for a thread that does not look at STOP_REQUESTED. */
  GRACE_MS = STOP_REQUESTED + 1,
  OUTCOME = GRACE_MS + 1,
  /** A wait set that is woken when ENDED or a flag changes. */
  WATCHERS = CacheLine.WORDS,
  SIZE = WATCHERS + WaitSetWord.SIZE,
}
