/** Getting the scheduler worker and the lanes started. */
import { isMainThread } from 'node:worker_threads';
import { load, store } from '../../memory/index.ts';
import { engageService, isSpawned } from '../../threads/index.ts';
import { Board } from './global-layout.ts';
import { board } from './memory.ts';
import { parcelsToResend } from './own-descriptors.ts';
import { announceUpset } from './service-status.ts';

/** The epoch in which this thread asked for them; -1 if it has to ask again. */
let askedInEpoch = -1;

export function isEngaged(): boolean {
  return askedInEpoch === load(board, Board.EPOCH);
}

/** To be called, with no lock held, before anything that needs the scheduler worker or a lane. */
export function engage(): void {
  if (!isEngaged()) askForService();
}

/** For when this thread's supervisor has exited. */
export function forgetStarted(): void {
  askedInEpoch = -1;
}

function askForService(): void {
  const epoch = load(board, Board.EPOCH);
  const parcels = parcelsToResend();
  const served = !isMainThread && !isSpawned && parcels.length === 0 && load(board, Board.MAIN_JOINED) === 1;
  if (!served) engageService(parcels);
  askedInEpoch = epoch;
  if (!isMainThread) return;
  store(board, Board.MAIN_JOINED, 1);
  announceUpset(); // A worker may have been staying alive in its place.
}
