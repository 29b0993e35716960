/**
 * Owner ids, which say who holds a lock or an SPSC end. The owner is the current thread, except on a lane, where it is
 * the running handler. A handler moves from lane to lane, and what it holds must move with it.
 */
import { isAlive, selfId } from './thread-table.ts';

export interface OwnerIds {
  /** Whether `current` can return an id other than this thread's. */
  canBeHandlers: boolean;
  current(): number;
  isAlive(ownerId: number): boolean;
  /** Returns a version of `attempt` that runs under the caller's owner id, whenever it is called. */
  bind<T>(attempt: () => T): () => T;
}

/**
 * These defaults know only about threads. The scheduler layer replaces `isAlive` on every thread as it loads, and the
 * other members on each lane, in `useHandlersAsOwners`. The users of this object (async waits, and the modules, sync
 * and buffer layers) cannot import the scheduler's functions, because the scheduler is a later layer that imports them.
 */
export const ownerIds: OwnerIds = {
  canBeHandlers: false,
  current: selfId,
  isAlive,
  bind: (attempt) => attempt,
};
