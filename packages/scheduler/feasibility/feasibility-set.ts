/** Feasibility sets, and changes that are made only if they stay feasible. */
import { onExplorerReset } from '../../base/index.ts';
import { schedulableAt } from '../eligibility.ts';
import { type Handle, refOf } from '../handle.ts';
import { boundTo } from '../jobs/reschedule.ts';
import { announce } from '../parameters.ts';
import type { Schedulable } from '../schedulable.ts';
import { ParamWide, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { hasEnded, isCurrent, isOrphan, refTo, type SchedulableRef } from '../state/lifetime.ts';
import { resources, schedulables } from '../state/memory.ts';
import { isHandler } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { type Change, exclusively, proposedValue, withProposed } from './proposal.ts';

function exists(schedulable: SchedulableIndex): boolean {
  return (
    schedulables.load(schedulable, RecordWord.KIND) !== 0 &&
    schedulables.load(schedulable, RecordWord.DESTROYED) === 0
  );
}

function isPresent(schedulable: SchedulableIndex): boolean {
  return exists(schedulable) && (isHandler(schedulable) ? !isOrphan(schedulable) : !hasEnded(schedulable));
}

/** The objects of the members that this thread has added, so that a verdict does not depend on garbage collection. */
const kept = new Map<SchedulableIndex, Schedulable>();
onExplorerReset(() => kept.clear());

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
export function membersOf(policy: number | null, endedToo = false): SchedulableRef[] {
  for (const schedulable of kept.keys())
    if (!isPresent(schedulable) || schedulables.load(schedulable, SchedWord.FEASIBLE) === 0)
      kept.delete(schedulable);
  const members: SchedulableRef[] = [];
  for (let schedulable = 1 as SchedulableIndex; schedulable <= schedulables.top(); schedulable++) {
    const ref = refTo(schedulables, schedulable);
    const word = (which: SchedWord): number =>
      proposedValue<number>(ref, which) ?? schedulables.load(schedulable, which);
    if (word(SchedWord.FEASIBLE) === 0 || (policy !== null && word(SchedWord.POLICY) !== policy)) continue;
    if (endedToo ? exists(schedulable) : isPresent(schedulable)) members.push(ref);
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
    const rises = value > resources.loadBig(parameters, wide);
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
      .map((schedulable) => schedulableAt(refTo(schedulables, schedulable)));
    const changes: Change[] = [
      ...[...values].map(([wide, value]): Change => [ref, wide, value]),
      ...bound.map((each): Change => [refOf(each), SchedWord.FEASIBLE, 1]),
    ];
    const schedulers = [...new Set(bound.map((each) => each.getScheduler()))];
    if (!withProposed(changes, () => schedulers.every((scheduler) => scheduler.isFeasible()))) return false;
    for (const [wide, value] of easiestFirst(ref.index, values)) resources.storeBig(ref.index, wide, value);
    bound.forEach(enrol);
    announce(parameters);
    return true;
  });
}
