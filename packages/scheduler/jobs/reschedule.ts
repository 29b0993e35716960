/**
 * Makes a change of parameters take effect at once. Parameters are read again at every use, so if a thread dies before
 * it calls `reschedule`, the change is only delayed until the next release.
 */
import { add, wakeThread } from '../../memory/index.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { ensureStarted } from '../state/ensure-started.ts';
import { DirtySet, GlobalWord } from '../state/global-layout.ts';
import { ParamWord, RecordKind, type SchedulableIndex, SchedWord, ThreadPhase } from '../state/layout.ts';
import { hasEnded } from '../state/lifetime.ts';
import { globals, resources, schedulables } from '../state/memory.ts';
import { hasBudget, isHandler, isWatched, kindOf } from '../state/parameters.ts';
import { afterUnlock, locked } from '../state/record-lock.ts';
import { pendingCount } from '../state/release-queue.ts';
import { isSelfSufficient } from './events.ts';
import { hasRequestedLanes, makeRunnableIfWaiting, notifyIdleWaiter, requestLanes } from './runnable.ts';
import { isPeriodic, periodOf } from './periodic.ts';
import { applyPriority } from './schedulable-record.ts';

export function needsScheduler(schedulable: SchedulableIndex): boolean {
  return isHandler(schedulable)
    ? !isSelfSufficient(schedulable)
    : isWatched(schedulable) || hasBudget(schedulable);
}

/** Whether the schedulable has a job that is running or still to come. */
export function isUnderway(schedulable: SchedulableIndex): boolean {
  if (isHandler(schedulable))
    return pendingCount(schedulable) > 0 || schedulables.get(schedulable, SchedWord.RUNNER) !== 0;
  return schedulables.load(schedulable, SchedWord.PHASE) !== ThreadPhase.NEW && !hasEnded(schedulable);
}

/** The caller holds no lock. */
export function reschedule(schedulable: SchedulableIndex): void {
  const { kind, needs } = locked(schedulables, schedulable, () => {
    const [homeThread, underway] = [
      schedulables.get(schedulable, SchedWord.HOME_THREAD),
      isUnderway(schedulable),
    ];
    if (underway) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
    if (underway && isPeriodic(schedulable)) periodOf(schedulable);
    if (isHandler(schedulable) && hasRequestedLanes(schedulable)) requestLanes(schedulable);
    makeRunnableIfWaiting(schedulable);
    notifyIdleWaiter(schedulables, schedulable);
    schedulables.add(schedulable, SchedWord.RESCHEDULES, 1);
    add(globals, GlobalWord.RERANKS, 1);
    const runner = schedulables.get(schedulable, SchedWord.RUNNER);
    afterUnlock(() => wakeThread(homeThread || runner));
    return { kind: kindOf(schedulable), needs: underway && needsScheduler(schedulable) };
  });
  if (kind === RecordKind.THREAD || kind === RecordKind.PLAIN_THREAD || kind === RecordKind.BOUND)
    applyPriority(schedulable);
  if (needs) ensureStarted();
}

/**
 * Records that `schedulable` uses `parameters`. While only one schedulable has ever used them, `boundTo` need not
 * search the whole table.
 */
export function noteBinding(parameters: number, schedulable: SchedulableIndex): void {
  if (
    resources.cas(parameters, ParamWord.SOLE_USER, 0, schedulable) ||
    resources.load(parameters, ParamWord.SOLE_USER) === schedulable
  )
    return;
  resources.store(parameters, ParamWord.SOLE_USER, -1);
}

/** The schedulables that use `parameters` at present. */
export function boundTo(parameters: number): SchedulableIndex[] {
  const soleUser = resources.load(parameters, ParamWord.SOLE_USER);
  const bound: SchedulableIndex[] = [];
  for (
    let schedulable = Math.max(soleUser, 1) as SchedulableIndex,
      last = soleUser < 0 ? schedulables.top() : soleUser;
    schedulable <= last;
    schedulable++
  ) {
    const uses =
      schedulables.load(schedulable, SchedWord.RELEASE) === parameters ||
      schedulables.load(schedulable, SchedWord.SCHEDULING) === parameters ||
      schedulables.load(schedulable, SchedWord.GROUP) === parameters;
    if (uses) bound.push(schedulable);
  }
  return bound;
}
