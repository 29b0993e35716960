/**
 * The releases of a periodic thread. They are never queued: each is computed from the previous release and the period.
 * The caller holds the thread's lock.
 */
import { inPhase, later, resolveTime, stampOn, storable, timeOn } from '../state/clocks.ts';
import {
  LateMode,
  ParamWide,
  ParamWord,
  RecordKind,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { clockOf, isHandler, releaseKindOf, releaseWide, releaseWord } from '../state/parameters.ts';

export function isPeriodic(schedulable: SchedulableIndex): boolean {
  return releaseKindOf(schedulable) === RecordKind.PERIODIC && !isHandler(schedulable);
}

export function skipsLate(schedulable: SchedulableIndex): boolean {
  return (
    (schedulables.get(schedulable, SchedWord.LATE) || releaseWord(schedulable, ParamWord.LATE)) ===
    LateMode.SKIP
  );
}

/**
 * Returns the period. If the period has changed, records when, so that a shorter period creates no releases in the
 * past.
 */
export function periodOf(schedulable: SchedulableIndex): bigint {
  const period = releaseWide(schedulable, ParamWide.PERIOD);
  const old = schedulables.loadBig(schedulable, SchedWide.PERIOD);
  if (period === old) return period;
  const now = timeOn(clockOf(schedulable));
  const dueBefore =
    schedulables.get(schedulable, SchedWord.BEGUN) === 1 && !skipsLate(schedulable)
      ? dueBy(schedulable, now, old)
      : 0;
  schedulables.storeBig(schedulable, SchedWide.PERIOD, period);
  schedulables.storeBig(schedulable, SchedWide.CHANGED_AT, now);
  // The releases that were due belonged to the old period, and are dropped. One new release is due now, unless the new
  // period has not passed yet.
  const dropped = Math.max(dueBefore - dueBy(schedulable, now), 0);
  for (const wide of [SchedWide.WITHDRAWN, SchedWide.DROPPED]) schedulables.count(schedulable, wide, dropped);
  return period;
}

/**
 * Resets every time and stamp to count from now. For a new schedulable, a thread that begins to run, or a change of
 * clock.
 */
export function rebase(schedulable: SchedulableIndex): void {
  for (const wide of [SchedWide.LAST_ARRIVAL, SchedWide.LAST_DUE])
    schedulables.setFloat(schedulable, wide, -Infinity);
  if (isHandler(schedulable)) return schedulables.setFloat(schedulable, SchedWide.STARTED, -Infinity);
  const clock = clockOf(schedulable);
  const now = timeOn(clock);
  for (const wide of [
    SchedWide.RELEASED_AT,
    SchedWide.FLOOR,
    SchedWide.CHANGED_AT,
    SchedWide.THROTTLED_UNTIL,
  ]) {
    schedulables.storeBig(schedulable, wide, now);
  }
  schedulables.storeBig(schedulable, SchedWide.MISSES_COUNTED_AT, -1n);
  schedulables.storeBig(schedulable, SchedWide.PERIOD, releaseWide(schedulable, ParamWide.PERIOD));
  for (const wide of [SchedWide.ARRIVAL, SchedWide.STARTED])
    schedulables.setFloat(schedulable, wide, stampOn(clock));
  schedulables.set(
    schedulable,
    SchedWord.BEGUN,
    schedulables.get(schedulable, SchedWord.RUNNER) === 0 ? 0 : 1,
  );
}

/** The release that follows the current or last release, ignoring any that were dropped. */
export function following(schedulable: SchedulableIndex, period = periodOf(schedulable)): bigint {
  const last = schedulables.loadBig(schedulable, SchedWide.RELEASED_AT);
  if (schedulables.get(schedulable, SchedWord.BEGUN) === 0)
    return later(resolveTime(releaseWide(schedulable, ParamWide.START), last), last);
  return storable(later(last + period, schedulables.loadBig(schedulable, SchedWide.CHANGED_AT)));
}

/** The first release at or after `floor` that has not been started or dropped; null while the thread is descheduled. */
export function nextRelease(
  schedulable: SchedulableIndex,
  floor = 0n,
  period = periodOf(schedulable),
): bigint | null {
  if (schedulables.get(schedulable, SchedWord.DESCHEDULED) === 1) return null;
  return storable(
    inPhase(
      following(schedulable, period),
      period,
      later(floor, schedulables.loadBig(schedulable, SchedWide.FLOOR)),
    ),
  );
}

/** How many releases are due by `time` and have not been started or dropped. */
export function dueBy(schedulable: SchedulableIndex, time: bigint, period = periodOf(schedulable)): number {
  const next = nextRelease(schedulable, 0n, period);
  return next === null || next > time ? 0 : Number((time - next) / period) + 1;
}

/** Drops the releases that are due and have not been started. */
export function dropDue(schedulable: SchedulableIndex): void {
  const now = timeOn(clockOf(schedulable));
  schedulables.count(schedulable, SchedWide.DROPPED, dueBy(schedulable, now - 1n));
  schedulables.storeBig(schedulable, SchedWide.FLOOR, now);
}
