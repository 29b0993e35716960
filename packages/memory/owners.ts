/**
 * Who is acting. It is the thread, except on a lane, where it is the handler that is running: a handler moves from lane
 * to lane, and what it owns must go with it.
 */
import { isAlive, selfId } from './thread-table.ts';

export interface OwnerIds {
  /** Whether `current` can be anything but this thread. */
  canBeHandlers: boolean;
  current(): number;
  isAlive(actor: number): boolean;
  /** Makes `attempt` act for the caller whenever it is run. */
  bind<T>(attempt: () => T): () => T;
}

/** Later layers replace its members. */
export const ownerIds: OwnerIds = {
  canBeHandlers: false,
  current: selfId,
  isAlive,
  bind: (attempt) => attempt,
};
