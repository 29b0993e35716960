/** What a schedulable's parameters say at present. The caller holds its lock, which keeps them from being freed. */
import { REALTIME } from '../../base/index.ts';
import { isManual, SEVERAL_CLOCKS } from './clocks.ts';
import { Kind, ParamWide, ParamWord, RecordWord, SchedWord } from './layout.ts';
import { schedulables, settings } from './memory.ts';

export function kindOf(s: number): Kind {
  return schedulables.get(s, RecordWord.KIND);
}

export function isHandler(s: number): boolean {
  const kind = kindOf(s);
  return kind !== Kind.FREE && kind <= Kind.LOCAL;
}

export function priorityOf(s: number): number {
  const shared = schedulables.get(s, SchedWord.SCHEDULING);
  return shared === 0 ? schedulables.get(s, SchedWord.PRIORITY) : settings.load(shared, ParamWord.PRIORITY);
}

export function releaseKindOf(s: number): Kind {
  const release = schedulables.get(s, SchedWord.RELEASE);
  return release === 0 ? Kind.FREE : settings.get(release, RecordWord.KIND);
}

/** A word of its release parameters; 0 if it has none. */
export function releaseWord(s: number, word: ParamWord): number {
  const release = schedulables.get(s, SchedWord.RELEASE);
  return release === 0 ? 0 : settings.load(release, word);
}

export function releaseWide(s: number, wide: ParamWide): bigint {
  const release = schedulables.get(s, SchedWord.RELEASE);
  return release === 0 ? 0n : settings.loadBig(release, wide);
}

/** The clock of its stamps. */
export function clockOf(s: number): number {
  return releaseWord(s, ParamWord.CLOCK) || REALTIME;
}

/** 0 if it has none. */
export function deadlineOf(s: number): bigint {
  return releaseWide(s, ParamWide.DEADLINE) || releaseWide(s, ParamWide.PERIOD);
}

/** Whether it has release parameters or a group. */
export function isGoverned(s: number): boolean {
  return schedulables.get(s, SchedWord.RELEASE) !== 0 || schedulables.get(s, SchedWord.GROUP) !== 0;
}

export function hasBudget(s: number): boolean {
  if (schedulables.get(s, SchedWord.GROUP) !== 0) return true;
  return schedulables.get(s, SchedWord.RELEASE) !== 0 && releaseWide(s, ParamWide.COST) > 0n;
}

export function isSimulated(s: number): boolean {
  return schedulables.get(s, SchedWord.SIMULATION) !== 0 || isManual(clockOf(s));
}

/** Has a manual clock wait for it, until it has no more to do. */
export function involve(s: number, clock: number): void {
  const other = schedulables.get(s, SchedWord.SIMULATION);
  schedulables.set(s, SchedWord.SIMULATION, other === 0 || other === clock ? clock : SEVERAL_CLOCKS);
}

/** Whether the scheduler worker must hear of its releases. */
export function isWatched(s: number): boolean {
  return isSimulated(s) || releaseWord(s, ParamWord.MISS_HANDLER) !== 0;
}
