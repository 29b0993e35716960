/** Asks the service to start the scheduler worker and the lanes, when a thread first needs them. */
import { isMainThread } from 'node:worker_threads';
import { load, store } from '../../memory/index.ts';
import { isSpawned, startService } from '../../threads/index.ts';
import { GlobalWord } from './global-layout.ts';
import { globals } from './memory.ts';
import { descriptorsToResend } from './own-descriptors.ts';
import { announceDisruption } from './service-status.ts';

/** The epoch in which this thread asked for the service; -1 if the thread has to ask again. */
let askedInEpoch = -1;

export function hasAskedForService(): boolean {
  return askedInEpoch === load(globals, GlobalWord.EPOCH);
}

/** To be called, with no lock held, before anything that needs the scheduler worker or a lane. */
export function ensureStarted(): void {
  if (!hasAskedForService()) askForService();
}

/** Makes the next `ensureStarted` ask again. To be called when this thread's supervisor has exited. */
export function forgetStarted(): void {
  askedInEpoch = -1;
}

function askForService(): void {
  const epoch = load(globals, GlobalWord.EPOCH);
  const descriptors = descriptorsToResend();
  const usesMainService =
    !isMainThread && !isSpawned && descriptors.length === 0 && load(globals, GlobalWord.MAIN_JOINED) === 1;
  if (!usesMainService) startService(descriptors);
  askedInEpoch = epoch;
  if (!isMainThread) return;
  store(globals, GlobalWord.MAIN_JOINED, 1);
  announceDisruption(); // A user's worker may have been staying alive only because the main thread had not joined.
}
