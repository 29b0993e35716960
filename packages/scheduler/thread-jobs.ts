/**
 * Begins and ends the jobs of a thread. A periodic thread has one job for each release. Any other thread has a single
 * job, which is its whole task.
 */
import { IllegalStateError } from '../base/index.ts';
import { newBlocker, selfId } from '../memory/index.ts';
import { manageThisThread, minimizeTimerSlack, ownCpuNs } from '../os/index.ts';
import { throttledUntil } from './jobs/budget.ts';
import { currentJob, running } from './jobs/current-job.ts';
import { setFlag } from './jobs/deadlines.ts';
import { Job } from './jobs/job.ts';
import { dropDue, isPeriodic, nextRelease, rebase, skipsLate } from './jobs/periodic.ts';
import { applyPriority } from './jobs/schedulable-record.ts';
import { stampOn, timeOn, toStamp } from './state/clocks.ts';
import { notifyScheduler } from './state/dirty-set.ts';
import { DirtySet } from './state/global-layout.ts';
import { JobFlag, type SchedulableIndex, SchedWide, SchedWord, ThreadPhase } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { clockOf, isWatched } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';
import { forgetClockWaits, type Plan, waitOnClock } from './timers/clock-wait.ts';

export const PERIOD_BLOCKER = newBlocker('period');
const BUDGET_BLOCKER = newBlocker('budget');

/** Runs on a thread once its task has loaded. Makes the thread schedulable, and waits for its first release. */
export function beginThread(schedulable: SchedulableIndex): void {
  running.self = schedulable;
  manageThisThread();
  ownCpuNs(); // The first reading is slow.
  locked(schedulables, schedulable, () => schedulables.set(schedulable, SchedWord.HOME_THREAD, selfId()));
  applyPriority(schedulable);
  locked(schedulables, schedulable, () => {
    if (isPeriodic(schedulable)) minimizeTimerSlack();
    if (isWatched(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
    rebase(schedulable);
    schedulables.cas(schedulable, SchedWord.PHASE, ThreadPhase.STARTING, ThreadPhase.RUNNING);
  });
  waitOnClock(schedulable, untilRelease(schedulable, true), PERIOD_BLOCKER);
}

export function notPeriodicError(): IllegalStateError {
  return new IllegalStateError(
    'Only a periodic thread has a next period. Give the thread { release: new PeriodicParameters(period) }.',
  );
}

/** Returns a plan that waits for the thread's next release, and then begins that release's job. */
export function untilRelease(schedulable: SchedulableIndex, first = false): Plan {
  return () => {
    if (running.thread !== null) return null; // Another async call has already begun the job.
    const moment = locked(schedulables, schedulable, () => {
      const clock = clockOf(schedulable);
      if (!isPeriodic(schedulable)) {
        if (!first) throw notPeriodicError();
        // The thread had no deadline until now.
        if (isWatched(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
        return beginJob(schedulable, stampOn(clock), false);
      }
      const time = nextRelease(schedulable);
      if (time === null || time > timeOn(clock)) return { clock, time };
      schedulables.storeBig(schedulable, SchedWide.RELEASED_AT, time);
      schedulables.set(schedulable, SchedWord.BEGUN, 1);
      return beginJob(
        schedulable,
        toStamp(clock, time),
        time <= schedulables.loadBig(schedulable, SchedWide.MISSES_COUNTED_AT),
      );
    });
    if (moment === null) running.thread!.start();
    return moment;
  };
}

function beginJob(schedulable: SchedulableIndex, arrival: number, missed: boolean): null {
  running.thread = new Job(schedulable, arrival);
  if (missed) setFlag(schedulable, JobFlag.MISSED);
  return null;
}

let lastMissed = false;

/** Ends this thread's current job, if there is any. Returns whether the most recent job met its deadline. */
export function endJob(failed: boolean): boolean {
  const job = running.thread;
  if (job === null) return !lastMissed;
  running.thread = null;
  forgetClockWaits(job.index);
  job.finish(failed, (schedulable) => {
    if (!isPeriodic(schedulable) || !skipsLate(schedulable)) return;
    // The thread's next deadline was not known while this job ran.
    if (isWatched(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
    dropDue(schedulable);
  });
  lastMissed = job.missed;
  return !lastMissed;
}

/** Runs on a thread whose task has finished. Deschedules the thread, so that no later release is counted. */
export function endThread(schedulable: SchedulableIndex, failed: boolean): void {
  locked(schedulables, schedulable, () => schedulables.set(schedulable, SchedWord.DESCHEDULED, 1));
  endJob(failed);
}

/** Blocks while the current job is over its budget. */
export function throttleIfOverrun(): void {
  const job = currentJob();
  if (job !== null && schedulables.get(job.index, SchedWord.THROTTLED) !== 0) waitForBudget(job.index);
}

function waitForBudget(schedulable: SchedulableIndex): void {
  const plan: Plan = () => {
    const cpu = ownCpuNs();
    return locked(schedulables, schedulable, () => throttledUntil(schedulable, cpu));
  };
  waitOnClock(schedulable, plan, BUDGET_BLOCKER);
}
