/**
 * The history of a pool round: what happened to each call, as its caller and its task saw it. The history is in shared
 * memory, so it outlives a thread that is killed. Every round reuses that memory.
 *
 *   | a cache line for each `HeaderWord` | `CallField`s for each call |
 *
 * LEDGER-1  A caller takes a call's id just before it makes the call. So one thread's ids are in the order of its calls.
 * LEDGER-2  A _stamp_ is a number from one shared counter, so stamps order the events of all threads. No stamp is 0.
 */
import { add, allocateWords, load, store, type Words } from '../../memory/index.ts';
import type { Phase } from './history.ts';

const MAX_CALLS = 2 ** 18;

const enum HeaderWord {
  PHASE = 0,
  CALLS = 32,
  STAMP = 64,
  SETTLED = 96,
  SIZE = 128,
}

export enum CallField {
  /** The caller writes these. CALLER is its thread's id, and KEY is 0 for a call with no key. */
  CALLER,
  KEY,
  /** A stamp taken after `abort()` or `cancel()` had returned. */
  CANCELLED_AT,
  /** An `Ending`. */
  ENDING,
  /** The task writes these. */
  STARTS,
  THREAD,
  /** The last stamp that the task's thread took before the task started. */
  PREVIOUS_STAMP,
  STARTED_AT,
  ENDED_AT,
  /** 1 if the task found its thread interrupted, its signal aborted, or its arguments damaged. */
  SAW_INTERRUPT,
  SAW_ABORT,
  SAW_DAMAGE,
  SIZE,
}

/** How a call ended for its caller. */
export enum Ending {
  /** The caller has died, or is still waiting. */
  UNKNOWN,
  /** The pool did not take the call, because its queue was full or the signal had already aborted. */
  REFUSED,
  /** The call gave the value or the error of its own task. */
  OWN_RESULT,
  ABORTED,
  TIMED_OUT,
  WORKER_DIED,
  /** The call gave a damaged result, or that of another call. */
  WRONG_RESULT,
  /** The call gave a result although `cancel()` had returned true. */
  SETTLED_TWICE,
  UNEXPLAINED,
}

export class PoolHistory {
  readonly words: Words;
  /** The last stamp that this object gave out. */
  lastStamp = 0;

  constructor(words = allocateWords(HeaderWord.SIZE + MAX_CALLS * CallField.SIZE)) {
    this.words = words;
  }

  clear(): void {
    this.words.fill(0, 0, HeaderWord.SIZE + this.callCount() * CallField.SIZE);
  }

  get phase(): Phase {
    return load(this.words, HeaderWord.PHASE);
  }

  set phase(phase: Phase) {
    store(this.words, HeaderWord.PHASE, phase);
  }

  /** Returns a new call's id, or null if the history is full (LEDGER-1). */
  addCall(): number | null {
    const id = add(this.words, HeaderWord.CALLS, 1);
    return id < MAX_CALLS ? id : null;
  }

  callCount(): number {
    return Math.min(load(this.words, HeaderWord.CALLS), MAX_CALLS);
  }

  get(id: number, field: CallField): number {
    return load(this.words, HeaderWord.SIZE + id * CallField.SIZE + field);
  }

  set(id: number, field: CallField, value: number): void {
    store(this.words, HeaderWord.SIZE + id * CallField.SIZE + field, value);
  }

  /** LEDGER-2 */
  stamp(id: number, field: CallField): void {
    this.set(id, field, (this.lastStamp = add(this.words, HeaderWord.STAMP, 1) + 1));
  }

  recordStart(id: number, thread: number): void {
    this.set(id, CallField.THREAD, thread);
    this.set(id, CallField.PREVIOUS_STAMP, this.lastStamp);
    this.stamp(id, CallField.STARTED_AT);
    add(this.words, HeaderWord.SIZE + id * CallField.SIZE + CallField.STARTS, 1);
  }

  recordEnding(id: number, ending: Ending): void {
    this.set(id, CallField.ENDING, ending);
    if (ending !== Ending.REFUSED) add(this.words, HeaderWord.SETTLED, 1);
  }

  /** Grows for as long as calls are being settled. */
  progress(): number {
    return load(this.words, HeaderWord.SETTLED);
  }
}
