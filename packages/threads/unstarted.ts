/** A program that forgets `start()` would wait for ever, with no word, on a buffer that the thread was to fill or to empty. */
import { setTimeout } from 'node:timers';
import { isMainThread } from 'node:worker_threads';
import type { Ring } from '../buffer/index.ts';
import { addParkListener, control, ControlWord, load } from '../memory/index.ts';
import { writeFully } from './output.ts';

/** How long an async wait goes on before it is told. A blocked one is told at once, since it cannot start anything. */
const GRACE_MS = 2000;

/** The last thread with `closes`, for as long as none at all has been started. */
let suspect: { title: string; rings: readonly Ring[] } | null = null;
let isWatching = false;

function warn(): void {
  if (load(control, ControlWord.IN_USE) !== 0) suspect = null;
  if (!suspect?.rings.some(({ items, room }) => items.isOccupied() || room.isOccupied())) return;
  const text = `${suspect.title} has not been started, and the program is waiting on a buffer that it closes. Call its start().\n`;
  suspect = null;
  writeFully(2, Buffer.from(text));
}

export function expectStart(title: string, rings: readonly Ring[]): void {
  if (rings.length === 0 || !isMainThread || load(control, ControlWord.IN_USE) !== 0) return;
  suspect = { title, rings };
  if (isWatching) return;
  isWatching = true;
  addParkListener({ asleep: (timed) => void (timed || suspect === null || warn()), awake() {} });
  setTimeout(warn, GRACE_MS).unref();
}

export function noteStart(): void {
  suspect = null;
}
