/**
 * The waiters of a CondVar or a barrier. Each waiter has an entry that holds its status. Unlike a wait set, a wait
 * queue can tell one waiter from the rest, and can detect that a waiter has died.
 *
 *   entry  | thread | sequence number << 2 | status | urgency | 1 if the waiter is async |
 *
 * The sequence number and the status share the STATE word.
 *
 * QUEUE-1  An entry's status leaves WAITING by one CAS. The sequence number keeps that CAS from reaching a later waiter
 *          that reuses the entry. So a waiter that gives up and a thread that signals it agree on which came first.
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

export const enum WaiterStatus {
  NONE,
  WAITING,
  SIGNALLED,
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

export class WaitQueue {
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
      for (let end; (end = load(this.#words, SyncWord.QUEUE_END)) <= index;)
        cas(this.#words, SyncWord.QUEUE_END, end, index + 1);
      entries.store(index, URGENCY, load(control, slotAt(slotOf(id)) + SlotWord.URGENCY));
      entries.store(index, ASYNC, Number(async));
      entries.store(index, STATE, (add(this.#words, SyncWord.NEXT_SEQUENCE, 1) << 2) | WaiterStatus.WAITING);
      return index;
    }
    throw rangeError(`At most ${MAX_WAITERS} calls can wait on one CondVar or barrier at once.`);
  }

  statusOf(index: number): WaiterStatus {
    return this.#entries.load(index, STATE) & WaiterStatus.MASK;
  }

  /** After this call no thread can signal the waiter. Returns whether a thread had already signalled it (QUEUE-1). */
  stopWaiting(index: number): boolean {
    const sequence = this.#entries.load(index, STATE) & ~WaiterStatus.MASK;
    this.#entries.cas(index, STATE, sequence | WaiterStatus.WAITING, sequence | WaiterStatus.FAILED);
    return this.statusOf(index) === WaiterStatus.SIGNALLED;
  }

  /** Frees this thread's entry, and returns its last status (QUEUE-1). */
  leave(index: number): WaiterStatus {
    const status = this.#entries.exchange(index, STATE, WaiterStatus.NONE) & WaiterStatus.MASK;
    this.#entries.store(index, THREAD, 0);
    return status;
  }

  /** The entries that have this status, in the order in which they are to be signalled. */
  list(status: WaiterStatus): Entry[] {
    const [entries, found] = [this.#entries, [] as Entry[]];
    for (let index = load(this.#words, SyncWord.QUEUE_END) - 1; index >= 0; index--) {
      const state = entries.load(index, STATE);
      if ((state & WaiterStatus.MASK) !== status) continue;
      const [thread, urgency, async] = [THREAD, URGENCY, ASYNC].map((word) => entries.load(index, word));
      if (entries.load(index, STATE) === state)
        found.push({ index, state, thread, urgency, arrival: state, async: async === 1 });
    }
    return found.sort(byWakeOrder);
  }

  /**
   * Sets a waiter's status and wakes the waiter. Returns false if the waiter has left, or its status has changed since
   * `list` (QUEUE-1).
   */
  wakeWith({ index, state, thread }: Entry, status: WaiterStatus): boolean {
    if (!this.#entries.cas(index, STATE, state, (state & ~WaiterStatus.MASK) | status)) return false;
    wakeThread(thread);
    return true;
  }

  /** Frees the entries that have this status and belong to dead threads. Returns how many it freed. */
  removeDead(status: WaiterStatus): number {
    const dead = this.list(status).filter(({ thread }) => !isAlive(thread));
    const freed = dead.filter(({ index, state }) =>
      this.#entries.cas(index, STATE, state, WaiterStatus.NONE),
    );
    for (const { index } of freed) this.#entries.store(index, THREAD, 0);
    return freed.length;
  }
}
