import type { Distribution } from '../../memory/index.ts';
import { timeOn } from '../state/clocks.ts';
import { type SchedulableIndex, SchedWide, SchedWord, ThreadPhase } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { clockOf } from '../state/parameters.ts';
import { pendingCount } from '../state/release-queue.ts';
import { checkDeadlines } from './deadlines.ts';
import { Measure, summarize } from './histogram.ts';
import { dueBy, isPeriodic, skipsLate } from './periodic.ts';
import { isUnderway } from './reschedule.ts';

/**
 * What `getStats()` returns. A job is one run of a handler, one period of a periodic thread, or the whole task of a
 * thread that is not periodic.
 */
export interface SchedulableStats {
  /** Jobs released, whether or not they have run yet. */
  releases: number;
  /** Jobs that have ended, including those that failed. */
  completed: number;
  /** Jobs that threw, or whose lane died. */
  failures: number;
  /** Fires and periods that a policy or a shutdown dropped. */
  dropped: number;
  /** Deadlines missed. */
  misses: number;
  /** Jobs that exceeded their cost, or exhausted their group's budget. */
  overruns: number;
  /** The time from a release to the start of its job. A timer's release counts from when the timer was due. */
  lateness: Distribution;
  /** The time from a release to the end of its job. */
  responseTime: Distribution;
  /** The CPU time of a job. Every job is measured if a cost is set, and otherwise only a sample of jobs. */
  cost: Distribution;
}

/** The caller holds the lock. */
export function statsOf(schedulable: SchedulableIndex): SchedulableStats {
  const underway = isUnderway(schedulable);
  if (underway) checkDeadlines(schedulable, false, Infinity);
  const periodic =
    underway &&
    isPeriodic(schedulable) &&
    schedulables.load(schedulable, SchedWord.PHASE) === ThreadPhase.RUNNING;
  const duePeriods =
    periodic && !skipsLate(schedulable) ? dueBy(schedulable, timeOn(clockOf(schedulable))) : 0;
  const running = schedulables.get(schedulable, SchedWord.RUNNER) === 0 ? 0 : 1;
  const count = (wide: SchedWide): number => schedulables.getFloat(schedulable, wide);
  return {
    releases:
      count(SchedWide.COMPLETED) +
      count(SchedWide.WITHDRAWN) +
      running +
      pendingCount(schedulable) +
      duePeriods,
    completed: count(SchedWide.COMPLETED),
    failures: count(SchedWide.FAILURES),
    dropped: count(SchedWide.DROPPED),
    misses: count(SchedWide.MISSES),
    overruns: count(SchedWide.OVERRUNS),
    lateness: summarize(schedulable, Measure.LATENESS),
    responseTime: summarize(schedulable, Measure.RESPONSE),
    cost: summarize(schedulable, Measure.CPU),
  };
}
