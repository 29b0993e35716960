/**
 * Users' schedulers. Their code runs only on threads that have the object, never on the scheduler worker or under a lock.
 * Each answer is kept in the handler's record, and stands until the next.
 */
import { inspect } from 'node:util';
import { loadingContext, onExplorerReset, show, typeError } from '../base/index.ts';
import { add, load, PENDING, type Pending, waitFor } from '../memory/index.ts';
import { objectFor } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { makeRunnableIfWaiting } from './jobs/offer.ts';
import type { Schedulable } from './schedulable.ts';
import type { Scheduler } from './scheduler.ts';
import { GlobalWord } from './state/global-layout.ts';
import { Policy, RecordWord, type SchedulableIndex, SchedWide, SchedWord } from './state/layout.ts';
import { isCurrent, refTo, type SchedulableRef } from './state/lifetime.ts';
import { globals, schedulables, statusChanged } from './state/memory.ts';
import { handlerTitle } from './state/names.ts';
import { isHandler } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';

/** The schedulers that this thread has, by their number. */
export const schedulers = new Map<number, Scheduler>();

export function schedulableAt(ref: SchedulableRef): Schedulable {
  return objectFor<Schedulable>(ref);
}

export function hasOwnPolicy(schedulable: SchedulableIndex): boolean {
  return (schedulables.load(schedulable, SchedWord.POLICY) & Policy.MASK) === Policy.OWN;
}

export function askEligibility(scheduler: Scheduler, schedulable: Schedulable): number {
  const eligibility = scheduler.computeExecutionEligibility(schedulable);
  if (typeof eligibility === 'number' && !Number.isNaN(eligibility)) return eligibility;
  throw typeError(`computeExecutionEligibility() must return a number, not ${show(eligibility)}.`);
}

export function keepEligibility(ref: SchedulableRef, eligibility: number): void {
  locked(schedulables, ref.index, () => {
    if (!isCurrent(ref) || schedulables.getFloat(ref.index, SchedWide.ELIGIBILITY) === eligibility) return;
    makeRunnableIfWaiting(ref.index);
    schedulables.setFloat(ref.index, SchedWide.ELIGIBILITY, eligibility);
    makeRunnableIfWaiting(ref.index); // With its new rank, in case it may now preempt.
    add(globals, GlobalWord.RERANKS, 1);
  });
}

/** Asks again, if the handler has a user's scheduler and this thread has that. A failure is printed, and stops nothing. */
export function reconsider(schedulable: SchedulableIndex): void {
  if (!hasOwnPolicy(schedulable)) return;
  const ref = refTo(schedulables, schedulable);
  const scheduler = schedulers.get(schedulables.load(schedulable, SchedWord.POLICY));
  if (
    scheduler === undefined ||
    !isHandler(schedulable) ||
    schedulables.load(schedulable, RecordWord.DESTROYED) === 1
  )
    return;
  try {
    keepEligibility(ref, askEligibility(scheduler, schedulableAt(ref)));
  } catch (error) {
    if (!isCurrent(ref)) return;
    const what = `computeExecutionEligibility() failed for ${withRecord(ref, handlerTitle)}, which keeps its last answer`;
    process.stderr.write(`${what}:\n${inspect(error)}\n`);
  }
}

let following = false;
onExplorerReset(() => (following = false));

/** Asks again, on this thread's event loop, after changes made by threads that could not. */
export function followChanges(): void {
  if (following) return;
  following = true;
  let seen = load(globals, GlobalWord.STALE);
  const attempt = (): true | Pending => seen !== load(globals, GlobalWord.STALE) || PENDING;
  const follow = async (): Promise<void> => {
    await waitFor(
      { attempt, sets: [statusChanged], exclusive: false, background: true },
      undefined,
      'Following changes',
    );
    seen = load(globals, GlobalWord.STALE);
    void follow();
    for (let schedulable = schedulables.top(); schedulable > 0; schedulable--) reconsider(schedulable);
  };
  void loadingContext.run(follow);
}

/** After a change to what a scheduler may judge the handler by. */
export function invalidateEligibility(schedulable: SchedulableIndex): void {
  if (!hasOwnPolicy(schedulable)) return;
  if (schedulers.has(schedulables.load(schedulable, SchedWord.POLICY))) return reconsider(schedulable);
  add(globals, GlobalWord.STALE, 1);
  statusChanged.wakeAll();
}
