/**
 * Users' schedulers. Their code runs only on threads that have the object, never on the scheduler worker or under a lock.
 * Each answer is kept in the handler's record, and stands until the next.
 */
import { inspect } from 'node:util';
import { loadingContext, onRewind, show, typeError } from '../base/index.ts';
import { add, load, PENDING, type Pending, waitFor } from '../memory/index.ts';
import { objectFor } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { offerIfWaiting } from './jobs/offer.ts';
import type { Schedulable } from './schedulable.ts';
import type { Scheduler } from './scheduler.ts';
import { Board } from './state/global-layout.ts';
import { Policy, RecordWord, SchedWide, SchedWord } from './state/layout.ts';
import { isCurrent, type Ref, refTo } from './state/lifetime.ts';
import { board, news, schedulables } from './state/memory.ts';
import { handlerTitle } from './state/names.ts';
import { isHandler } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';

/** The schedulers that this thread has, by their number. */
export const schedulers = new Map<number, Scheduler>();

export function schedulableAt(ref: Ref): Schedulable {
  return objectFor<Schedulable>(ref);
}

export function hasOwnPolicy(s: number): boolean {
  return (schedulables.load(s, SchedWord.POLICY) & Policy.MASK) === Policy.OWN;
}

export function askEligibility(scheduler: Scheduler, schedulable: Schedulable): number {
  const eligibility = scheduler.computeExecutionEligibility(schedulable);
  if (typeof eligibility === 'number' && !Number.isNaN(eligibility)) return eligibility;
  throw typeError(`computeExecutionEligibility() must return a number, not ${show(eligibility)}.`);
}

export function keepEligibility(ref: Ref, eligibility: number): void {
  locked(schedulables, ref.index, () => {
    if (!isCurrent(ref) || schedulables.getFloat(ref.index, SchedWide.ELIGIBILITY) === eligibility) return;
    offerIfWaiting(ref.index);
    schedulables.setFloat(ref.index, SchedWide.ELIGIBILITY, eligibility);
    offerIfWaiting(ref.index); // With its new rank, in case it may now preempt.
    add(board, Board.RERANKS, 1);
  });
}

/** Asks again, if the handler has a user's scheduler and this thread has that. A failure is printed, and stops nothing. */
export function reconsider(s: number): void {
  if (!hasOwnPolicy(s)) return;
  const ref = refTo(schedulables, s);
  const scheduler = schedulers.get(schedulables.load(s, SchedWord.POLICY));
  if (scheduler === undefined || !isHandler(s) || schedulables.load(s, RecordWord.DESTROYED) === 1) return;
  try {
    keepEligibility(ref, askEligibility(scheduler, schedulableAt(ref)));
  } catch (error) {
    if (!isCurrent(ref)) return;
    const what = `computeExecutionEligibility() failed for ${withRecord(ref, handlerTitle)}, which keeps its last answer`;
    process.stderr.write(`${what}:\n${inspect(error)}\n`);
  }
}

let following = false;
onRewind(() => (following = false));

/** Asks again, on this thread's event loop, after changes made by threads that could not. */
export function followChanges(): void {
  if (following) return;
  following = true;
  let seen = load(board, Board.STALE);
  const attempt = (): true | Pending => seen !== load(board, Board.STALE) || PENDING;
  const follow = async (): Promise<void> => {
    await waitFor({ attempt, sets: [news], inTurn: false, background: true }, undefined, 'Following changes');
    seen = load(board, Board.STALE);
    void follow();
    for (let s = schedulables.top(); s > 0; s--) reconsider(s);
  };
  void loadingContext.run(follow);
}

/** After a change to what a scheduler may judge the handler by. */
export function outdate(s: number): void {
  if (!hasOwnPolicy(s)) return;
  if (schedulers.has(schedulables.load(s, SchedWord.POLICY))) return reconsider(s);
  add(board, Board.STALE, 1);
  news.wakeAll();
}
