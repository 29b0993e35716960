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
import { defineSync, SharedState, type Sync } from './sync.ts';

/** A latch that opens permanently when `release()` has been called `count` times. */
export class CountDown implements Sync {
  readonly #shared: SharedState;
  readonly #untilOpen: Wait<true>;

  /** With a `count` of 0, the latch is open from the start. */
  constructor(count: number) {
    const given: unknown = count;
    this.#shared =
      given instanceof SharedState
        ? given
        : SharedState.create(undefined, checkInteger(count, 'count', 0, 2 ** 31 - 1), count);
    const sets = [new WaitSet(this.#shared.words, SyncWord.WAITERS)];
    this.#untilOpen = {
      attempt: () => this.currentCount() === 0 || PENDING,
      sets,
      exclusive: false,
      blocker: newBlocker('countDown', numberedName('count-down', sets[0].key)),
    };
  }

  /** Blocks until the count is 0. Throws `RTInterrupted` if the thread is interrupted before or during the call. */
  acquire(): void {
    waitBlocking(this.#untilOpen, Infinity);
  }

  attempt(timeout: Duration = 0): boolean {
    return waitBlocking(this.#untilOpen, timeout) === true;
  }

  async acquireAsync(options?: AsyncOptions): Promise<void> {
    await waitFor(this.#untilOpen, options, 'acquireAsync()');
  }

  /** Subtracts 1 from the count. Does nothing if the count is already 0. */
  release(): void {
    let count;
    do count = this.currentCount();
    while (count > 0 && !cas(this.#shared.words, SyncWord.STATE, count, count - 1)); // Takes effect here.
    if (count <= 1) this.#untilOpen.sets[0].wakeAll();
  }

  /** How many releases are still needed; 0 once the latch is open. */
  currentCount(): number {
    return load(this.#shared.words, SyncWord.STATE);
  }

  /** The `count` that was passed to the constructor. */
  initialCount(): number {
    return load(this.#shared.words, SyncWord.INITIAL);
  }

  static {
    defineSync('CountDown', CountDown, (countDown) => countDown.#shared);
  }
}
