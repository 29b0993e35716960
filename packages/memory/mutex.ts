import { cas, load, store, type Words } from './atomics.ts';
import { MutexWord } from './layout.ts';
import { block } from './park.ts';
import { isAlive, selfId } from './thread-table.ts';
import { PENDING, type Wait } from './wait.ts';
import { WaitSet } from './wait-set.ts';

function isVacant(holder: number): boolean {
  return holder === 0 || !isAlive(holder);
}

/**
 * Mutual exclusion for the runtime's own use; buffers take no lock. It is not re-entrant, ignores interrupts, and
 * passes to the next thread when its holder dies. The layout is `MutexWord`.
 */
export class Mutex {
  /** Succeeds with the mutex held. */
  readonly wait: Wait<true>;
  /** Succeeds when the mutex is seen free, without taking it. */
  readonly vacancy: Wait<true>;
  readonly #words: Words;
  readonly #holder: number;

  constructor(words: Words, at: number) {
    this.#words = words;
    this.#holder = at + MutexWord.HOLDER;
    this.wait = {
      attempt: () => this.tryLock() || PENDING,
      sets: [new WaitSet(words, at + MutexWord.WAITERS)],
      inTurn: true,
    };
    this.vacancy = {
      ...this.wait,
      attempt: () => isVacant(load(words, this.#holder)) || PENDING,
      inTurn: false,
    };
  }

  tryLock(): boolean {
    for (;;) {
      const holder = load(this.#words, this.#holder);
      if (!isVacant(holder)) return false;
      if (cas(this.#words, this.#holder, holder, selfId())) return true;
    }
  }

  lock(): void {
    if (!this.tryLock()) block(this.wait, Infinity, { interruptible: false });
  }

  unlock(): void {
    store(this.#words, this.#holder, 0);
    this.wait.sets[0].wakeOne();
  }
}
