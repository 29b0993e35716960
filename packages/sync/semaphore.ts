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
import { defineSync, Shared, type Sync } from './sync.ts';
import { Turnstile } from './turnstile.ts';

const MOST = 2 ** 31 - 1;
const INTERRUPTIBLE = { interruptible: true };

/**
 * A count of permits. Waiters get them most urgent first. A permit has no owner: any thread may release one, and one that a
 * thread has when it dies does not come back.
 */
export class Semaphore implements Sync {
  readonly #shared: Shared;
  readonly #turnstile: Turnstile;

  /** With fewer than 0, that many releases must come before the first permit. */
  constructor(permits: number) {
    const given: unknown = permits;
    this.#shared =
      given instanceof Shared
        ? given
        : Shared.create(undefined, checkInteger(permits, 'permits', -MOST, MOST));
    const waiters = new WaitSet(this.#shared.words, SyncWord.WAITERS);
    this.#turnstile = new Turnstile(this.#shared.words, waiters, {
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
    return (this.#turnstile.isOpen() && this.#tryTake()) || this.#turnstile.block(timeoutMs, INTERRUPTIBLE);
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
    return this.#turnstile.waitAsync(options, 'acquireAsync()');
  }

  /** Adds `count` permits. Each waiter that takes one wakes the next. */
  release(count = 1): void {
    checkInteger(count, 'The number of permits to release', 0, MOST);
    for (let permits = this.permits(); ; permits = this.permits()) {
      if (permits + count > MOST) throw rangeError(`A Semaphore can have at most ${MOST} permits.`);
      // @fault semaphore-release-cas
      if (cas(this.#shared.words, SyncWord.STATE, permits, permits + count)) break; // Takes effect here.
    }
    this.#turnstile.waiters.wakeOne();
  }

  /** How many there are now. */
  permits(): number {
    return load(this.#shared.words, SyncWord.STATE);
  }

  static {
    defineSync('Semaphore', Semaphore, (semaphore) => semaphore.#shared);
  }
}
