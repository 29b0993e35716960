/** Getting the scheduler worker and the lanes started. */
import { isMainThread } from 'node:worker_threads';
import { load, store } from '../../memory/index.ts';
import { isSpawned, startService } from '../../threads/index.ts';
import { GlobalWord } from './global-layout.ts';
import { globals } from './memory.ts';
import { descriptorsToResend } from './own-descriptors.ts';
import { announceDisruption } from './service-status.ts';

/** The epoch in which this thread asked for them; -1 if it has to ask again. */
let askedInEpoch = -1;

export function hasAskedForService(): boolean {
  return askedInEpoch === load(globals, GlobalWord.EPOCH);
}

/** To be called, with no lock held, before anything that needs the scheduler worker or a lane. */
export function ensureStarted(): void {
  if (!hasAskedForService()) askForService();
}

/** For when this thread's supervisor has exited. */
export function forgetStarted(): void {
  askedInEpoch = -1;
}

function askForService(): void {
  const epoch = load(globals, GlobalWord.EPOCH);
  const parcels = descriptorsToResend();
  const served =
    !isMainThread && !isSpawned && parcels.length === 0 && load(globals, GlobalWord.MAIN_JOINED) === 1;
  if (!served) startService(parcels);
  askedInEpoch = epoch;
  if (!isMainThread) return;
  store(globals, GlobalWord.MAIN_JOINED, 1);
  announceDisruption(); // A worker may have been staying alive in its place.
}
