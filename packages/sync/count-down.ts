import { type AsyncOptions, checkInteger, type Duration } from '../base/index.ts';
import {
  cas,
  load,
  newBlocker,
  numberedName,
  PENDING,
  type Wait,
  waitBlocking,
  waitFor,
  WaitSet,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';
import { defineSync, Shared, type Sync } from './sync.ts';

/** A gate that opens for good when `release()` has been called `count` times. */
export class CountDown implements Sync {
  readonly #shared: Shared;
  readonly #open: Wait<true>;

  /** With a `count` of 0 it is open from the start. */
  constructor(count: number) {
    const given: unknown = count;
    this.#shared =
      given instanceof Shared
        ? given
        : Shared.create(undefined, checkInteger(count, 'count', 0, 2 ** 31 - 1), count);
    const sets = [new WaitSet(this.#shared.words, SyncWord.WAITERS)];
    this.#open = {
      attempt: () => this.currentCount() === 0 || PENDING,
      sets,
      exclusive: false,
      blocker: newBlocker('countDown', numberedName('count-down', sets[0].key)),
    };
  }

  /** Blocks until the count is 0. Throws `RTInterrupted` if the thread is interrupted before or meanwhile. */
  acquire(): void {
    waitBlocking(this.#open, Infinity);
  }

  attempt(timeout: Duration = 0): boolean {
    return waitBlocking(this.#open, timeout) === true;
  }

  async acquireAsync(options?: AsyncOptions): Promise<void> {
    await waitFor(this.#open, options, 'acquireAsync()');
  }

  /** Counts one down. At 0 it does nothing. */
  release(): void {
    let count;
    do count = this.currentCount();
    while (count > 0 && !cas(this.#shared.words, SyncWord.STATE, count, count - 1)); // Takes effect here.
    if (count <= 1) this.#open.sets[0].wakeAll();
  }

  /** How many releases are still needed; 0 once it is open. */
  currentCount(): number {
    return load(this.#shared.words, SyncWord.STATE);
  }

  /** What the constructor was given. */
  initialCount(): number {
    return load(this.#shared.words, SyncWord.INITIAL);
  }

  static {
    defineSync('CountDown', CountDown, (countDown) => countDown.#shared);
  }
}
