/**
 * Releases a handler: adds a release to its queue, unless its parameters refuse the release.
 *
 * RELEASE-1  A release takes effect when it joins the handler's queue, under the handler's lock. The same lock guards
 *            RUNNER, so two jobs of one handler never overlap.
 */
import { nowStamp, onExplorerReset } from '../../base/index.ts';
import { add, store } from '../../memory/index.ts';
import { isManual, stampOn } from '../state/clocks.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord } from '../state/global-layout.ts';
import {
  ExcessMode,
  ParamWide,
  ParamWord,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { isOrphan } from '../state/lifetime.ts';
import { globals, resources, schedulables } from '../state/memory.ts';
import {
  clockOf,
  isSimulated,
  isWatched,
  joinSimulation,
  releaseKindOf,
  releaseWide,
  releaseWord,
} from '../state/parameters.ts';
import { afterUnlock, lock, tryLock, unlock } from '../state/record-lock.ts';
import { append, countedMisses, pendingCount, removeOldest, replaceNewest } from '../state/release-queue.ts';
import { makeRunnable, makeRunnableIfWaiting, notifyIdleWaiter } from './runnable.ts';

export const enum ReleaseResult {
  /** The release was queued, or was dropped by a policy that reports no error. */
  ACCEPTED,
  OVERFLOW,
  VIOLATION,
  NO_ROOM,
}

/** Why a handler is released. */
export interface Cause {
  /** The manual clock that must wait for the resulting job, or 0. */
  readonly simulation: number;
  /** When a timer was due, as a stamp of `clock`. NaN means now. */
  readonly stamp: number;
  readonly clock: number;
}

export const DIRECT: Cause = { simulation: 0, stamp: NaN, clock: 0 };

export function causedBy(simulation: number): Cause {
  return simulation === 0 ? DIRECT : { simulation, stamp: NaN, clock: 0 };
}

function refuse(
  schedulable: SchedulableIndex,
  arrival: number,
  policy: ExcessMode,
  result: ReleaseResult,
): ReleaseResult {
  const pending = pendingCount(schedulable) > 0;
  schedulables.count(schedulable, SchedWide.DROPPED);
  if (policy === ExcessMode.REPLACE && (pending || schedulables.get(schedulable, SchedWord.RUNNER) !== 0)) {
    makeRunnableIfWaiting(schedulable);
    if (pending) replaceNewest(schedulable, arrival);
    else schedulables.setFloat(schedulable, SchedWide.ARRIVAL, arrival);
    schedulables.setFloat(schedulable, SchedWide.LAST_ARRIVAL, arrival);
  }
  return policy === ExcessMode.EXCEPT ? result : ReleaseResult.ACCEPTED;
}

/** The release takes effect here (RELEASE-1). */
function enqueue(schedulable: SchedulableIndex, at: number, arrival: number, early: boolean): ReleaseResult {
  const { words } = schedulables;
  const idle =
    words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] &&
    /* @fault handler-not-running */ words[at + SchedWord.RUNNER] === 0;
  if (idle) makeRunnable(schedulable, arrival); // RECORD-1
  if (append(schedulable, arrival, add(globals, GlobalWord.SEQUENCE, 1), early))
    return ReleaseResult.ACCEPTED;
  return refuse(schedulable, arrival, ExcessMode.EXCEPT, ReleaseResult.NO_ROOM);
}

function releaseWithParameters(schedulable: SchedulableIndex, cause: Cause): ReleaseResult {
  if (isOrphan(schedulable)) return refuse(schedulable, NaN, ExcessMode.IGNORE, ReleaseResult.ACCEPTED);
  const clock = clockOf(schedulable);
  const last = schedulables.getFloat(schedulable, SchedWide.LAST_ARRIVAL);
  const arrival = Math.max(cause.clock === clock && cause.stamp >= 0 ? cause.stamp : stampOn(clock), last);
  const pending = pendingCount(schedulable);
  const kind = releaseKindOf(schedulable);
  const early =
    kind === RecordKind.SPORADIC && arrival < last + Number(releaseWide(schedulable, ParamWide.PERIOD));
  if (kind === RecordKind.APERIODIC || kind === RecordKind.SPORADIC) {
    const [violation, overflow] = [
      releaseWord(schedulable, ParamWord.ON_VIOLATION),
      releaseWord(schedulable, ParamWord.ON_OVERFLOW),
    ];
    if (early && violation !== ExcessMode.SAVE)
      return refuse(schedulable, arrival, violation, ReleaseResult.VIOLATION);
    if (overflow !== ExcessMode.SAVE && pending >= releaseWord(schedulable, ParamWord.QUEUE_LENGTH)) {
      return refuse(schedulable, arrival, overflow, ReleaseResult.OVERFLOW);
    }
  }
  if (cause.simulation !== 0) joinSimulation(schedulable, cause.simulation);
  // If an older release has not missed its deadline yet, the scheduler worker already has an alarm for that earlier
  // deadline.
  if (isWatched(schedulable) && (countedMisses(schedulable) === pending || isSimulated(schedulable)))
    notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  const result = enqueue(schedulable, schedulables.at(schedulable), arrival, early);
  if (result === ReleaseResult.ACCEPTED && kind !== RecordKind.FREE)
    schedulables.setFloat(schedulable, SchedWide.LAST_ARRIVAL, arrival);
  return result;
}

/** The caller holds the lock. */
export function release(schedulable: SchedulableIndex, cause: Cause): ReleaseResult {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  if (words[at + RecordWord.DESTROYED] === 1) return ReleaseResult.ACCEPTED;
  const hasRules =
    (words[at + SchedWord.RELEASE] | words[at + SchedWord.SIMULATION] | cause.simulation | cause.clock) !== 0;
  if (hasRules || words[at + RecordWord.KIND] === RecordKind.LOCAL)
    return releaseWithParameters(schedulable, cause);
  return enqueue(schedulable, at, cause.stamp >= 0 ? cause.stamp : nowStamp(), false);
}

/** Removes up to `count` of the oldest pending releases. The caller holds the lock. */
export function withdraw(schedulable: SchedulableIndex, count: number): void {
  if (isWatched(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  makeRunnableIfWaiting(schedulable); // The handler's rank may change.
  notifyIdleWaiter(schedulables, schedulable);
  const taken = Math.min(count, pendingCount(schedulable));
  removeOldest(schedulable, taken);
  schedulables.count(schedulable, SchedWide.WITHDRAWN, taken);
}

export interface Delivery {
  readonly index: SchedulableIndex;
  readonly generation: number;
  readonly cause: Cause;
}

/** On the scheduler worker, the releases that it has yet to make (RECORD-4). Null on every other thread. */
let backlog: Delivery[] | null = null;
let gathering = false;
onExplorerReset(() => ([backlog, gathering] = [null, false]));

export function createBacklog(): Delivery[] {
  return (backlog = []);
}

/** Runs `action`, and adds every release that it would make to the backlog instead. */
export function gatherReleases(action: () => void): void {
  gathering = true;
  action();
  gathering = false;
}

function addToBacklog(list: Delivery[], delivery: Delivery): void {
  store(globals, GlobalWord.BACKLOG, 1);
  list.push(delivery);
}

function releaseAndUnlock(index: SchedulableIndex, generation: number, cause: Cause): ReleaseResult {
  try {
    const current = schedulables.get(index, RecordWord.GENERATION) === generation;
    return current ? release(index, cause) : ReleaseResult.ACCEPTED;
  } finally {
    unlock(schedulables, index);
  }
}

/** Returns false if another thread holds the handler's lock. */
export function tryDeliver({ index, generation, cause }: Delivery): boolean {
  if (!tryLock(schedulables, index)) return false;
  releaseAndUnlock(index, generation, cause);
  return true;
}

/** Releases a handler, unless it has been destroyed. */
export function deliver(index: SchedulableIndex, generation: number, cause: Cause): ReleaseResult {
  if (backlog === null) {
    lock(schedulables, index);
    return releaseAndUnlock(index, generation, cause);
  }
  const delivery = { index, generation, cause };
  if (gathering || !tryDeliver(delivery)) addToBacklog(backlog, delivery);
  return ReleaseResult.ACCEPTED;
}

/**
 * Releases the miss or overrun handler of `parameters` on behalf of `schedulable`. The release is made after the lock
 * of `schedulable` has been released.
 */
export function releaseFaultHandler(
  schedulable: SchedulableIndex,
  parameters: number,
  which: ParamWord,
): void {
  const index = resources.load(parameters, which) as SchedulableIndex;
  if (index === 0) return;
  const generation = schedulables.load(index, RecordWord.GENERATION);
  if (resources.load(parameters, which) !== index) return releaseFaultHandler(schedulable, parameters, which);
  const clock = resources.load(parameters, ParamWord.CLOCK);
  const cause = causedBy(isManual(clock) ? clock : schedulables.get(schedulable, SchedWord.SIMULATION));
  if (backlog === null) afterUnlock(() => deliver(index, generation, cause));
  else addToBacklog(backlog, { index, generation, cause });
}
