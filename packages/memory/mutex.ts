/**
 * The runtime's internal mutex. Buffers take none, and a user's `Lock` is in the sync layer. It is not re-entrant, and it
 * ignores interrupts.
 *
 *   lock word  | CONTENDED | the holder's thread id, or 0 |
 *
 * The functions here work on a lock word anywhere in shared memory. `Mutex` pairs a lock word with its own wait set.
 * The scheduler has a lock word in each of up to a million records, so those lock words share one wait set.
 *
 * MUTEX-1  When the holder dies, the next thread that waits for the mutex takes it over.
 * MUTEX-2  A waiter sets CONTENDED before it sleeps, and an unlock that finds the bit wakes all the waiters. So an unlock
 *          does not touch a shared wait set, which other lock words keep busy, unless this word has waiters.
 * MUTEX-3  A `Mutex` wakes one waiter, at every unlock and whatever the bit says. So if that waiter or its waker is
 *          suspended, the next unlock wakes another.
 */
import { cas, exchange, load, type Words } from './atomics.ts';
import { MutexWord } from './layout.ts';
import { block } from './park.ts';
import { CAN_SPIN, pause } from './spin.ts';
import { isAlive, selfId } from './thread-table.ts';
import { PENDING, type Wait } from './wait.ts';
import { WaitSet } from './wait-set.ts';

/** A bit that no thread id has. */
const CONTENDED = 1 << 30;

const SPIN_MS = CAN_SPIN ? 0.03 : 0;
const FIRST_PAUSE_MS = 0.0001;

export const enum Acquired {
  NO,
  YES,
  FROM_DEAD_HOLDER,
}

/** Whether a live thread holds a lock word that has this value. */
export function isHeld(word: number): boolean {
  return word !== 0 && isAlive(word & ~CONTENDED); // MUTEX-1
}

/** Whether the holder is alive, and its unlock will wake the waiters. */
export function isHeldAndContended(word: number): boolean {
  return (word & CONTENDED) !== 0 && isHeld(word);
}

/** Returns false if the word has changed. */
function setContended(words: Words, at: number, word: number): boolean {
  return (word & CONTENDED) !== 0 || cas(words, at, word, word | CONTENDED);
}

/** One attempt by a thread that will wait if it fails. */
export function acquireAsWaiter(words: Words, at: number): Acquired {
  for (;;) {
    const word = load(words, at);
    if (isHeld(word)) {
      if (/* @fault mutex-set-contended */ setContended(words, at, word)) return Acquired.NO; // MUTEX-2
    } else if (cas(words, at, word, selfId() | (word & CONTENDED))) {
      return word === 0 ? Acquired.YES : Acquired.FROM_DEAD_HOLDER;
    }
  }
}

/** Takes the lock only if the word is 0. This does not take over a lock from a dead holder. */
export function acquireIfFree(words: Words, at: number): boolean {
  return cas(words, at, 0, selfId());
}

/**
 * Spins for a lock word that another thread holds. These locks are held for well under a microsecond, so unlike a `Spinner`
 * it does not learn from the thread's other waits. The pauses grow, which lets the holder run on with warm caches.
 */
export function spinToAcquire(words: Words, at: number, firstPauseMs = FIRST_PAUSE_MS): boolean {
  for (let pauseMs = firstPauseMs, leftMs = SPIN_MS; leftMs > 0; leftMs -= pauseMs, pauseMs *= 2) {
    pause(Math.min(pauseMs, leftMs));
    if (load(words, at) === 0 && acquireIfFree(words, at)) return true;
  }
  return false;
}

/** A `Wait` that acquires the lock word. Pass true for `exclusive` only if `waiters` serves no other lock word. */
export function acquireWait(words: Words, at: number, waiters: WaitSet, exclusive: boolean): Wait<Acquired> {
  return { attempt: () => acquireAsWaiter(words, at) || PENDING, sets: [waiters], exclusive };
}

/** Returns whether the caller must wake the waiters (MUTEX-2). */
export function releaseLockWord(words: Words, at: number): boolean {
  return (exchange(words, at, 0) & CONTENDED) !== 0;
}

/** A lock word with its own wait set. The layout is `MutexWord`. */
export class Mutex {
  /** Succeeds with the mutex held. */
  readonly wait: Wait<unknown>;
  /** Succeeds when the mutex is seen free, without taking it. */
  readonly untilFree: Wait<true>;
  readonly #words: Words;
  readonly #at: number;

  constructor(words: Words, start: number) {
    const at = start + MutexWord.LOCK;
    this.#words = words;
    this.#at = at;
    this.wait = acquireWait(words, at, new WaitSet(words, start + MutexWord.WAITERS), true);
    this.untilFree = {
      attempt: () => !isHeld(load(words, at)) || PENDING,
      sets: this.wait.sets,
      exclusive: false,
    };
  }

  /** If this fails, wait on `this.wait`. Unlike `tryLock`, that also takes over the mutex from a dead holder. */
  tryLock(): boolean {
    return load(this.#words, this.#at) === 0 && acquireIfFree(this.#words, this.#at);
  }

  lock(): void {
    if (this.tryLock() || spinToAcquire(this.#words, this.#at)) return;
    block(this.wait, Infinity, { interruptible: false });
  }

  unlock(): void {
    releaseLockWord(this.#words, this.#at);
    // @fault mutex-wake
    this.wait.sets[0].wakeOne(); // MUTEX-3
  }
}
