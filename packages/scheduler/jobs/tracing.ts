/** What a trace records of jobs. The caller has tested `tracing`. */
import { nowStamp, REALTIME } from '../../base/index.ts';
import { labelOf, traceEvent, TraceType } from '../../memory/index.ts';
import { RecordWord, SchedWide, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { glimpseName } from '../state/names.ts';
import { clockOf, isHandler } from '../state/parameters.ts';

/** By schedulable: its label, and the stamp at which this thread began its job, or NaN. */
const known = new Map<number, { generation: number; label: number; start: number }>();

function entryOf(s: number): { label: number; start: number } {
  const generation = schedulables.get(s, RecordWord.GENERATION);
  let entry = known.get(s);
  // A handler may be destroyed in the middle of a job, which changes its generation.
  if (entry === undefined || (entry.generation !== generation && Number.isNaN(entry.start))) {
    known.set(s, (entry = { generation, label: labelOf([glimpseName(s)]), start: NaN }));
  }
  return entry;
}

/** A time on another clock has no place on the timeline. */
function releaseOf(s: number): number {
  return clockOf(s) === REALTIME ? schedulables.getFloat(s, SchedWide.ARRIVAL) : NaN;
}

/** The one job of a thread with no release parameters is its whole life, and is left out. */
export function traceJobStart(s: number): void {
  if (!isHandler(s) && schedulables.get(s, SchedWord.RELEASE) === 0) return;
  const entry = entryOf(s);
  entry.start = nowStamp();
  traceEvent(TraceType.JOB, entry.label, -s, entry.start, Infinity, releaseOf(s));
}

export function traceJobEnd(s: number): void {
  const entry = known.get(s);
  if (entry === undefined || Number.isNaN(entry.start)) return;
  traceEvent(TraceType.JOB, entry.label, -s, entry.start, nowStamp(), releaseOf(s));
  entry.start = NaN;
}

export function traceFault(type: TraceType.MISS | TraceType.OVERRUN, s: number, count: number): void {
  const thread = schedulables.get(s, SchedWord.RUNNER) || schedulables.get(s, SchedWord.SERVER);
  const now = nowStamp();
  traceEvent(type, entryOf(s).label, thread, now, now, count);
}
