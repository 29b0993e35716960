/** Waiting for a buffer to be in a state. Each wait gives false once the buffer is closed and the state is moot. */
import { type Blocker, newBlocker, PENDING, type Wait, type WaitSet } from '../memory/index.ts';
import type { Channel } from './channel.ts';
import type { Ring } from './ring/ring.ts';

type Watched = Pick<Channel<unknown>, 'ring' | 'label'>;

function watch(blocker: Blocker, set: WaitSet, holds: () => boolean, isMoot: () => boolean): Wait<boolean> {
  return {
    attempt() {
      const moot = isMoot(); // Read first: the state may have come about just before the close.
      return holds() || (moot ? false : PENDING);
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

export const STATES = {
  // A closed buffer is still drained, so `close()` and then `awaitEmpty()` waits for the consumers.
  empty: ({ ring, label }: Watched) =>
    watch(
      newBlocker('empty', label),
      ring.room,
      () => !hasItems(ring),
      () => false,
    ),
  notEmpty: ({ ring, label }: Watched) =>
    watch(
      newBlocker('notEmpty', label),
      ring.items,
      () => hasItems(ring),
      () => ring.isClosed(),
    ),
  full: ({ ring, label }: Watched) =>
    watch(
      newBlocker('full', label),
      ring.items,
      () => !hasRoom(ring),
      () => ring.isClosed(),
    ),
  notFull: ({ ring, label }: Watched) =>
    watch(
      newBlocker('notFull', label),
      ring.room,
      () => hasRoom(ring),
      () => ring.isClosed(),
    ),
};
