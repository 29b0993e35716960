/** Writes the trace events of jobs. The caller has checked that `tracing` is on. */
import { nowStamp, REALTIME } from '../../base/index.ts';
import { labelOf, traceEvent, TraceType } from '../../memory/index.ts';
import { RecordWord, type SchedulableIndex, SchedWide, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { readNameUnlocked } from '../state/names.ts';
import { clockOf, isHandler } from '../state/parameters.ts';

/** For each schedulable: its trace label, and the stamp at which this thread started its job, or NaN. */
const entries = new Map<number, { generation: number; label: number; start: number }>();

function entryOf(schedulable: SchedulableIndex): { label: number; start: number } {
  const generation = schedulables.get(schedulable, RecordWord.GENERATION);
  let entry = entries.get(schedulable);
  // A handler may be destroyed in the middle of a job, which changes its generation.
  if (entry === undefined || (entry.generation !== generation && Number.isNaN(entry.start))) {
    entries.set(
      schedulable,
      (entry = { generation, label: labelOf([readNameUnlocked(schedulable)]), start: NaN }),
    );
  }
  return entry;
}

/**
 * The stamp of the job's release; NaN if it is not on the real-time clock, since the trace's timeline cannot show it.
 */
function releaseOf(schedulable: SchedulableIndex): number {
  return clockOf(schedulable) === REALTIME ? schedulables.getFloat(schedulable, SchedWide.ARRIVAL) : NaN;
}

/** A thread with no release parameters has one job, which lasts its whole life. That job is not traced. */
export function traceJobStart(schedulable: SchedulableIndex): void {
  if (!isHandler(schedulable) && schedulables.get(schedulable, SchedWord.RELEASE) === 0) return;
  const entry = entryOf(schedulable);
  entry.start = nowStamp();
  traceEvent(TraceType.JOB, entry.label, -schedulable, entry.start, Infinity, releaseOf(schedulable));
}

export function traceJobEnd(schedulable: SchedulableIndex): void {
  const entry = entries.get(schedulable);
  if (entry === undefined || Number.isNaN(entry.start)) return;
  traceEvent(TraceType.JOB, entry.label, -schedulable, entry.start, nowStamp(), releaseOf(schedulable));
  entry.start = NaN;
}

export function traceFault(
  type: TraceType.MISS | TraceType.OVERRUN,
  schedulable: SchedulableIndex,
  count: number,
): void {
  const thread =
    schedulables.get(schedulable, SchedWord.RUNNER) || schedulables.get(schedulable, SchedWord.HOME_THREAD);
  const now = nowStamp();
  traceEvent(type, entryOf(schedulable).label, thread, now, now, count);
}
