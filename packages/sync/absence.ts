/**
 * Giving up Locks for a wait, and taking them back. That ignores interrupts. If an owner has died meanwhile it throws, with
 * every lock held.
 *
 * HOLDS-1  They are taken back all at once or not at all, so it cannot cross the order in which other threads take them.
 * HOLDS-2  A flow is without its locks while any of its async calls waits. It has them again when one settles, until its event
 *          loop next turns.
 */
import { setImmediate } from 'node:timers';
import { RTInterrupted } from '../base/index.ts';
import { interrupt, self } from '../memory/index.ts';
import type { Holds } from './flows.ts';
import type { LockState } from './lock-state.ts';

export class SavedHolds {
  readonly #holds = new Map<LockState, Holds>();
  /** Whether it counts in their `waits`. */
  #counted = false;

  /** Of those of the locks for which `holdsOn` finds any. */
  constructor(locks: readonly LockState[], holdsOn: (lock: LockState) => Holds | null) {
    for (const lock of locks) {
      const holds = holdsOn(lock);
      if (holds !== null) this.#holds.set(lock, holds);
    }
  }

  /** Tells its holder from others. Empty if it has no locks. */
  get flows(): string {
    return [...this.#holds.values()].map(({ flow }) => flow).join();
  }

  /** Whether its holder has that lock now. */
  has(lock: LockState): boolean {
    const holds = this.#holds.get(lock);
    return holds !== undefined && lock.isHeldBy(holds);
  }

  /** Whether the lock has lost its owner since it was given up. */
  isBereft(): boolean {
    return [...this.#holds].some(([lock, holds]) => lock.hasLostOwnerSince(holds));
  }

  #missing(): LockState[] {
    return [...this.#holds].filter(([, holds]) => holds.suspended > 0).map(([lock]) => lock);
  }

  #count(waiting: boolean): void {
    if (this.#counted !== waiting) for (const holds of this.#holds.values()) holds.waits += waiting ? 1 : -1;
    this.#counted = waiting;
  }

  /** Ends it, for a caller that has entered each lock once more and will exit each. */
  restore(): void {
    this.#count(false);
    if ([...this.#holds.values()].some(({ waits }) => waits > 0)) setImmediate(this.#leaveIfWaiting); // HOLDS-2
    const bereft = this.#missing().filter((lock) => !lock.restore(this.#holds.get(lock)!));
    if (bereft.length > 0) throw bereft[0].ownerDied();
  }

  /** `first` has been entered. Returns a lock that is not to be had, or null when all are back (HOLDS-1). */
  #takeRest(first: LockState): LockState | null {
    const entered = [first];
    try {
      for (const lock of this.#missing()) {
        if (lock === first) continue;
        if (!lock.trySalvage()) return lock;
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
    for (const [lock, holds] of this.#holds) lock.giveUp(holds);
    let result: T;
    try {
      result = wait();
    } catch (error) {
      this.#comeBack(error instanceof RTInterrupted);
      throw error;
    }
    this.#comeBack(false);
    return result;
  }

  #comeBack(interrupted: boolean): void {
    try {
      for (
        let next: LockState | null = this.#missing()[0] ?? null;
        next !== null;
        next = this.#takeRest(next)
      )
        next.enter(Infinity, false, true, false);
    } catch (error) {
      for (const holds of this.#holds.values()) holds.suspended = 0;
      if (interrupted) interrupt(self.status); // This error takes its place, so it is left for the next call.
      throw error;
    }
  }

  readonly #leaveIfWaiting = (): void => {
    for (const [lock, holds] of this.#holds) if (holds.waits > 0) lock.giveUp(holds);
  };

  /** For an async wait that has begun. Unless `atOnce`, the code that began it keeps the locks until it awaits (HOLDS-2). */
  async duringAsync<T>(waiting: Promise<T>, atOnce: boolean): Promise<T> {
    this.#count(true);
    if (atOnce) this.#leaveIfWaiting();
    else queueMicrotask(this.#leaveIfWaiting);
    try {
      return await waiting;
    } finally {
      await this.#comeBackAsync();
    }
  }

  async #comeBackAsync(): Promise<void> {
    try {
      for (let next: LockState | null = this.#missing()[0] ?? null; next !== null;) {
        const first: LockState = next;
        await first.salvageAsync(() => (next = this.#takeRest(first)));
      }
    } finally {
      this.#count(false);
    }
  }
}
