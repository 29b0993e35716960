/**
 * Whether any timer or handler should keep the process alive.
 *
 * Nothing is counted, since a thread that died between a count and a change would leave it wrong for good. The tables are
 * searched instead, and the first busy record is asked to say when it no longer is.
 *
 * Y1  A record turns busy only under its lock, and after SEQUENCE has moved. So a search that meets no lock, and across
 *     which SEQUENCE has not moved, has missed nothing.
 */
import {
  add,
  control,
  HANDLERS,
  Header,
  isAlive,
  load,
  PENDING,
  store,
  type Table,
  type Wait,
} from '../../memory/index.ts';
import { closeJob } from '../jobs/job.ts';
import { delayOf, levelOf } from '../jobs/offer.ts';
import { bandAt, bandOf } from '../state/bands.ts';
import { isManual, timeOn } from '../state/clocks.ts';
import { drain, tellScheduler } from '../state/dirty-set.ts';
import { BandWord, Board, Health, Limit, MarkSet } from '../state/global-layout.ts';
import {
  EventWide,
  EventWord,
  Kind,
  KitWord,
  RecordWord,
  SchedWide,
  SchedWord,
  Stage,
  TimerState,
} from '../state/layout.ts';
import { isOrphan } from '../state/lifetime.ts';
import { board, events, news, schedulables, settings } from '../state/memory.ts';
import { isHandler, kindOf } from '../state/parameters.ts';
import { isLocked, locked, tryLock, unlock } from '../state/record-lock.ts';
import { pendingCount, removeOldest } from '../state/release-queue.ts';
import { announceUpset, hasFailed, isLeaderless, upsets } from '../state/service-status.ts';
import { halt, stateOf } from './timer-state.ts';

/** Whether there is no thread to run it, and will be none. */
export function isStranded(s: number): boolean {
  if (kindOf(s) === Kind.LOCAL) return isOrphan(s);
  if (hasFailed()) return true;
  if (kindOf(s) === Kind.BOUND)
    return schedulables.load(s, SchedWord.BROKEN) === load(board, Board.EPOCH) + 1;
  return load(board, bandAt(bandOf(levelOf(s))) + BandWord.HEALTH) === Health.BROKEN;
}

export function hasLiveRunner(s: number): boolean {
  const runner = schedulables.get(s, SchedWord.RUNNER);
  return runner !== 0 && isAlive(runner);
}

function isCounting(timer: number): boolean {
  return stateOf(timer) !== TimerState.STOPPED && events.get(timer, RecordWord.KIND) === Kind.TIMER;
}

function hasJobs(s: number): boolean {
  return (pendingCount(s) > 0 || schedulables.get(s, SchedWord.RUNNER) !== 0) && isHandler(s);
}

/** What waits for a manual clock is not busy: only a thread that is alive anyway can advance that. */
function isBusy(table: Table, index: number): boolean {
  if (table.get(index, RecordWord.UNREF) === 1) return false;
  if (table === events) {
    const clock = events.get(index, EventWord.CLOCK);
    const mayFire =
      !isManual(clock) ||
      (stateOf(index) === TimerState.ENABLED && events.loadBig(index, EventWide.DUE) <= timeOn(clock));
    return isCounting(index) && mayFire && !hasFailed();
  }
  if (!hasJobs(index)) return false;
  if (hasLiveRunner(index)) return schedulables.get(index, SchedWord.SLEEP_CLOCK) === 0;
  if (isStranded(index)) return false;
  // The job of a dead lane is busy until its end has been reported.
  return table.get(index, SchedWord.RUNNER) !== 0 || !isManual(delayOf(index)?.clock ?? 0);
}

/** 'idle'; 'unsure', if something was changing; or a wait that succeeds when it is worth asking again. */
export type Activity = 'idle' | 'unsure' | Wait<true>;

function witnessWait(table: Table, index: number, seen: number): Wait<true> {
  const unchanged = (): boolean => table.load(index, RecordWord.WITNESS) === 1 && upsets() === seen;
  return { attempt: () => !unchanged() || PENDING, sets: [news], inTurn: false, subject: HANDLERS };
}

/** It never waits for a lock. With `lanesOnly`, timers and local handlers do not count. */
export function findActivity(lanesOnly = false): Activity {
  const [sequence, seen] = [load(board, Board.SEQUENCE), upsets()];
  let unsure = load(board, Board.BACKLOG) === 1 && !hasFailed();
  for (const table of lanesOnly ? [schedulables] : [events, schedulables]) {
    const mayBeBusy = table === events ? isCounting : hasJobs;
    for (let index = table.top(); index > 0; index--) {
      const kind = table.get(index, RecordWord.KIND);
      if (kind === Kind.FREE || (lanesOnly && kind === Kind.LOCAL)) continue;
      // From the next stage on, its supervisor keeps the process alive.
      unsure ||= kind === Kind.THREAD && table.load(index, SchedWord.STAGE) === Stage.REQUESTED;
      unsure ||= isLocked(table, index);
      if (mayBeBusy(index) && table.get(index, RecordWord.UNREF) === 0) {
        if (!tryLock(table, index)) return 'unsure';
        const busy = isBusy(table, index);
        if (busy) table.store(index, RecordWord.WITNESS, 1);
        unlock(table, index);
        if (busy) return witnessWait(table, index, seen);
      }
      unsure ||= isLocked(table, index);
    }
  }
  unsure ||= load(board, Board.BACKLOG) === 1 && !hasFailed();
  return unsure || load(board, Board.SEQUENCE) !== sequence ? 'unsure' : 'idle'; // Y1
}

export function stopAllTimers(): void {
  for (let timer = events.top(); timer > 0; timer--) {
    if (!isCounting(timer)) continue;
    locked(events, timer, () => isCounting(timer) && (tellScheduler(MarkSet.TIMERS, timer), halt(timer)));
  }
}

/** After a shutdown: drops what is still pending, and forgets which lanes were wanted. */
export function reset(): void {
  stopAllTimers();
  for (let s = schedulables.top(); s > 0; s--) {
    if (!hasJobs(s)) continue;
    locked(schedulables, s, () => {
      if (!hasJobs(s)) return;
      for (const wide of [SchedWide.DROPPED, SchedWide.WITHDRAWN])
        schedulables.count(s, wide, pendingCount(s));
      removeOldest(s, pendingCount(s));
      if (schedulables.get(s, SchedWord.RUNNER) !== 0 && !hasLiveRunner(s)) closeJob(s, true);
    });
  }
  for (let kit = settings.top(); kit > 0; kit--) {
    const isKit = (): boolean => settings.load(kit, RecordWord.KIND) === Kind.KIT;
    const clear = (): void => [KitWord.BANDS, KitWord.READY].forEach((word) => settings.store(kit, word, 0));
    if (isKit()) locked(settings, kit, () => isKit() && clear());
  }
  for (let band = 0; band < Limit.BANDS; band++) store(board, bandAt(band) + BandWord.HANDLERS, 0);
  if (isLeaderless()) {
    for (let band = 0; band < Limit.BANDS; band++) {
      store(board, Board.LANE_COUNTS + band, 0);
      // Work that is no longer there would keep a seat from the bands below.
      drain(band, () => {});
      store(board, bandAt(band) + BandWord.QUEUED, 0);
    }
    store(board, Board.LEADER, 0);
  }
  store(control, Header.SPREAD, 0);
  for (const word of [Board.BACKLOG, Board.PAUSES, Board.MAIN_JOINED, Board.MAIN_SERVICE])
    store(board, word, 0);
  add(board, Board.EPOCH, 1);
  announceUpset();
}
