import { type AsyncOptions, checkInteger, type Duration, rangeError, typeError } from '../base/index.ts';
import {
  cas,
  checkInterruptOnEntry,
  enterTimed,
  load,
  newBlocker,
  numberedName,
  WaitSet,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';
import { defineSync, SharedState, type Sync } from './sync.ts';
import { FairAcquirer } from './fair-acquirer.ts';

const MAX_PERMITS = 2 ** 31 - 1;
const INTERRUPTIBLE = { interruptible: true };

/**
 * A counting semaphore. Waiters get permits in order of priority. A permit has no owner: any thread may release a
 * permit, and a permit that a thread has when it dies is not returned.
 */
export class Semaphore implements Sync {
  readonly #shared: SharedState;
  readonly #acquirer: FairAcquirer;

  /** If `permits` is negative, that many releases must come before a release makes a permit available. */
  constructor(permits: number) {
    const given: unknown = permits;
    this.#shared =
      given instanceof SharedState
        ? given
        : SharedState.create(undefined, checkInteger(permits, 'permits', -MAX_PERMITS, MAX_PERMITS));
    const waiters = new WaitSet(this.#shared.words, SyncWord.WAITERS);
    this.#acquirer = new FairAcquirer(this.#shared.words, waiters, {
      blocker: newBlocker('semaphore', numberedName('semaphore', waiters.key)),
      isFree: () => this.permits() > 0,
      tryTake: () => this.#tryTake(),
    });
  }

  #tryTake(): boolean {
    for (let permits; (permits = this.permits()) > 0;) {
      if (cas(this.#shared.words, SyncWord.STATE, permits, permits - 1)) return true; // Takes effect here.
    }
    return false;
  }

  #enter(timeoutMs: number): boolean {
    if (timeoutMs <= 0) return this.#tryTake();
    return (
      (this.#acquirer.allowsBarging() && this.#tryTake()) || this.#acquirer.block(timeoutMs, INTERRUPTIBLE)
    );
  }

  acquire(...none: []): void {
    if (none.at(0) !== undefined)
      throw typeError('acquire() takes one permit, and no argument. For a timeout, use attempt().');
    checkInterruptOnEntry();
    this.#enter(Infinity);
  }

  attempt(timeout: Duration = 0): boolean {
    return this.#enter(enterTimed(timeout));
  }

  acquireAsync(options?: AsyncOptions): Promise<void> {
    return this.#acquirer.waitAsync(options, 'acquireAsync()');
  }

  /** Adds `count` permits. Each waiter that takes a permit wakes the next waiter. */
  release(count = 1): void {
    checkInteger(count, 'The number of permits to release', 0, MAX_PERMITS);
    for (let permits = this.permits(); ; permits = this.permits()) {
      if (permits + count > MAX_PERMITS)
        throw rangeError(`A Semaphore can have at most ${MAX_PERMITS} permits.`);
      // @fault semaphore-release-cas
      if (cas(this.#shared.words, SyncWord.STATE, permits, permits + count)) break; // Takes effect here.
    }
    this.#acquirer.waiters.wakeOne();
  }

  /** How many permits are available now. */
  permits(): number {
    return load(this.#shared.words, SyncWord.STATE);
  }

  static {
    defineSync('Semaphore', Semaphore, (semaphore) => semaphore.#shared);
  }
}
