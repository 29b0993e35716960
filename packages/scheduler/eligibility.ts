/**
 * Computes the eligibility of handlers that have a custom (user-defined) scheduler. A custom scheduler's code runs only
 * on threads that have the scheduler object, never on the scheduler worker or under a record's lock. Each result is
 * stored in the handler's record, and applies until the next result replaces it.
 */
import { inspect } from 'node:util';
import { loadingContext, onExplorerReset, show, typeError } from '../base/index.ts';
import { add, load, PENDING, type Pending, waitFor } from '../memory/index.ts';
import { objectFor } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { makeRunnableIfWaiting } from './jobs/runnable.ts';
import type { Schedulable } from './schedulable.ts';
import type { Scheduler } from './scheduler.ts';
import { GlobalWord } from './state/global-layout.ts';
import { Policy, RecordWord, type SchedulableIndex, SchedWide, SchedWord } from './state/layout.ts';
import { isCurrent, refTo, type SchedulableRef } from './state/lifetime.ts';
import { globals, schedulables, statusChanged } from './state/memory.ts';
import { handlerTitle } from './state/names.ts';
import { isHandler } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';

/** The scheduler objects that this thread has, by policy number (see `policyOf`). */
export const schedulers = new Map<number, Scheduler>();

export function schedulableAt(ref: SchedulableRef): Schedulable {
  return objectFor<Schedulable>(ref);
}

export function hasCustomPolicy(schedulable: SchedulableIndex): boolean {
  return (schedulables.load(schedulable, SchedWord.POLICY) & Policy.MASK) === Policy.CUSTOM;
}

export function computeEligibility(scheduler: Scheduler, schedulable: Schedulable): number {
  const eligibility = scheduler.computeExecutionEligibility(schedulable);
  if (typeof eligibility === 'number' && !Number.isNaN(eligibility)) return eligibility;
  throw typeError(`computeExecutionEligibility() must return a number, not ${show(eligibility)}.`);
}

export function storeEligibility(ref: SchedulableRef, eligibility: number): void {
  locked(schedulables, ref.index, () => {
    if (!isCurrent(ref) || schedulables.getFloat(ref.index, SchedWide.ELIGIBILITY) === eligibility) return;
    makeRunnableIfWaiting(ref.index);
    schedulables.setFloat(ref.index, SchedWide.ELIGIBILITY, eligibility);
    makeRunnableIfWaiting(ref.index); // Again with the new eligibility, because the handler may now preempt another.
    add(globals, GlobalWord.RERANKS, 1);
  });
}

/**
 * Recomputes the handler's eligibility, if the handler has a custom scheduler and this thread has that scheduler
 * object. If the scheduler throws, the error is printed and the handler keeps its previous eligibility.
 */
export function refreshEligibility(schedulable: SchedulableIndex): void {
  if (!hasCustomPolicy(schedulable)) return;
  const ref = refTo(schedulables, schedulable);
  const scheduler = schedulers.get(schedulables.load(schedulable, SchedWord.POLICY));
  if (
    scheduler === undefined ||
    !isHandler(schedulable) ||
    schedulables.load(schedulable, RecordWord.DESTROYED) === 1
  )
    return;
  try {
    storeEligibility(ref, computeEligibility(scheduler, schedulableAt(ref)));
  } catch (error) {
    if (!isCurrent(ref)) return;
    const what = `computeExecutionEligibility() failed for ${withRecord(ref, handlerTitle)}, which keeps its previous eligibility`;
    process.stderr.write(`${what}:\n${inspect(error)}\n`);
  }
}

let watching = false;
onExplorerReset(() => (watching = false));

/**
 * Starts a background loop on this thread's event loop. The loop recomputes eligibilities whenever a thread that lacks
 * the scheduler object changes a handler.
 */
export function watchForChanges(): void {
  if (watching) return;
  watching = true;
  let seen = load(globals, GlobalWord.ELIGIBILITY_CHANGES);
  const attempt = (): true | Pending => seen !== load(globals, GlobalWord.ELIGIBILITY_CHANGES) || PENDING;
  const watch = async (): Promise<void> => {
    await waitFor(
      { attempt, sets: [statusChanged], exclusive: false, background: true },
      undefined,
      'Following changes',
    );
    seen = load(globals, GlobalWord.ELIGIBILITY_CHANGES);
    void watch();
    for (let schedulable = schedulables.top(); schedulable > 0; schedulable--)
      refreshEligibility(schedulable);
  };
  void loadingContext.run(watch);
}

/**
 * Call this after any change that may affect the handler's eligibility. It recomputes the eligibility if this thread
 * has the scheduler object, and otherwise notifies the threads that do.
 */
export function invalidateEligibility(schedulable: SchedulableIndex): void {
  if (!hasCustomPolicy(schedulable)) return;
  if (schedulers.has(schedulables.load(schedulable, SchedWord.POLICY)))
    return refreshEligibility(schedulable);
  add(globals, GlobalWord.ELIGIBILITY_CHANGES, 1);
  statusChanged.wakeAll();
}
