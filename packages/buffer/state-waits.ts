/**
 * The waits behind `awaitEmpty`, `awaitNotEmpty`, `awaitFull` and `awaitNotFull`. All but `empty` return false if the
 * buffer is closed and is not in the state.
 */
import { type Blocker, newBlocker, PENDING, type Wait, type WaitSet } from '../memory/index.ts';
import type { Channel } from './channel.ts';
import type { Ring } from './ring/ring.ts';

type Watched = Pick<Channel<unknown>, 'ring' | 'label'>;

function stateWait(
  blocker: Blocker,
  set: WaitSet,
  isInState: () => boolean,
  shouldGiveUp: () => boolean,
): Wait<boolean> {
  return {
    attempt() {
      const giveUp = shouldGiveUp(); // Read first: the buffer may have reached the state just before the close.
      return isInState() || (giveUp ? false : PENDING);
    },
    sets: [set],
    exclusive: false,
    blocker,
  };
}

function hasItems(ring: Ring): boolean {
  if (ring.size() > 0) return true;
  ring.sawEmpty(ring.head());
  return false;
}

function hasRoom(ring: Ring): boolean {
  if (!ring.isFull()) return true;
  ring.sawFull(ring.tail());
  return false;
}

export const STATE_WAITS = {
  // Consumers can still drain a closed buffer, so `close()` and then `awaitEmpty()` waits for them.
  empty: ({ ring, label }: Watched) =>
    stateWait(
      newBlocker('empty', label),
      ring.room,
      () => !hasItems(ring),
      () => false,
    ),
  notEmpty: ({ ring, label }: Watched) =>
    stateWait(
      newBlocker('notEmpty', label),
      ring.items,
      () => hasItems(ring),
      () => ring.isClosed(),
    ),
  full: ({ ring, label }: Watched) =>
    stateWait(
      newBlocker('full', label),
      ring.items,
      () => !hasRoom(ring),
      () => ring.isClosed(),
    ),
  notFull: ({ ring, label }: Watched) =>
    stateWait(
      newBlocker('notFull', label),
      ring.room,
      () => hasRoom(ring),
      () => ring.isClosed(),
    ),
};
