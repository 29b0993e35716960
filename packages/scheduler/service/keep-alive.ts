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

/**
 * The pause between two searches for activity is MIN_PAUSE_MS, or PAUSE_TO_SEARCH_RATIO times as long as the last
 * search took if that is longer. So searching stays cheap.
 */
const MIN_PAUSE_MS = 2;
const PAUSE_TO_SEARCH_RATIO = 20;

function isResponsible(): boolean {
  return isMainThread || hasLocalHandlers() || ownSupervisor() !== null;
}

/**
 * A user's worker stays alive only until the main thread's service has taken over from the worker's own service, and
 * the jobs on that service's lanes have finished.
 */
function search(): Activity {
  if (isMainThread || hasLocalHandlers() || load(globals, GlobalWord.MAIN_JOINED) === 0)
    return findActivity();
  const own = ownSupervisor() || null;
  if (own === load(globals, GlobalWord.LEADER)) return 'unsure';
  return own === load(globals, GlobalWord.FORMER_LEADER) ? findActivity(true) : 'idle';
}

let keepingAlive = false;

async function keepAliveUntilIdle(): Promise<void> {
  for (let activity: Activity = 'unsure', pauseMs = MIN_PAUSE_MS; activity !== 'idle';) {
    if (activity !== 'unsure') await waitFor(activity, undefined, 'Waiting for timers and handlers');
    await new Promise<void>((resolve) => after(pauseMs, resolve));
    const startMs = performance.now();
    activity = search();
    if (activity !== 'idle' && isLeaderless() && !isClosing()) ensureStarted();
    pauseMs = Math.max(MIN_PAUSE_MS, PAUSE_TO_SEARCH_RATIO * (performance.now() - startMs));
  }
  keepingAlive = false;
}

/** Keeps this thread alive while timers or handlers are busy, if this thread is responsible for them. */
export function keepAliveWhileBusy(): void {
  if (keepingAlive || !isResponsible()) return;
  keepingAlive = true;
  void keepAliveUntilIdle();
}

/** Like `keepAliveWhileBusy`, but searches first. For when other threads may have made timers or handlers busy. */
export function keepAliveIfBusy(): void {
  if (!keepingAlive && isResponsible() && search() !== 'idle') keepAliveWhileBusy();
}

/** For the explorer's threads, since the explorer decides when they end. */
export function disableKeepAlive(): void {
  keepingAlive = true;
}
