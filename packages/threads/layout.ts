/**
 * A thread's record. It begins with the thread's status block.
 *
 *   | Status | ENDED KEEPER | flags | outcome | watchers |
 */
import { CacheLine, StatusWord, WaitSetWord } from '../memory/index.ts';

export const enum ThreadRecordWord {
  /** 1 once the thread has ended and its buffers have been seen to. */
  ENDED = StatusWord.SIZE,
  /**
   * 0 until it is started. Then the thread whose death would leave nobody to report this one's end: first its starter,
   * and then its supervisor.
   */
  KEEPER = ENDED + 1,
  /** 1 once anyone has asked for it to be terminated. */
  STOP = KEEPER + 1,
  /** 1 while it does not keep the process alive. */
  UNREF = STOP + 1,
  /** 1 if it is of no use without its starter: it is terminated when that ends, or at once by a shutdown. */
  DEPENDENT = UNREF + 1,
  /** 1 once a shutdown has reached it. */
  SHUT_DOWN = DEPENDENT + 1,
  /** 1 once its failure has been printed. */
  REPORTED = SHUT_DOWN + 1,
  /** 1 while it counts towards the limit on started threads. */
  COUNTED = REPORTED + 1,
  /** 1 once its schedulable has been told of its end, and so may be freed. */
  SEEN_OFF = COUNTED + 1,
  OUTCOME = SEEN_OFF + 1,
  /** Woken when ENDED, STOP or UNREF changes. */
  WATCHERS = CacheLine.WORDS,
  SIZE = WATCHERS + WaitSetWord.SIZE,
}
