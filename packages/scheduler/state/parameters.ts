/**
 * Reads the current values of a schedulable's parameters. The caller holds the schedulable's lock, which keeps the
 * parameter records from being freed.
 */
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

/** A word of the schedulable's release parameters; 0 if it has none. */
export function releaseWord(schedulable: SchedulableIndex, word: ParamWord): number {
  const release = schedulables.get(schedulable, SchedWord.RELEASE);
  return release === 0 ? 0 : resources.load(release, word);
}

export function releaseWide(schedulable: SchedulableIndex, wide: ParamWide): bigint {
  const release = schedulables.get(schedulable, SchedWord.RELEASE);
  return release === 0 ? 0n : resources.loadBig(release, wide);
}

/** The clock on which the schedulable's stamps are measured. */
export function clockOf(schedulable: SchedulableIndex): number {
  return releaseWord(schedulable, ParamWord.CLOCK) || REALTIME;
}

/** The relative deadline in nanoseconds; 0 if the schedulable has none. */
export function deadlineOf(schedulable: SchedulableIndex): bigint {
  return releaseWide(schedulable, ParamWide.DEADLINE) || releaseWide(schedulable, ParamWide.PERIOD);
}

/** Whether the schedulable has release parameters or a group. */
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

/** Makes a manual clock wait for the schedulable, until the schedulable has no more jobs. */
export function joinSimulation(schedulable: SchedulableIndex, clock: number): void {
  const other = schedulables.get(schedulable, SchedWord.SIMULATION);
  schedulables.set(
    schedulable,
    SchedWord.SIMULATION,
    other === 0 || other === clock ? clock : SEVERAL_CLOCKS,
  );
}

/** Whether the scheduler worker must be notified of the schedulable's releases. */
export function isWatched(schedulable: SchedulableIndex): boolean {
  return isSimulated(schedulable) || releaseWord(schedulable, ParamWord.MISS_HANDLER) !== 0;
}
