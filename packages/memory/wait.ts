import type { Blocker } from './recording/blocker.ts';
import type { WaitSet } from './wait-set.ts';

/** What an attempt returns when it must be tried again later. */
export const PENDING = Symbol('pending');
export type Pending = typeof PENDING;

/** Something to wait for. The blocking, timed and async forms of a call all run the same one. */
export interface Wait<T> {
  /** Never blocks. Having returned PENDING, it can succeed only after one of `sets` is woken or a thread dies. */
  attempt(): T | Pending;
  readonly sets: readonly WaitSet[];
  /**
   * True if success uses up what the wake-up was for, as a fetch does. Such waiters have one set, are woken one
   * at a time, and on one event loop are served in order.
   */
  readonly exclusive: boolean;
  /** Async waits that have this are served in order among themselves, and not behind the others of their set. */
  readonly queueKey?: string;
  /** True if waiting for it asynchronously should not keep the thread alive. */
  readonly background?: boolean;
  /** True if it may well succeed within microseconds, so that it is worth more spinning. An async wait spins only for these. */
  readonly likelyShort?: boolean;
  /** What dumps and traces say that it is for. They leave out an async wait that has none. */
  readonly blocker?: Blocker;
}
