/**
 * A condition variable, built on a `WaitQueue`.
 *
 * COND-1  A waiter joins the wait queue before it releases the lock, so a signal that is sent under the lock cannot
 *         miss the waiter.
 * COND-2  A signal is never lost with a waiter. A waiter whose status is SIGNALLED counts as signalled, even if its
 *         timeout has passed meanwhile. If a signalled waiter is interrupted, is aborted or dies, its signal goes to
 *         another waiter. So a waiter keeps its entry until it has reacquired the lock.
 */
import {
  type AsyncOptions,
  checkAsyncOptions,
  checkDuration,
  type Duration,
  TimeoutError,
} from '../base/index.ts';
import { attach, share, type Token } from '../codec/index.ts';
import {
  block,
  type Blocker,
  checkInterruptOnEntry,
  control,
  ControlWord,
  isAlive,
  load,
  newBlocker,
  PENDING,
  timedOut,
  type Wait,
  waitFor,
} from '../memory/index.ts';
import { SavedHolds } from './saved-holds.ts';
import { checkLock, type Lock, lockStateOf } from './lock.ts';
import { WaiterStatus, WaitQueue } from './wait-queue.ts';
import { defineSync, SharedState } from './sync.ts';

type Extra = readonly [queue: SharedArrayBuffer, lock: Token<Lock>];

/**
 * A condition that holders of a Lock wait for. A wait releases all the caller's holds, and reacquires them however the
 * wait ends. Test the condition in a loop, because another thread may get the lock first.
 */
export class CondVar {
  readonly #shared: SharedState<Extra>;
  readonly #lock: Lock;
  readonly #queue: WaitQueue;
  readonly #blocker: Blocker;

  /** A caller must hold `lock` to wait. Several conditions can share one lock. */
  constructor(lock: Lock) {
    const given: unknown = lock;
    this.#lock = given instanceof SharedState ? attach((given.extra as Extra)[1]) : checkLock(lock);
    this.#shared =
      given instanceof SharedState ? given : SharedState.create<Extra>([WaitQueue.allocate(), share(lock)]);
    this.#queue = new WaitQueue(this.#shared.words, this.#shared.extra[0]);
    this.#blocker = newBlocker('condition', lockStateOf(this.#lock).name);
  }

  /**
   * Waits for a signal. The wait also ends if the lock's owner dies, because that owner may have been about to signal.
   */
  #untilSignalled(index: number, savedHolds: SavedHolds): Wait<true> {
    let deathsSeen = NaN;
    const attempt = (): true | typeof PENDING => {
      if (deathsSeen !== (deathsSeen = load(control, ControlWord.DEATHS))) {
        this.#resendLostSignals();
        if (savedHolds.hasLostOwner()) return true;
      }
      return this.#queue.statusOf(index) === WaiterStatus.SIGNALLED || PENDING;
    };
    return { attempt, sets: [], exclusive: false, blocker: this.#blocker };
  }

  #callerHolds(): SavedHolds {
    const state = lockStateOf(this.#lock);
    state.checkHeld('wait on a CondVar of');
    return new SavedHolds([state], (lock) => lock.ownHolds());
  }

  /** Blocks until the caller is signalled. Throws `RTInterrupted` if the thread is interrupted. */
  await(): void {
    this.timedwait(Infinity);
  }

  /**
   * Like `await`, but returns false if `timeout` passes first. With a timeout of 0 or less it returns false at once,
   * and keeps the lock.
   */
  timedwait(timeout: Duration): boolean {
    const [timeoutMs, savedHolds] = [checkDuration(timeout, 'timeout'), this.#callerHolds()];
    if (timeoutMs <= 0) return false;
    checkInterruptOnEntry();
    const index = this.#queue.join(false); // COND-1
    let signalled = false;
    try {
      return (signalled = savedHolds.during(() => {
        try {
          if (block(this.#untilSignalled(index, savedHolds), timeoutMs) === true) return true;
        } finally {
          this.#queue.stopWaiting(index);
        }
        return this.#queue.statusOf(index) === WaiterStatus.SIGNALLED;
      }));
    } finally {
      this.#leave(index, signalled);
    }
  }

  /**
   * Like `await`, but does not block the event loop. Reacquires the lock before it rejects with `TimeoutError` or the
   * signal's reason.
   */
  async awaitAsync(options?: AsyncOptions): Promise<void> {
    const what = 'awaitAsync()';
    const [{ timeoutMs, signal }, savedHolds] = [checkAsyncOptions(options, what), this.#callerHolds()];
    if (timeoutMs <= 0) throw timedOut(what, timeoutMs);
    const index = this.#queue.join(true); // COND-1
    const waiting = waitFor(this.#untilSignalled(index, savedHolds), options, what).then(
      () => void this.#queue.stopWaiting(index),
      (error) => {
        if (!this.#queue.stopWaiting(index) || !(error instanceof TimeoutError) || signal?.aborted)
          throw error;
      },
    );
    let signalled = false;
    try {
      await savedHolds.duringAsync(waiting, true);
      signalled = true;
    } finally {
      this.#leave(index, signalled);
    }
  }

  /** Frees the waiter's entry. `used` is true if the caller will act on any signal that it received. */
  #leave(index: number, used: boolean): void {
    // @fault pass-on-signal
    if (!used && this.#queue.statusOf(index) === WaiterStatus.SIGNALLED) this.signal(); // COND-2
    this.#queue.leave(index);
  }

  /**
   * Wakes the most urgent waiter, in FIFO order among equals. If that waiter is async, its event loop may be busy, so
   * the first blocked waiter is woken too. The caller need not hold the lock.
   */
  signal(): void {
    let blockedOnly = false;
    for (const entry of this.#queue.list(WaiterStatus.WAITING)) {
      if ((blockedOnly && entry.async) || !this.#queue.wakeWith(entry, WaiterStatus.SIGNALLED)) continue;
      // If the waiter was reaped before this signal, no thread will be woken to notice the lost signal.
      if (!isAlive(entry.thread)) return this.#resendLostSignals();
      if (!entry.async) return;
      blockedOnly = true;
    }
  }

  /** Frees the entries of dead waiters, and sends again each signal that a dead waiter had received (COND-2). */
  #resendLostSignals(): void {
    for (const status of [WaiterStatus.WAITING, WaiterStatus.FAILED]) this.#queue.removeDead(status);
    for (let lost = this.#queue.removeDead(WaiterStatus.SIGNALLED); lost > 0; lost--) this.signal();
  }

  /** Wakes every waiter. */
  broadcast(): void {
    for (const entry of this.#queue.list(WaiterStatus.WAITING))
      this.#queue.wakeWith(entry, WaiterStatus.SIGNALLED);
  }

  static {
    defineSync('CondVar', CondVar, (condition) => condition.#shared);
  }
}
