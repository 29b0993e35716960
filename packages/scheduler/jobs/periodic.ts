/**
 * The releases of a periodic thread. They are never queued: each follows from the last and the period. The caller holds
 * the thread's lock.
 */
import { inPhase, later, resolveWhen, stampOn, storable, timeOn } from '../state/clocks.ts';
import { Kind, Late, ParamWide, ParamWord, SchedWide, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { clockOf, isHandler, releaseKindOf, releaseWide, releaseWord } from '../state/parameters.ts';

export function isPeriodic(s: number): boolean {
  return releaseKindOf(s) === Kind.PERIODIC && !isHandler(s);
}

export function skipsLate(s: number): boolean {
  return (schedulables.get(s, SchedWord.LATE) || releaseWord(s, ParamWord.LATE)) === Late.SKIP;
}

/** Notes the time of any change, so that a shorter period does not reach back and make releases in the past. */
export function periodOf(s: number): bigint {
  const period = releaseWide(s, ParamWide.PERIOD);
  const old = schedulables.loadBig(s, SchedWide.PERIOD);
  if (period === old) return period;
  const now = timeOn(clockOf(s));
  const kept = schedulables.get(s, SchedWord.BEGUN) === 1 && !skipsLate(s) ? dueBy(s, now, old) : 0;
  schedulables.storeBig(s, SchedWide.PERIOD, period);
  schedulables.storeBig(s, SchedWide.CHANGED_AT, now);
  // They were of the old period. One is released anew, now, unless the new period has yet to pass.
  const dropped = Math.max(kept - dueBy(s, now), 0);
  for (const wide of [SchedWide.WITHDRAWN, SchedWide.DROPPED]) schedulables.count(s, wide, dropped);
  return period;
}

/** Forgets every time and stamp, and counts from now. For a new schedulable, a thread that arrives, or a new clock. */
export function rebase(s: number): void {
  for (const wide of [SchedWide.LAST_ARRIVAL, SchedWide.LAST_DUE]) schedulables.setFloat(s, wide, -Infinity);
  if (isHandler(s)) return schedulables.setFloat(s, SchedWide.STARTED, -Infinity);
  const clock = clockOf(s);
  const now = timeOn(clock);
  for (const wide of [SchedWide.RELEASED_AT, SchedWide.FLOOR, SchedWide.CHANGED_AT, SchedWide.HELD_UNTIL]) {
    schedulables.storeBig(s, wide, now);
  }
  schedulables.storeBig(s, SchedWide.JUDGED_AT, -1n);
  schedulables.storeBig(s, SchedWide.PERIOD, releaseWide(s, ParamWide.PERIOD));
  for (const wide of [SchedWide.ARRIVAL, SchedWide.STARTED]) schedulables.setFloat(s, wide, stampOn(clock));
  schedulables.set(s, SchedWord.BEGUN, schedulables.get(s, SchedWord.RUNNER) === 0 ? 0 : 1);
}

/** The release after the current or last one, had none been dropped. */
export function following(s: number, period = periodOf(s)): bigint {
  const last = schedulables.loadBig(s, SchedWide.RELEASED_AT);
  if (schedulables.get(s, SchedWord.BEGUN) === 0)
    return later(resolveWhen(releaseWide(s, ParamWide.START), last), last);
  return storable(later(last + period, schedulables.loadBig(s, SchedWide.CHANGED_AT)));
}

/** The first release, from `floor` on, that has not been begun or dropped; null while it is descheduled. */
export function nextRelease(s: number, floor = 0n, period = periodOf(s)): bigint | null {
  if (schedulables.get(s, SchedWord.DESCHEDULED) === 1) return null;
  return storable(
    inPhase(following(s, period), period, later(floor, schedulables.loadBig(s, SchedWide.FLOOR))),
  );
}

/** How many releases are due by `time` and have not been begun or dropped. */
export function dueBy(s: number, time: bigint, period = periodOf(s)): number {
  const next = nextRelease(s, 0n, period);
  return next === null || next > time ? 0 : Number((time - next) / period) + 1;
}

/** Drops the releases that have come and not been begun. */
export function dropDue(s: number): void {
  const now = timeOn(clockOf(s));
  schedulables.count(s, SchedWide.DROPPED, dueBy(s, now - 1n));
  schedulables.storeBig(s, SchedWide.FLOOR, now);
}
