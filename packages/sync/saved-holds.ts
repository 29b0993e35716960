/**
 * Releases a caller's holds on Locks for the length of a wait, and then reacquires them. Reacquiring ignores
 * interrupts. If an owner has died meanwhile, reacquiring throws `OwnerDiedError` with every lock held.
 *
 * HOLDS-1  The locks are reacquired all at once or not at all, so reacquiring cannot conflict with the order in which
 *          other threads take them.
 * HOLDS-2  A flow does not hold its locks while any of its async calls waits. When one of those calls settles, the flow
 *          holds the locks again until the next turn of its event loop.
 */
import { setImmediate } from 'node:timers';
import { RTInterrupted } from '../base/index.ts';
import { interrupt, self } from '../memory/index.ts';
import type { Holds } from './flows.ts';
import type { LockState } from './lock-state.ts';

export class SavedHolds {
  readonly #holds = new Map<LockState, Holds>();
  /** Whether this wait is counted in each `Holds.asyncWaits`. */
  #counted = false;

  /** Covers each of `locks` for which `holdsOn` finds holds. */
  constructor(locks: readonly LockState[], holdsOn: (lock: LockState) => Holds | null) {
    for (const lock of locks) {
      const holds = holdsOn(lock);
      if (holds !== null) this.#holds.set(lock, holds);
    }
  }

  /** A key that distinguishes this holder from other holders. It is empty if there are no holds. */
  get flows(): string {
    return [...this.#holds.values()].map(({ flow }) => flow).join();
  }

  /** Whether the holder has `lock` now. */
  has(lock: LockState): boolean {
    const holds = this.#holds.get(lock);
    return holds !== undefined && lock.isHeldBy(holds);
  }

  /** Whether the owner of any of the locks has died since the holds were saved. */
  hasLostOwner(): boolean {
    return [...this.#holds].some(([lock, holds]) => lock.hasLostOwnerSince(holds));
  }

  #releasedLocks(): LockState[] {
    return [...this.#holds].filter(([, holds]) => holds.savedCount > 0).map(([lock]) => lock);
  }

  #setWaiting(waiting: boolean): void {
    if (this.#counted !== waiting)
      for (const holds of this.#holds.values()) holds.asyncWaits += waiting ? 1 : -1;
    this.#counted = waiting;
  }

  /** Ends the wait and restores the holds. The caller has entered each lock once more, and will exit each. */
  restore(): void {
    this.#setWaiting(false);
    if ([...this.#holds.values()].some(({ asyncWaits }) => asyncWaits > 0))
      setImmediate(this.#releaseIfWaiting); // HOLDS-2
    const ownerless = this.#releasedLocks().filter((lock) => !lock.restore(this.#holds.get(lock)!));
    if (ownerless.length > 0) throw ownerless[0].ownerDied();
  }

  /**
   * The caller has entered `first`. Returns a lock that another owner holds, or null when all the holds are restored
   * (HOLDS-1).
   */
  #tryTakeRest(first: LockState): LockState | null {
    const entered = [first];
    try {
      for (const lock of this.#releasedLocks()) {
        if (lock === first) continue;
        if (!lock.tryTakeEvenIfOwnerDied()) return lock;
        entered.push(lock);
      }
      this.restore();
      return null;
    } finally {
      for (const lock of entered) lock.exit();
    }
  }

  /** Runs a blocking wait without the locks. */
  during<T>(wait: () => T): T {
    for (const [lock, holds] of this.#holds) lock.releaseAndSave(holds);
    let result: T;
    try {
      result = wait();
    } catch (error) {
      this.#reacquire(error instanceof RTInterrupted);
      throw error;
    }
    this.#reacquire(false);
    return result;
  }

  #reacquire(interrupted: boolean): void {
    try {
      for (
        let next: LockState | null = this.#releasedLocks()[0] ?? null;
        next !== null;
        next = this.#tryTakeRest(next)
      )
        next.enter(Infinity, false, true, false);
    } catch (error) {
      for (const holds of this.#holds.values()) holds.savedCount = 0;
      // This error replaces the `RTInterrupted`, so the interrupt is kept for the next call.
      if (interrupted) interrupt(self.status);
      throw error;
    }
  }

  readonly #releaseIfWaiting = (): void => {
    for (const [lock, holds] of this.#holds) if (holds.asyncWaits > 0) lock.releaseAndSave(holds);
  };

  /**
   * Like `during`, for an async wait that has already begun. Unless `atOnce` is set, the code that began the wait keeps
   * the locks until it awaits (HOLDS-2).
   */
  async duringAsync<T>(waiting: Promise<T>, atOnce: boolean): Promise<T> {
    this.#setWaiting(true);
    if (atOnce) this.#releaseIfWaiting();
    else queueMicrotask(this.#releaseIfWaiting);
    try {
      return await waiting;
    } finally {
      await this.#reacquireAsync();
    }
  }

  async #reacquireAsync(): Promise<void> {
    try {
      for (let next: LockState | null = this.#releasedLocks()[0] ?? null; next !== null;) {
        const first: LockState = next;
        await first.reacquireAsync(() => (next = this.#tryTakeRest(first)));
      }
    } finally {
      this.#setWaiting(false);
    }
  }
}
