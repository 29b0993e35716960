/** Keeps a user's thread alive while timers and handlers need it. */
import { performance } from 'node:perf_hooks';
import { isMainThread } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import { load, waitFor } from '../../memory/index.ts';
import { isClosing, ownSupervisor } from '../../threads/index.ts';
import { hasLocalHandlers } from '../lanes/local-run-queue.ts';
import { ensureStarted } from '../state/ensure-started.ts';
import { GlobalWord } from '../state/global-layout.ts';
import { globals } from '../state/memory.ts';
import { isLeaderless } from '../state/service-status.ts';
import { type Activity, findActivity } from '../timers/activity.ts';

/** A search for activity comes this long after the last, or longer if it is slow, so that it stays cheap. */
const PAUSE_MS = 2;
const PAUSES_PER_SEARCH = 20;

function hasDuties(): boolean {
  return isMainThread || hasLocalHandlers() || ownSupervisor() !== null;
}

/** A user's worker stays only until the main thread's service has taken over from its own, and its jobs are done. */
function search(): Activity {
  if (isMainThread || hasLocalHandlers() || load(globals, GlobalWord.MAIN_JOINED) === 0)
    return findActivity();
  const own = ownSupervisor() || null;
  if (own === load(globals, GlobalWord.LEADER)) return 'unsure';
  return own === load(globals, GlobalWord.FORMER_LEADER) ? findActivity(true) : 'idle';
}

let holding = false;

async function holdUntilIdle(): Promise<void> {
  for (let activity: Activity = 'unsure', pauseMs = PAUSE_MS; activity !== 'idle';) {
    if (activity !== 'unsure') await waitFor(activity, undefined, 'Waiting for timers and handlers');
    await new Promise<void>((resolve) => after(pauseMs, resolve));
    const startMs = performance.now();
    activity = search();
    if (activity !== 'idle' && isLeaderless() && !isClosing()) ensureStarted();
    pauseMs = Math.max(PAUSE_MS, PAUSES_PER_SEARCH * (performance.now() - startMs));
  }
  holding = false;
}

/** Keeps this thread alive while timers or handlers are busy, if that falls to it. */
export function keepAliveWhileBusy(): void {
  if (holding || !hasDuties()) return;
  holding = true;
  void holdUntilIdle();
}

/** The same, for when other threads may have made them busy. */
export function keepAliveIfBusy(): void {
  if (!holding && hasDuties() && search() !== 'idle') keepAliveWhileBusy();
}

/** For the explorer's threads, whose lifetime is the explorer's to decide. */
export function disableKeepAlive(): void {
  holding = true;
}
