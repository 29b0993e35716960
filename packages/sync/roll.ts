/**
 * The waiters of a CondVar or a barrier, each with an entry that says what has become of it. Unlike a wait set, it can tell
 * one waiter apart from the rest, and knows when one has died.
 *
 *   entry  | thread | number << 2 | mark | urgency | 1 if it is async |
 *
 * QUEUE-1  An entry's mark goes from WAITING to something else by one CAS, which its number keeps from reaching a later waiter.
 *          So a waiter that gives up and a thread that calls it agree on which came first.
 */
import { rangeError } from '../base/index.ts';
import {
  add,
  byWakeOrder,
  cas,
  control,
  isAlive,
  load,
  RecordArray,
  selfId,
  slotAt,
  slotOf,
  SlotWord,
  wakeThread,
  type Words,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';

const THREAD = 0;
const STATE = 1;
const URGENCY = 2;
const ASYNC = 3;
const ENTRY_WORDS = 4;
export const MAX_WAITERS = 2 ** 16;

export const enum Mark {
  NONE,
  WAITING,
  CALLED,
  FAILED,
  MASK = 3,
}

export interface Entry {
  readonly index: number;
  readonly state: number;
  readonly thread: number;
  readonly urgency: number;
  readonly arrival: number;
  readonly async: boolean;
}

export class Roll {
  readonly #words: Words;
  readonly #entries: RecordArray;

  /** Reserves address space only. */
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(0, { maxByteLength: 4 * ENTRY_WORDS * MAX_WAITERS });
  }

  constructor(words: Words, memory: SharedArrayBuffer) {
    this.#words = words;
    this.#entries = new RecordArray(memory, ENTRY_WORDS);
  }

  /** Returns the index of a new entry for this thread. */
  join(async: boolean): number {
    const [entries, id] = [this.#entries, selfId()];
    for (let index = 0; index < MAX_WAITERS; index++) {
      if (entries.load(index, THREAD) !== 0 || !entries.cas(index, THREAD, 0, id)) continue;
      for (let top; (top = load(this.#words, SyncWord.TOP)) <= index;)
        cas(this.#words, SyncWord.TOP, top, index + 1);
      entries.store(index, URGENCY, load(control, slotAt(slotOf(id)) + SlotWord.URGENCY));
      entries.store(index, ASYNC, Number(async));
      entries.store(index, STATE, (add(this.#words, SyncWord.NEXT_NUMBER, 1) << 2) | Mark.WAITING);
      return index;
    }
    throw rangeError(`At most ${MAX_WAITERS} calls can wait on one CondVar or barrier at once.`);
  }

  markOf(index: number): Mark {
    return this.#entries.load(index, STATE) & Mark.MASK;
  }

  /** From now on nobody can call it. Returns whether somebody had (QUEUE-1). */
  stopWaiting(index: number): boolean {
    const number = this.#entries.load(index, STATE) & ~Mark.MASK;
    this.#entries.cas(index, STATE, number | Mark.WAITING, number | Mark.FAILED);
    return this.markOf(index) === Mark.CALLED;
  }

  /** Frees this thread's entry, and returns the mark that it had (QUEUE-1). */
  leave(index: number): Mark {
    const mark = this.#entries.exchange(index, STATE, Mark.NONE) & Mark.MASK;
    this.#entries.store(index, THREAD, 0);
    return mark;
  }

  /** Those with this mark, in the order in which they are to be called. */
  list(mark: Mark): Entry[] {
    const [entries, found] = [this.#entries, [] as Entry[]];
    for (let index = load(this.#words, SyncWord.TOP) - 1; index >= 0; index--) {
      const state = entries.load(index, STATE);
      if ((state & Mark.MASK) !== mark) continue;
      const [thread, urgency, async] = [THREAD, URGENCY, ASYNC].map((word) => entries.load(index, word));
      if (entries.load(index, STATE) === state)
        found.push({ index, state, thread, urgency, arrival: state, async: async === 1 });
    }
    return found.sort(byWakeOrder);
  }

  /** Returns false if the waiter has gone, or has been marked by another (QUEUE-1). */
  mark({ index, state, thread }: Entry, mark: Mark): boolean {
    if (!this.#entries.cas(index, STATE, state, (state & ~Mark.MASK) | mark)) return false;
    wakeThread(thread);
    return true;
  }

  /** Frees the entries of dead threads that have this mark, and returns how many it freed. */
  sweep(mark: Mark): number {
    const dead = this.list(mark).filter(({ thread }) => !isAlive(thread));
    const freed = dead.filter(({ index, state }) => this.#entries.cas(index, STATE, state, Mark.NONE));
    for (const { index } of freed) this.#entries.store(index, THREAD, 0);
    return freed.length;
  }
}
