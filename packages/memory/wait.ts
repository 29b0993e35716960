import type { Blocker } from './recording/blocker.ts';
import type { WaitSet } from './wait-set.ts';

/** What an attempt returns when it must be tried again later. */
export const PENDING = Symbol('pending');
export type Pending = typeof PENDING;

/** An operation that may have to wait. The blocking, timed and async forms of a call all run the same `Wait`. */
export interface Wait<T> {
  /** Never blocks. After it has returned PENDING, it can succeed only once one of `sets` is woken or a thread dies. */
  attempt(): T | Pending;
  readonly sets: readonly WaitSet[];
  /**
   * True if success uses up what the wake-up was for, as a fetch uses up an item. An exclusive waiter has one wait set.
   * Parked exclusive waiters are woken one at a time, and async ones on the same event loop are served in FIFO order.
   */
  readonly exclusive: boolean;
  /** Async waits with the same key are served in FIFO order among themselves, and not behind the other waiters of their set. */
  readonly queueKey?: string;
  /** True if an async wait for this operation should not keep the thread alive. */
  readonly background?: boolean;
  /** True if the wait often ends within microseconds, and so is worth more spinning. An async wait spins only if this is true. */
  readonly likelyShort?: boolean;
  /** What dumps and traces show as the reason for the wait. They leave out an async wait that has no blocker. */
  readonly blocker?: Blocker;
}
