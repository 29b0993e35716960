/**
 * Ranks a handler and makes it runnable: notifies the lanes, or the handler's home thread, that the handler may have
 * work. The caller holds the handler's lock.
 */
import { add, load, type RecordTable, setBits, slotOf, wakeThread } from '../../memory/index.ts';
import { Priority } from '../../os/index.ts';
import { bandAt, bandOf, dispatchSoon } from '../state/bands.ts';
import { type Moment, stampOn, toTime } from '../state/clocks.ts';
import { markDirty, wakeService } from '../state/dirty-set.ts';
import { BandWord, DirtySet, GlobalWord, Limit } from '../state/global-layout.ts';
import {
  DescriptorWord,
  ParamWide,
  Policy,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { globals, resources, schedulables, statusChanged } from '../state/memory.ts';
import {
  clockOf,
  deadlineOf,
  isHandler,
  kindOf,
  priorityOf,
  releaseKindOf,
  releaseWide,
} from '../state/parameters.ts';
import { afterUnlock } from '../state/record-lock.ts';
import { arrivalOf, cameEarly, oldest, pendingCount } from '../state/release-queue.ts';
import { closedUntil, groupClock } from './group.ts';

/**
 * The level of the handler's rank. Under any policy but priority, all handlers have the normal level and differ by key.
 */
export function levelOf(schedulable: SchedulableIndex): number {
  return (schedulables.get(schedulable, SchedWord.POLICY) & Policy.MASK) === Policy.PRIORITY
    ? priorityOf(schedulable)
    : Priority.NORM;
}

/** The key of the handler's rank, for a release that arrives at the stamp `arrival`. A higher key is more urgent. */
export function keyOf(schedulable: SchedulableIndex, arrival: number): number {
  const policy = schedulables.get(schedulable, SchedWord.POLICY) & Policy.MASK;
  if (policy === Policy.PRIORITY) return -Infinity;
  if (policy !== Policy.EDF) return schedulables.getFloat(schedulable, SchedWide.ELIGIBILITY);
  return -(arrival + (Number(deadlineOf(schedulable)) || Infinity));
}

/** Whether the schedulable is a handler with a pending release and no running job. */
export function isWaiting(schedulable: SchedulableIndex): boolean {
  return (
    pendingCount(schedulable) > 0 &&
    schedulables.get(schedulable, SchedWord.RUNNER) === 0 &&
    isHandler(schedulable)
  );
}

/**
 * The stamp at which a sporadic handler's oldest release may start. A release that arrived early is spaced from the
 * actual start of the last job. A release that arrived on time is spaced from when the last job was due, so that a
 * steady source does not fall further and further behind.
 */
export function dueStamp(schedulable: SchedulableIndex): number {
  const entry = oldest(schedulable);
  const last = schedulables.getFloat(schedulable, cameEarly(entry) ? SchedWide.STARTED : SchedWide.LAST_DUE);
  return Math.max(arrivalOf(entry), last + Number(releaseWide(schedulable, ParamWide.PERIOD)));
}

/**
 * Until when a waiting handler is delayed by its minimum inter-arrival time or by its group; null if it is not delayed.
 */
export function delayOf(schedulable: SchedulableIndex): Moment | null {
  if (releaseKindOf(schedulable) === RecordKind.SPORADIC) {
    const [clock, due] = [clockOf(schedulable), dueStamp(schedulable)];
    if (due > stampOn(clock)) return { clock, time: toTime(clock, due) };
  }
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  const time = group === 0 ? null : closedUntil(group);
  return time === null ? null : { clock: groupClock(group), time };
}

export function hasRequestedLanes(schedulable: SchedulableIndex): boolean {
  return (
    schedulables.load(schedulable, SchedWord.LANES_REQUESTED) >> Limit.BANDS ===
    load(globals, GlobalWord.EPOCH) + 1
  );
}

function askForLanes(descriptor: number, band: number): void {
  const handlers = bandAt(band) + BandWord.HANDLERS;
  const counted = load(globals, handlers) < Limit.BAND_LANES;
  if (counted) add(globals, handlers, 1);
  const at = resources.at(descriptor);
  setBits(resources.words, at + DescriptorWord.BANDS, 1 << band);
  if (!counted && (resources.load(descriptor, DescriptorWord.READY) & (1 << band)) !== 0) return;
  markDirty(DirtySet.DESCRIPTORS, descriptor);
  wakeService();
}

/** Asks the service to start lanes for a pooled handler, or a dedicated worker for a bound handler. */
export function requestLanes(schedulable: SchedulableIndex, band = bandOf(levelOf(schedulable))): void {
  const epoch = load(globals, GlobalWord.EPOCH) + 1;
  const old = schedulables.get(schedulable, SchedWord.LANES_REQUESTED);
  const requested = (old >> Limit.BANDS === epoch ? old : epoch << Limit.BANDS) | (1 << band);
  if (requested === old || kindOf(schedulable) === RecordKind.LOCAL) return;
  if (kindOf(schedulable) === RecordKind.BOUND) {
    markDirty(DirtySet.BOUND, schedulable);
    wakeService();
  } else askForLanes(schedulables.get(schedulable, SchedWord.DESCRIPTOR), band);
  schedulables.store(schedulable, SchedWord.LANES_REQUESTED, requested);
}

/** `arrival` is the stamp of the handler's oldest release. */
export function makeRunnable(schedulable: SchedulableIndex, arrival: number): void {
  if (kindOf(schedulable) === RecordKind.POOLED) {
    const level = levelOf(schedulable);
    const band = bandOf(level);
    requestLanes(schedulable, band);
    markDirty(band, schedulable);
    return dispatchSoon(level, keyOf(schedulable, arrival));
  }
  const homeThread = schedulables.get(schedulable, SchedWord.HOME_THREAD);
  requestLanes(schedulable);
  if (homeThread === 0) return; // The bound handler's worker makes the handler runnable when it starts.
  markDirty(DirtySet.LOCAL_QUEUES + slotOf(homeThread), schedulable);
  afterUnlock(() => wakeThread(homeThread));
}

export function makeRunnableIfWaiting(schedulable: SchedulableIndex): void {
  if (isWaiting(schedulable)) makeRunnable(schedulable, arrivalOf(oldest(schedulable)));
}

export function announceStatusChange(): void {
  statusChanged.wakeAll();
}

/** To be called, under the record's lock, when a record may have stopped keeping the process alive. */
export function notifyIdleWaiter(table: RecordTable, index: number): void {
  if (table.get(index, RecordWord.IDLE_WAITER) === 0) return;
  table.store(index, RecordWord.IDLE_WAITER, 0);
  afterUnlock(announceStatusChange);
}
