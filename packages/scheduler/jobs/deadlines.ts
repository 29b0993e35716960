/**
 * Counting missed deadlines. The caller holds the schedulable's lock, so each is counted once, by the scheduler worker
 * as it passes or else by whoever looks next.
 *
 * A job that ends at its deadline has met it. Only a manual clock can rest on that instant: when all else there has been
 * done, the scheduler worker judges it `inclusive`.
 */
import { TraceType, tracing } from '../../memory/index.ts';
import { type Moment, stampOn, timeOn, toTime } from '../state/clocks.ts';
import { JobFlag, ParamWord, SchedWide, SchedWord, Stage } from '../state/layout.ts';
import { schedulables, settings } from '../state/memory.ts';
import { clockOf, deadlineOf, isHandler, releaseWord } from '../state/parameters.ts';
import { arrivalOf, oldestUnjudged, setJudged } from '../state/release-queue.ts';
import { claimMiss, groupClock, groupDeadlines } from './group.ts';
import { isPeriodic, nextRelease, periodOf, skipsLate } from './periodic.ts';
import { raise } from './release.ts';
import { traceFault } from './tracing.ts';

/** The most that one call does, so that a long backlog does not keep the lock or the scheduler worker. */
export const BURST = 256;

export function hasFlag(s: number, flag: JobFlag): boolean {
  return (schedulables.get(s, SchedWord.JOB) & flag) !== 0;
}

export function setFlag(s: number, flag: JobFlag): void {
  schedulables.set(s, SchedWord.JOB, schedulables.get(s, SchedWord.JOB) | flag);
}

function miss(s: number, count = 1): void {
  schedulables.count(s, SchedWide.MISSES, count);
  if (tracing) traceFault(TraceType.MISS, s, count);
  raise(s, schedulables.get(s, SchedWord.RELEASE), ParamWord.MISS_HANDLER);
}

function isAhead(s: number, stamp: number, inclusive: boolean): boolean {
  const now = stampOn(clockOf(s));
  return inclusive ? stamp > now : stamp >= now;
}

/** Judges the running job. Returns its deadline if that is still ahead. */
export function judgeJob(s: number, inclusive = false): bigint | null {
  const deadline = Number(deadlineOf(s));
  if (deadline === 0 || schedulables.get(s, SchedWord.RUNNER) === 0 || hasFlag(s, JobFlag.MISSED))
    return null;
  const due = schedulables.getFloat(s, SchedWide.ARRIVAL) + deadline;
  if (isAhead(s, due, inclusive)) return toTime(clockOf(s), due);
  setFlag(s, JobFlag.MISSED);
  miss(s);
  return null;
}

function judgeQueue(s: number, inclusive: boolean, most: number): bigint | null {
  const deadline = Number(deadlineOf(s));
  for (let entry, count = 0; (entry = oldestUnjudged(s)) !== 0; count++) {
    const due = arrivalOf(entry) + deadline;
    if (count === most || isAhead(s, due, inclusive)) return toTime(clockOf(s), due);
    setJudged(s, entry);
    miss(s);
  }
  return null;
}

function judgePeriods(s: number, inclusive: boolean): bigint | null {
  const [deadline, period] = [deadlineOf(s), periodOf(s)];
  const passed = timeOn(clockOf(s)) - (inclusive ? 0n : 1n);
  const skips = skipsLate(s);
  if (skips && schedulables.get(s, SchedWord.RUNNER) !== 0) return null;
  for (let count = 0; ; count++) {
    const release = nextRelease(s, schedulables.loadBig(s, SchedWide.JUDGED_AT) + 1n);
    if (release === null || (skips && release !== nextRelease(s))) return null;
    if (count === BURST || release + deadline > passed) return release + deadline;
    const unheard = !skips && releaseWord(s, ParamWord.MISS_HANDLER) === 0;
    const more = unheard ? (passed - release - deadline) / period : 0n;
    schedulables.storeBig(s, SchedWide.JUDGED_AT, release + more * period);
    miss(s, 1 + Number(more));
  }
}

/** Judges every release, running or not. Returns when there will next be one to judge, if that is known. */
export function judge(s: number, inclusive: boolean, most = BURST): bigint | null {
  if (deadlineOf(s) === 0n) return null;
  const running = judgeJob(s, inclusive);
  if (running !== null) return running;
  if (isHandler(s)) return judgeQueue(s, inclusive, most);
  return isPeriodic(s) && schedulables.load(s, SchedWord.STAGE) === Stage.RUNNING
    ? judgePeriods(s, inclusive)
    : null;
}

/** A group misses a deadline if a job of any member runs across it. Returns its next, if this job may. */
export function judgeGroup(s: number, inclusive: boolean): Moment | null {
  const group = schedulables.get(s, SchedWord.GROUP);
  if (group === 0 || settings.load(group, ParamWord.MISS_HANDLER) === 0) return null;
  if (schedulables.get(s, SchedWord.RUNNER) === 0 || !hasFlag(s, JobFlag.METERED)) return null;
  const clock = groupClock(group);
  const { last, next } = groupDeadlines(group, inclusive);
  const since = toTime(clock, schedulables.getFloat(s, SchedWide.GROUP_SINCE));
  if (last !== null && since < last && claimMiss(group, last)) raise(s, group, ParamWord.MISS_HANDLER);
  return { clock, time: next };
}
