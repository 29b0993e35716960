/** Feasibility sets, and changes that are made only if they stay feasible. */
import { onExplorerReset } from '../../base/index.ts';
import { schedulableAt } from '../eligibility.ts';
import { type Handle, refOf } from '../handle.ts';
import { boundTo } from '../jobs/reschedule.ts';
import { propagateChange } from '../parameters.ts';
import type { Schedulable } from '../schedulable.ts';
import { ParamWide, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { hasEnded, isCurrent, isOrphan, refTo, type SchedulableRef } from '../state/lifetime.ts';
import { resources, schedulables } from '../state/memory.ts';
import { isHandler } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { type Change, proposedValue, withFeasibilityLock, withProposed } from './proposal.ts';

function exists(schedulable: SchedulableIndex): boolean {
  return (
    schedulables.load(schedulable, RecordWord.KIND) !== 0 &&
    schedulables.load(schedulable, RecordWord.DESTROYED) === 0
  );
}

function isPresent(schedulable: SchedulableIndex): boolean {
  return exists(schedulable) && (isHandler(schedulable) ? !isOrphan(schedulable) : !hasEnded(schedulable));
}

/**
 * Holds the handles of the members that this thread has added, so that a verdict does not depend on garbage collection.
 */
const retainedMembers = new Map<SchedulableIndex, Schedulable>();
onExplorerReset(() => retainedMembers.clear());

export function addToSet(schedulable: Schedulable): void {
  const ref = refOf(schedulable);
  locked(
    schedulables,
    ref.index,
    () => isCurrent(ref) && schedulables.store(ref.index, SchedWord.FEASIBLE, 1),
  );
  retainedMembers.set(ref.index, schedulable);
}

/** Returns the members of one scheduler's set, or of every set if `policy` is null. */
export function membersOf(policy: number | null, includeEnded = false): SchedulableRef[] {
  for (const schedulable of retainedMembers.keys())
    if (!isPresent(schedulable) || schedulables.load(schedulable, SchedWord.FEASIBLE) === 0)
      retainedMembers.delete(schedulable);
  const members: SchedulableRef[] = [];
  for (let schedulable = 1 as SchedulableIndex; schedulable <= schedulables.top(); schedulable++) {
    const ref = refTo(schedulables, schedulable);
    const word = (which: SchedWord): number =>
      proposedValue<number>(ref, which) ?? schedulables.load(schedulable, which);
    if (word(SchedWord.FEASIBLE) === 0 || (policy !== null && word(SchedWord.POLICY) !== policy)) continue;
    if (includeEnded ? exists(schedulable) : isPresent(schedulable)) members.push(ref);
  }
  return members;
}

/**
 * Orders the writes: first the values that reduce the load, then the deadline, then the values that increase the load.
 * A running thread may read a mix of old and new values, and a dying thread may leave such a mix. With this order,
 * every mix demands no more than the old values or no more than the new values.
 */
function inSafeWriteOrder(parameters: number, values: ReadonlyMap<ParamWide, bigint>): [ParamWide, bigint][] {
  const orderOf = ([wide, value]: [ParamWide, bigint]): number => {
    if (wide === ParamWide.DEADLINE) return 0;
    const rises = value > resources.loadBig(parameters, wide);
    return rises === (wide === ParamWide.PERIOD) ? -1 : 1;
  };
  return [...values].sort((a, b) => orderOf(a) - orderOf(b));
}

/**
 * Writes `values` only if every schedulable that is bound to the parameters stays feasible as a member of its
 * scheduler's set. Those schedulables then join their sets.
 */
export function changeIfFeasible(parameters: Handle, values: ReadonlyMap<ParamWide, bigint>): boolean {
  const ref = refOf(parameters);
  return withFeasibilityLock(() => {
    const bound = boundTo(ref.index)
      .filter(isPresent)
      .map((schedulable) => schedulableAt(refTo(schedulables, schedulable)));
    const changes: Change[] = [
      ...[...values].map(([wide, value]): Change => [ref, wide, value]),
      ...bound.map((each): Change => [refOf(each), SchedWord.FEASIBLE, 1]),
    ];
    const schedulers = [...new Set(bound.map((each) => each.getScheduler()))];
    if (!withProposed(changes, () => schedulers.every((scheduler) => scheduler.isFeasible()))) return false;
    for (const [wide, value] of inSafeWriteOrder(ref.index, values))
      resources.storeBig(ref.index, wide, value);
    bound.forEach(addToSet);
    propagateChange(parameters);
    return true;
  });
}
