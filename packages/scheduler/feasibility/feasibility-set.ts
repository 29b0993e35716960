/** Feasibility sets, and changes that are made only if they stay feasible. */
import { onRewind } from '../../base/index.ts';
import { schedulableAt } from '../eligibility.ts';
import { type Handle, refOf } from '../handle.ts';
import { boundTo } from '../jobs/reschedule.ts';
import { announce } from '../parameters.ts';
import type { Schedulable } from '../schedulable.ts';
import { ParamWide, RecordWord, SchedWord } from '../state/layout.ts';
import { hasEnded, isCurrent, isOrphan, type Ref, refTo } from '../state/lifetime.ts';
import { schedulables, settings } from '../state/memory.ts';
import { isHandler } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { type Change, exclusively, supposed, supposing } from './proposal.ts';

function exists(s: number): boolean {
  return schedulables.load(s, RecordWord.KIND) !== 0 && schedulables.load(s, RecordWord.DESTROYED) === 0;
}

function isPresent(s: number): boolean {
  return exists(s) && (isHandler(s) ? !isOrphan(s) : !hasEnded(s));
}

/** The objects of the members that this thread has added, so that a verdict does not depend on garbage collection. */
const kept = new Map<number, Schedulable>();
onRewind(() => kept.clear());

export function enrol(schedulable: Schedulable): void {
  const ref = refOf(schedulable);
  locked(
    schedulables,
    ref.index,
    () => isCurrent(ref) && schedulables.store(ref.index, SchedWord.FEASIBLE, 1),
  );
  kept.set(ref.index, schedulable);
}

/** Of one scheduler's set, or with null of all. */
export function membersOf(policy: number | null, endedToo = false): Ref[] {
  for (const s of kept.keys())
    if (!isPresent(s) || schedulables.load(s, SchedWord.FEASIBLE) === 0) kept.delete(s);
  const members: Ref[] = [];
  for (let s = 1; s <= schedulables.top(); s++) {
    const ref = refTo(schedulables, s);
    const word = (which: SchedWord): number => supposed<number>(ref, which) ?? schedulables.load(s, which);
    if (word(SchedWord.FEASIBLE) === 0 || (policy !== null && word(SchedWord.POLICY) !== policy)) continue;
    if (endedToo ? exists(s) : isPresent(s)) members.push(ref);
  }
  return members;
}

/**
 * What eases the load comes before the deadline, and what adds to it after. So any mix of old and new values, which a running
 * thread may read or a dying one leave, asks no more than the old ones or no more than the new.
 */
function easiestFirst(parameters: number, values: ReadonlyMap<ParamWide, bigint>): [ParamWide, bigint][] {
  const turnOf = ([wide, value]: [ParamWide, bigint]): number => {
    if (wide === ParamWide.DEADLINE) return 0;
    const rises = value > settings.loadBig(parameters, wide);
    return rises === (wide === ParamWide.PERIOD) ? -1 : 1;
  };
  return [...values].sort((a, b) => turnOf(a) - turnOf(b));
}

/** Tries the values on every schedulable that is bound to the parameters, as members of their schedulers' sets. */
export function changeIfFeasible(parameters: Handle, values: ReadonlyMap<ParamWide, bigint>): boolean {
  const ref = refOf(parameters);
  return exclusively(() => {
    const bound = boundTo(ref.index)
      .filter(isPresent)
      .map((s) => schedulableAt(refTo(schedulables, s)));
    const changes: Change[] = [
      ...[...values].map(([wide, value]): Change => [ref, wide, value]),
      ...bound.map((each): Change => [refOf(each), SchedWord.FEASIBLE, 1]),
    ];
    const schedulers = [...new Set(bound.map((each) => each.getScheduler()))];
    if (!supposing(changes, () => schedulers.every((scheduler) => scheduler.isFeasible()))) return false;
    for (const [wide, value] of easiestFirst(ref.index, values)) settings.storeBig(ref.index, wide, value);
    bound.forEach(enrol);
    announce(parameters);
    return true;
  });
}
