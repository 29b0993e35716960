/**
 * COND-1  A waiter joins the roll before it gives up the lock, so a signal that is sent under the lock cannot miss it.
 * COND-2  A signal is never lost with a waiter. One that was called counts as signalled even if its time ran out meanwhile; one
 *         that is interrupted, is aborted or dies has its signal passed on. So it keeps its entry until it has the lock back.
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
import { SavedHolds } from './absence.ts';
import { checkLock, type Lock, lockStateOf } from './lock.ts';
import { Mark, Roll } from './roll.ts';
import { defineSync, Shared } from './sync.ts';

type Extra = readonly [roll: SharedArrayBuffer, lock: Token<Lock>];

/**
 * A condition that holders of a Lock wait for. A wait gives up all the caller's holds, and has them back when it ends,
 * however it ends. Test the condition in a loop: another thread may get the lock first.
 */
export class CondVar {
  readonly #shared: Shared<Extra>;
  readonly #lock: Lock;
  readonly #roll: Roll;
  readonly #blocker: Blocker;

  /** A caller must hold `lock` to wait. Several conditions can share one lock. */
  constructor(lock: Lock) {
    const given: unknown = lock;
    this.#lock = given instanceof Shared ? attach((given.extra as Extra)[1]) : checkLock(lock);
    this.#shared = given instanceof Shared ? given : Shared.create<Extra>([Roll.allocate(), share(lock)]);
    this.#roll = new Roll(this.#shared.words, this.#shared.extra[0]);
    this.#blocker = newBlocker('condition', lockStateOf(this.#lock).name);
  }

  /** It also ends when the lock's owner dies, which may have been about to signal. */
  #called(index: number, absence: SavedHolds): Wait<true> {
    let burials = NaN;
    const attempt = (): true | typeof PENDING => {
      if (burials !== (burials = load(control, ControlWord.DEATHS))) {
        this.#passOnLost();
        if (absence.isBereft()) return true;
      }
      return this.#roll.markOf(index) === Mark.CALLED || PENDING;
    };
    return { attempt, sets: [], exclusive: false, blocker: this.#blocker };
  }

  #absence(): SavedHolds {
    const state = lockStateOf(this.#lock);
    state.checkHeld('wait on a CondVar of');
    return new SavedHolds([state], (lock) => lock.ownHolds());
  }

  /** Blocks until it is signalled. Throws `RTInterrupted` if the thread is interrupted. */
  await(): void {
    this.timedwait(Infinity);
  }

  /** Returns false if `timeout` passed first. With 0 or less it returns false at once, and keeps the lock. */
  timedwait(timeout: Duration): boolean {
    const [timeoutMs, absence] = [checkDuration(timeout, 'timeout'), this.#absence()];
    if (timeoutMs <= 0) return false;
    checkInterruptOnEntry();
    const index = this.#roll.join(false); // COND-1
    let called = false;
    try {
      return (called = absence.during(() => {
        try {
          if (block(this.#called(index, absence), timeoutMs) === true) return true;
        } finally {
          this.#roll.stopWaiting(index);
        }
        return this.#roll.markOf(index) === Mark.CALLED;
      }));
    } finally {
      this.#leave(index, called);
    }
  }

  /** Rejects with `TimeoutError` or the signal's reason, once it has the lock back. */
  async awaitAsync(options?: AsyncOptions): Promise<void> {
    const what = 'awaitAsync()';
    const [{ timeoutMs, signal }, absence] = [checkAsyncOptions(options, what), this.#absence()];
    if (timeoutMs <= 0) throw timedOut(what, timeoutMs);
    const index = this.#roll.join(true); // COND-1
    const waiting = waitFor(this.#called(index, absence), options, what).then(
      () => void this.#roll.stopWaiting(index),
      (error) => {
        if (!this.#roll.stopWaiting(index) || !(error instanceof TimeoutError) || signal?.aborted)
          throw error;
      },
    );
    let called = false;
    try {
      await absence.duringAsync(waiting, true);
      called = true;
    } finally {
      this.#leave(index, called);
    }
  }

  /** `used` says that the caller will act on any signal that it had. */
  #leave(index: number, used: boolean): void {
    // @fault pass-on-signal
    if (!used && this.#roll.markOf(index) === Mark.CALLED) this.signal(); // COND-2
    this.#roll.leave(index);
  }

  /**
   * Wakes the most urgent waiter, and the one that has waited longest among equals. If that is an async one, whose event loop
   * may be busy, the first blocked one is woken too. The caller need not hold the lock.
   */
  signal(): void {
    let blockedOnly = false;
    for (const entry of this.#roll.list(Mark.WAITING)) {
      if ((blockedOnly && entry.async) || !this.#roll.mark(entry, Mark.CALLED)) continue;
      // If it died before it was marked, nobody will be woken to notice.
      if (!isAlive(entry.thread)) return this.#passOnLost();
      if (!entry.async) return;
      blockedOnly = true;
    }
  }

  /** COND-2 */
  #passOnLost(): void {
    for (const mark of [Mark.WAITING, Mark.FAILED]) this.#roll.sweep(mark);
    for (let lost = this.#roll.sweep(Mark.CALLED); lost > 0; lost--) this.signal();
  }

  /** Wakes every waiter. */
  broadcast(): void {
    for (const entry of this.#roll.list(Mark.WAITING)) this.#roll.mark(entry, Mark.CALLED);
  }

  static {
    defineSync('CondVar', CondVar, (condition) => condition.#shared);
  }
}
