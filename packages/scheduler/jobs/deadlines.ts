/**
 * Counts missed deadlines. The caller holds the schedulable's lock, so each miss is counted once: by the scheduler
 * worker when the deadline passes, or else by the next thread that checks.
 *
 * A job that ends exactly at its deadline has met it. Only a manual clock can stop at that exact instant. When
 * everything else at that instant has been done, the scheduler worker checks with `inclusive` set, which counts a
 * deadline equal to the current time as passed.
 */
import { TraceType, tracing } from '../../memory/index.ts';
import { type Moment, stampOn, timeOn, toTime } from '../state/clocks.ts';
import {
  JobFlag,
  ParamWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
  ThreadPhase,
} from '../state/layout.ts';
import { resources, schedulables } from '../state/memory.ts';
import { clockOf, deadlineOf, isHandler, releaseWord } from '../state/parameters.ts';
import { arrivalOf, oldestNotMissed, setMissed } from '../state/release-queue.ts';
import { claimMiss, groupClock, groupDeadlines } from './group.ts';
import { isPeriodic, nextRelease, periodOf, skipsLate } from './periodic.ts';
import { releaseFaultHandler } from './release.ts';
import { traceFault } from './tracing.ts';

/** The most items that one call handles, so that a long backlog does not tie up a lock or the scheduler worker. */
export const MAX_BURST = 256;

export function hasFlag(schedulable: SchedulableIndex, flag: JobFlag): boolean {
  return (schedulables.get(schedulable, SchedWord.JOB) & flag) !== 0;
}

export function setFlag(schedulable: SchedulableIndex, flag: JobFlag): void {
  schedulables.set(schedulable, SchedWord.JOB, schedulables.get(schedulable, SchedWord.JOB) | flag);
}

function countMiss(schedulable: SchedulableIndex, count = 1): void {
  schedulables.count(schedulable, SchedWide.MISSES, count);
  if (tracing) traceFault(TraceType.MISS, schedulable, count);
  releaseFaultHandler(schedulable, schedulables.get(schedulable, SchedWord.RELEASE), ParamWord.MISS_HANDLER);
}

function isAhead(schedulable: SchedulableIndex, stamp: number, inclusive: boolean): boolean {
  const now = stampOn(clockOf(schedulable));
  return inclusive ? stamp > now : stamp >= now;
}

/** Counts a miss if the running job has passed its deadline. Returns the deadline if it is still ahead. */
export function checkJobDeadline(schedulable: SchedulableIndex, inclusive = false): bigint | null {
  const deadline = Number(deadlineOf(schedulable));
  if (
    deadline === 0 ||
    schedulables.get(schedulable, SchedWord.RUNNER) === 0 ||
    hasFlag(schedulable, JobFlag.MISSED)
  )
    return null;
  const due = schedulables.getFloat(schedulable, SchedWide.ARRIVAL) + deadline;
  if (isAhead(schedulable, due, inclusive)) return toTime(clockOf(schedulable), due);
  setFlag(schedulable, JobFlag.MISSED);
  countMiss(schedulable);
  return null;
}

function checkPendingDeadlines(
  schedulable: SchedulableIndex,
  inclusive: boolean,
  maxMisses: number,
): bigint | null {
  const deadline = Number(deadlineOf(schedulable));
  for (let entry, count = 0; (entry = oldestNotMissed(schedulable)) !== 0; count++) {
    const due = arrivalOf(entry) + deadline;
    if (count === maxMisses || isAhead(schedulable, due, inclusive)) return toTime(clockOf(schedulable), due);
    setMissed(schedulable, entry);
    countMiss(schedulable);
  }
  return null;
}

function checkPeriodDeadlines(schedulable: SchedulableIndex, inclusive: boolean): bigint | null {
  const [deadline, period] = [deadlineOf(schedulable), periodOf(schedulable)];
  const passed = timeOn(clockOf(schedulable)) - (inclusive ? 0n : 1n);
  const skips = skipsLate(schedulable);
  if (skips && schedulables.get(schedulable, SchedWord.RUNNER) !== 0) return null;
  for (let count = 0; ; count++) {
    const release = nextRelease(
      schedulable,
      schedulables.loadBig(schedulable, SchedWide.MISSES_COUNTED_AT) + 1n,
    );
    if (release === null || (skips && release !== nextRelease(schedulable))) return null;
    if (count === MAX_BURST || release + deadline > passed) return release + deadline;
    const countInBulk = !skips && releaseWord(schedulable, ParamWord.MISS_HANDLER) === 0;
    const more = countInBulk ? (passed - release - deadline) / period : 0n;
    schedulables.storeBig(schedulable, SchedWide.MISSES_COUNTED_AT, release + more * period);
    countMiss(schedulable, 1 + Number(more));
  }
}

/** Counts the misses of all releases, running or pending. Returns the next deadline to check, if it is known. */
export function checkDeadlines(
  schedulable: SchedulableIndex,
  inclusive: boolean,
  maxMisses = MAX_BURST,
): bigint | null {
  if (deadlineOf(schedulable) === 0n) return null;
  const running = checkJobDeadline(schedulable, inclusive);
  if (running !== null) return running;
  if (isHandler(schedulable)) return checkPendingDeadlines(schedulable, inclusive, maxMisses);
  return isPeriodic(schedulable) && schedulables.load(schedulable, SchedWord.PHASE) === ThreadPhase.RUNNING
    ? checkPeriodDeadlines(schedulable, inclusive)
    : null;
}

/**
 * A group misses a deadline if a job of any member runs across that deadline. Counts such a miss. Returns the group's
 * next deadline, or null if this schedulable has no job that needs the check.
 */
export function checkGroupDeadline(schedulable: SchedulableIndex, inclusive: boolean): Moment | null {
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  if (group === 0 || resources.load(group, ParamWord.MISS_HANDLER) === 0) return null;
  if (schedulables.get(schedulable, SchedWord.RUNNER) === 0 || !hasFlag(schedulable, JobFlag.METERED))
    return null;
  const clock = groupClock(group);
  const { last, next } = groupDeadlines(group, inclusive);
  const since = toTime(clock, schedulables.getFloat(schedulable, SchedWide.GROUP_SINCE));
  if (last !== null && since < last && claimMiss(group, last))
    releaseFaultHandler(schedulable, group, ParamWord.MISS_HANDLER);
  return { clock, time: next };
}
