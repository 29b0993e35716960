/**
 * Warns about a missing `start()`. Without the warning, the program would wait silently for ever on a buffer that the
 * unstarted thread was meant to fill or to empty.
 */
import { setTimeout } from 'node:timers';
import { isMainThread } from 'node:worker_threads';
import type { Ring } from '../buffer/index.ts';
import { addParkListener, control, ControlWord, load } from '../memory/index.ts';
import { writeFully } from './output.ts';

/**
 * The delay before the check that covers async waits. A blocking wait is warned at once, since a blocked thread cannot
 * call `start()`.
 */
const GRACE_MS = 2000;

/** The last thread that was constructed with `closes`. Null once any thread has been started. */
let unstarted: { title: string; rings: readonly Ring[] } | null = null;
let isWatching = false;

function warn(): void {
  if (load(control, ControlWord.IN_USE) !== 0) unstarted = null;
  if (!unstarted?.rings.some(({ items, room }) => items.isOccupied() || room.isOccupied())) return;
  const text = `${unstarted.title} has not been started, and the program is waiting on a buffer that it closes. Call its start().\n`;
  unstarted = null;
  writeFully(2, Buffer.from(text));
}

export function expectStart(title: string, rings: readonly Ring[]): void {
  if (rings.length === 0 || !isMainThread || load(control, ControlWord.IN_USE) !== 0) return;
  unstarted = { title, rings };
  if (isWatching) return;
  isWatching = true;
  addParkListener({ asleep: (timed) => void (timed || unstarted === null || warn()), awake() {} });
  setTimeout(warn, GRACE_MS).unref();
}

export function noteStart(): void {
  unstarted = null;
}
