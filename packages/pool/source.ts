/** Where a Future's outcome comes from, if not from its own thread: one of this thread's calls, or a cell in shared memory. */
import type { WaitSet } from '../memory/index.ts';
import type { Arena } from './arena.ts';
import type { Outcome } from './layout.ts';
import type { Payload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';

export type Resolve = (value: unknown) => void;

/** `isFresh` says that nobody else has the error, so its stack may be added to. An abort's reason is not fresh. */
export type Reject = (error: unknown, isFresh: boolean) => void;

export interface FutureSource {
  readonly arena: Arena;
  /** Null unless it is a call's. */
  readonly pool: PoolMemory | null;
  /** Woken when `poll` may have something to find. */
  readonly sets: readonly WaitSet[];
  /** The call that will settle it; or 0. The caller is in a transaction. */
  callAddress(): number;
  /** Calls the source's `Resolve` or `Reject`, once, if the outcome is there. */
  poll(): void;
  /** Polls when need be, and keeps the thread alive, until it is settled or `isWanted` is found false. */
  watch(isWanted: () => boolean): void;
  /** Returns whether this was the first outcome. It then polls. */
  trySettle(outcome: Outcome, payload: Payload): boolean;
  /** Returns a new reference to a cell in `arena` that will have the outcome; or 0 if `poll` is about to find the outcome. */
  share(): number;
}
