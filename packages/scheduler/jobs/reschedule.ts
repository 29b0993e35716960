/**
 * Making a change of parameters felt at once. Parameters are read afresh at every use, so a thread that dies before it
 * has nudged only delays the effect until the next release.
 */
import { add, rouse } from '../../memory/index.ts';
import { tellScheduler } from '../state/dirty-set.ts';
import { engage } from '../state/ensure-started.ts';
import { Board, MarkSet } from '../state/global-layout.ts';
import { Kind, ParamWord, SchedWord, Stage } from '../state/layout.ts';
import { hasEnded } from '../state/lifetime.ts';
import { board, schedulables, settings } from '../state/memory.ts';
import { hasBudget, isHandler, isWatched, kindOf } from '../state/parameters.ts';
import { afterwards, locked } from '../state/record-lock.ts';
import { pendingCount } from '../state/release-queue.ts';
import { isSelfSufficient } from './events.ts';
import { enlist, isEnlisted, offerIfWaiting, tellWitness } from './offer.ts';
import { isPeriodic, periodOf } from './periodic.ts';
import { applyPriority } from './schedulable-record.ts';

export function needsScheduler(s: number): boolean {
  return isHandler(s) ? !isSelfSufficient(s) : isWatched(s) || hasBudget(s);
}

/** Whether it has a job running or to come. */
export function isUnderway(s: number): boolean {
  if (isHandler(s)) return pendingCount(s) > 0 || schedulables.get(s, SchedWord.RUNNER) !== 0;
  return schedulables.load(s, SchedWord.STAGE) !== Stage.NEW && !hasEnded(s);
}

/** The caller holds no lock. */
export function nudge(s: number): void {
  const { kind, needs } = locked(schedulables, s, () => {
    const [server, underway] = [schedulables.get(s, SchedWord.SERVER), isUnderway(s)];
    if (underway) tellScheduler(MarkSet.SCHEDULABLES, s);
    if (underway && isPeriodic(s)) periodOf(s);
    if (isHandler(s) && isEnlisted(s)) enlist(s);
    offerIfWaiting(s);
    tellWitness(schedulables, s);
    schedulables.add(s, SchedWord.NUDGES, 1);
    add(board, Board.RERANKS, 1);
    const runner = schedulables.get(s, SchedWord.RUNNER);
    afterwards(() => rouse(server || runner));
    return { kind: kindOf(s), needs: underway && needsScheduler(s) };
  });
  if (kind === Kind.THREAD || kind === Kind.PLAIN_THREAD || kind === Kind.BOUND) applyPriority(s);
  if (needs) engage();
}

/** Notes that `s` uses `parameters`, which spares a search of the whole table while only one schedulable ever has. */
export function noteBinding(parameters: number, s: number): void {
  if (settings.cas(parameters, ParamWord.SOLE, 0, s) || settings.load(parameters, ParamWord.SOLE) === s)
    return;
  settings.store(parameters, ParamWord.SOLE, -1);
}

/** The schedulables that use `parameters` at present. */
export function boundTo(parameters: number): number[] {
  const sole = settings.load(parameters, ParamWord.SOLE);
  const bound: number[] = [];
  for (let s = Math.max(sole, 1), last = sole < 0 ? schedulables.top() : sole; s <= last; s++) {
    const uses =
      schedulables.load(s, SchedWord.RELEASE) === parameters ||
      schedulables.load(s, SchedWord.SCHEDULING) === parameters ||
      schedulables.load(s, SchedWord.GROUP) === parameters;
    if (uses) bound.push(s);
  }
  return bound;
}
