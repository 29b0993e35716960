/**
 * Finds out whether any timer or handler is *busy*, which means that it should keep the process alive.
 *
 * There is no count of busy records, since a thread that died between updating the count and the record would leave the
 * count wrong for ever. Instead `findActivity` searches the tables, and sets IDLE_WAITER on the first busy record, so
 * that the caller is woken when that record may have gone idle.
 *
 * BUSY-1  A record becomes busy only under its lock, and after SEQUENCE has been incremented. So a search has missed
 *         nothing if it found no record locked and SEQUENCE did not change during it.
 */
import {
  add,
  control,
  ControlWord,
  HANDLERS_BLOCKER,
  isAlive,
  load,
  PENDING,
  type RecordTable,
  store,
  type Wait,
} from '../../memory/index.ts';
import { closeJob } from '../jobs/job.ts';
import { delayOf, levelOf } from '../jobs/runnable.ts';
import { bandAt, bandOf } from '../state/bands.ts';
import { isManual, timeOn } from '../state/clocks.ts';
import { drainDirty, notifyScheduler } from '../state/dirty-set.ts';
import { BandWord, DirtySet, GlobalWord, Health, Limit } from '../state/global-layout.ts';
import {
  DescriptorWord,
  EventWide,
  EventWord,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
  ThreadPhase,
  TimerState,
} from '../state/layout.ts';
import { isOrphan } from '../state/lifetime.ts';
import { events, globals, resources, schedulables, statusChanged } from '../state/memory.ts';
import { isHandler, kindOf } from '../state/parameters.ts';
import { isLocked, locked, tryLock, unlock } from '../state/record-lock.ts';
import { pendingCount, removeOldest } from '../state/release-queue.ts';
import { announceDisruption, disruptionCount, hasFailed, isLeaderless } from '../state/service-status.ts';
import { setStopped, timerStateOf } from './timer-state.ts';

/** Whether the handler has no thread to run it, and will not get one. */
export function isStranded(schedulable: SchedulableIndex): boolean {
  if (kindOf(schedulable) === RecordKind.LOCAL) return isOrphan(schedulable);
  if (hasFailed()) return true;
  if (kindOf(schedulable) === RecordKind.BOUND)
    return schedulables.load(schedulable, SchedWord.BROKEN) === load(globals, GlobalWord.EPOCH) + 1;
  return load(globals, bandAt(bandOf(levelOf(schedulable))) + BandWord.HEALTH) === Health.BROKEN;
}

export function hasLiveRunner(schedulable: SchedulableIndex): boolean {
  const runner = schedulables.get(schedulable, SchedWord.RUNNER);
  return runner !== 0 && isAlive(runner);
}

function isStartedTimer(timer: number): boolean {
  return (
    timerStateOf(timer) !== TimerState.STOPPED && events.get(timer, RecordWord.KIND) === RecordKind.TIMER
  );
}

function hasJobs(schedulable: SchedulableIndex): boolean {
  return (
    (pendingCount(schedulable) > 0 || schedulables.get(schedulable, SchedWord.RUNNER) !== 0) &&
    isHandler(schedulable)
  );
}

/**
 * A record that waits for a manual clock is not busy, since only a thread that is alive anyway can advance the clock.
 */
function isBusy(table: RecordTable, index: number): boolean {
  if (table.get(index, RecordWord.UNREF) === 1) return false;
  if (table === events) {
    const clock = events.get(index, EventWord.CLOCK);
    const mayFire =
      !isManual(clock) ||
      (timerStateOf(index) === TimerState.ENABLED && events.loadBig(index, EventWide.DUE) <= timeOn(clock));
    return isStartedTimer(index) && mayFire && !hasFailed();
  }
  const handler = index as SchedulableIndex;
  if (!hasJobs(handler)) return false;
  if (hasLiveRunner(handler)) return schedulables.get(handler, SchedWord.SLEEP_CLOCK) === 0;
  if (isStranded(handler)) return false;
  // The job of a dead lane is busy until its failure has been reported.
  return table.get(handler, SchedWord.RUNNER) !== 0 || !isManual(delayOf(handler)?.clock ?? 0);
}

/**
 * 'idle'; 'unsure', if a record was changing during the search; or a wait that succeeds when it is worth searching
 * again.
 */
export type Activity = 'idle' | 'unsure' | Wait<true>;

function idleWait(table: RecordTable, index: number, disruptionsSeen: number): Wait<true> {
  const unchanged = (): boolean =>
    table.load(index, RecordWord.IDLE_WAITER) === 1 && disruptionCount() === disruptionsSeen;
  return {
    attempt: () => !unchanged() || PENDING,
    sets: [statusChanged],
    exclusive: false,
    blocker: HANDLERS_BLOCKER,
  };
}

/** Searches for a busy record, and never waits for a lock. With `lanesOnly`, timers and local handlers do not count. */
export function findActivity(lanesOnly = false): Activity {
  const [sequence, disruptionsSeen] = [load(globals, GlobalWord.SEQUENCE), disruptionCount()];
  let unsure = load(globals, GlobalWord.BACKLOG) === 1 && !hasFailed();
  for (const table of lanesOnly ? [schedulables] : [events, schedulables]) {
    const mayBeBusy = table === events ? isStartedTimer : hasJobs;
    for (let index = table.top(); index > 0; index--) {
      const kind = table.get(index, RecordWord.KIND);
      if (kind === RecordKind.FREE || (lanesOnly && kind === RecordKind.LOCAL)) continue;
      // From the next phase on, the thread's supervisor keeps the process alive.
      unsure ||= kind === RecordKind.THREAD && table.load(index, SchedWord.PHASE) === ThreadPhase.REQUESTED;
      unsure ||= isLocked(table, index);
      if (mayBeBusy(index as SchedulableIndex) && table.get(index, RecordWord.UNREF) === 0) {
        if (!tryLock(table, index)) return 'unsure';
        const busy = isBusy(table, index);
        if (busy) table.store(index, RecordWord.IDLE_WAITER, 1);
        unlock(table, index);
        if (busy) return idleWait(table, index, disruptionsSeen);
      }
      unsure ||= isLocked(table, index);
    }
  }
  unsure ||= load(globals, GlobalWord.BACKLOG) === 1 && !hasFailed();
  return unsure || load(globals, GlobalWord.SEQUENCE) !== sequence ? 'unsure' : 'idle'; // BUSY-1
}

export function stopAllTimers(): void {
  for (let timer = events.top(); timer > 0; timer--) {
    if (!isStartedTimer(timer)) continue;
    locked(
      events,
      timer,
      () => isStartedTimer(timer) && (notifyScheduler(DirtySet.TIMERS, timer), setStopped(timer)),
    );
  }
}

/** After a shutdown: drops the pending releases, and forgets which lanes were requested. */
export function resetAfterShutdown(): void {
  stopAllTimers();
  for (let schedulable = schedulables.top(); schedulable > 0; schedulable--) {
    if (!hasJobs(schedulable)) continue;
    locked(schedulables, schedulable, () => {
      if (!hasJobs(schedulable)) return;
      for (const wide of [SchedWide.DROPPED, SchedWide.WITHDRAWN])
        schedulables.count(schedulable, wide, pendingCount(schedulable));
      removeOldest(schedulable, pendingCount(schedulable));
      if (schedulables.get(schedulable, SchedWord.RUNNER) !== 0 && !hasLiveRunner(schedulable))
        closeJob(schedulable, true);
    });
  }
  for (let descriptor = resources.top(); descriptor > 0; descriptor--) {
    const isDescriptor = (): boolean => resources.load(descriptor, RecordWord.KIND) === RecordKind.DESCRIPTOR;
    const clear = (): void =>
      [DescriptorWord.BANDS, DescriptorWord.READY].forEach((word) => resources.store(descriptor, word, 0));
    if (isDescriptor()) locked(resources, descriptor, () => isDescriptor() && clear());
  }
  for (let band = 0; band < Limit.BANDS; band++) store(globals, bandAt(band) + BandWord.HANDLERS, 0);
  if (isLeaderless()) {
    for (let band = 0; band < Limit.BANDS; band++) {
      store(globals, GlobalWord.LANE_COUNTS + band, 0);
      // Otherwise work that no longer exists would reserve a permit that lower bands could use.
      drainDirty(band, () => {});
      store(globals, bandAt(band) + BandWord.QUEUED, 0);
    }
    store(globals, GlobalWord.LEADER, 0);
  }
  store(control, ControlWord.PRIORITIES_IN_USE, 0);
  for (const word of [GlobalWord.BACKLOG, GlobalWord.PAUSES, GlobalWord.MAIN_JOINED, GlobalWord.MAIN_SERVICE])
    store(globals, word, 0);
  add(globals, GlobalWord.EPOCH, 1);
  announceDisruption();
}
