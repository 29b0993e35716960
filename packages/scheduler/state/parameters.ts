/** What a schedulable's parameters say at present. The caller holds its lock, which keeps them from being freed. */
import { REALTIME } from '../../base/index.ts';
import { isManual, SEVERAL_CLOCKS } from './clocks.ts';
import { ParamWide, ParamWord, RecordKind, RecordWord, type SchedulableIndex, SchedWord } from './layout.ts';
import { resources, schedulables } from './memory.ts';

export function kindOf(schedulable: SchedulableIndex): RecordKind {
  return schedulables.get(schedulable, RecordWord.KIND);
}

export function isHandler(schedulable: SchedulableIndex): boolean {
  const kind = kindOf(schedulable);
  return kind !== RecordKind.FREE && kind <= RecordKind.LOCAL;
}

export function priorityOf(schedulable: SchedulableIndex): number {
  const shared = schedulables.get(schedulable, SchedWord.SCHEDULING);
  return shared === 0
    ? schedulables.get(schedulable, SchedWord.PRIORITY)
    : resources.load(shared, ParamWord.PRIORITY);
}

export function releaseKindOf(schedulable: SchedulableIndex): RecordKind {
  const release = schedulables.get(schedulable, SchedWord.RELEASE);
  return release === 0 ? RecordKind.FREE : resources.get(release, RecordWord.KIND);
}

/** A word of its release parameters; 0 if it has none. */
export function releaseWord(schedulable: SchedulableIndex, word: ParamWord): number {
  const release = schedulables.get(schedulable, SchedWord.RELEASE);
  return release === 0 ? 0 : resources.load(release, word);
}

export function releaseWide(schedulable: SchedulableIndex, wide: ParamWide): bigint {
  const release = schedulables.get(schedulable, SchedWord.RELEASE);
  return release === 0 ? 0n : resources.loadBig(release, wide);
}

/** The clock of its stamps. */
export function clockOf(schedulable: SchedulableIndex): number {
  return releaseWord(schedulable, ParamWord.CLOCK) || REALTIME;
}

/** 0 if it has none. */
export function deadlineOf(schedulable: SchedulableIndex): bigint {
  return releaseWide(schedulable, ParamWide.DEADLINE) || releaseWide(schedulable, ParamWide.PERIOD);
}

/** Whether it has release parameters or a group. */
export function hasReleaseOrGroup(schedulable: SchedulableIndex): boolean {
  return (
    schedulables.get(schedulable, SchedWord.RELEASE) !== 0 ||
    schedulables.get(schedulable, SchedWord.GROUP) !== 0
  );
}

export function hasBudget(schedulable: SchedulableIndex): boolean {
  if (schedulables.get(schedulable, SchedWord.GROUP) !== 0) return true;
  return (
    schedulables.get(schedulable, SchedWord.RELEASE) !== 0 && releaseWide(schedulable, ParamWide.COST) > 0n
  );
}

export function isSimulated(schedulable: SchedulableIndex): boolean {
  return schedulables.get(schedulable, SchedWord.SIMULATION) !== 0 || isManual(clockOf(schedulable));
}

/** Has a manual clock wait for it, until it has no more to do. */
export function joinSimulation(schedulable: SchedulableIndex, clock: number): void {
  const other = schedulables.get(schedulable, SchedWord.SIMULATION);
  schedulables.set(
    schedulable,
    SchedWord.SIMULATION,
    other === 0 || other === clock ? clock : SEVERAL_CLOCKS,
  );
}

/** Whether the scheduler worker must hear of its releases. */
export function isWatched(schedulable: SchedulableIndex): boolean {
  return isSimulated(schedulable) || releaseWord(schedulable, ParamWord.MISS_HANDLER) !== 0;
}
