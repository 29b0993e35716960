/** A thread as a schedulable. One that is not periodic has one job: its task. */
import { IllegalStateError } from '../base/index.ts';
import { selfId, subject } from '../memory/index.ts';
import { manageThisThread, ownCpuNs, sharpenTimers } from '../os/index.ts';
import { holdOf } from './jobs/budget.ts';
import { currentJob, running } from './jobs/current-job.ts';
import { setFlag } from './jobs/deadlines.ts';
import { Job } from './jobs/job.ts';
import { dropDue, isPeriodic, nextRelease, rebase, skipsLate } from './jobs/periodic.ts';
import { applyPriority } from './jobs/schedulable-record.ts';
import { stampOn, timeOn, toStamp } from './state/clocks.ts';
import { tellScheduler } from './state/dirty-set.ts';
import { MarkSet } from './state/global-layout.ts';
import { JobFlag, SchedWide, SchedWord, Stage } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { clockOf, isWatched } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';
import { forgetNaps, napBy, type Plan } from './timers/clock-wait.ts';

export const PERIOD = subject('period');
const BUDGET = subject('budget');

/** On a thread whose task has been loaded: makes it schedulable, and waits for its first release. */
export function arrive(s: number): void {
  running.self = s;
  manageThisThread();
  ownCpuNs(); // The first reading is slow.
  locked(schedulables, s, () => schedulables.set(s, SchedWord.SERVER, selfId()));
  applyPriority(s);
  locked(schedulables, s, () => {
    if (isPeriodic(s)) sharpenTimers();
    if (isWatched(s)) tellScheduler(MarkSet.SCHEDULABLES, s);
    rebase(s);
    schedulables.cas(s, SchedWord.STAGE, Stage.STARTING, Stage.RUNNING);
  });
  napBy(s, untilRelease(s, true), PERIOD);
}

export function notPeriodic(): IllegalStateError {
  return new IllegalStateError(
    'Only a periodic thread has a next period. Give the thread { release: new PeriodicParameters(period) }.',
  );
}

/** Ends with the next job begun. */
export function untilRelease(s: number, first = false): Plan {
  return () => {
    if (running.thread !== null) return null; // Another async call has begun it.
    const moment = locked(schedulables, s, () => {
      const clock = clockOf(s);
      if (!isPeriodic(s)) {
        if (!first) throw notPeriodic();
        if (isWatched(s)) tellScheduler(MarkSet.SCHEDULABLES, s); // It had no deadline until now.
        return beginJob(s, stampOn(clock), false);
      }
      const time = nextRelease(s);
      if (time === null || time > timeOn(clock)) return { clock, time };
      schedulables.storeBig(s, SchedWide.RELEASED_AT, time);
      schedulables.set(s, SchedWord.BEGUN, 1);
      return beginJob(s, toStamp(clock, time), time <= schedulables.loadBig(s, SchedWide.JUDGED_AT));
    });
    if (moment === null) running.thread!.start();
    return moment;
  };
}

function beginJob(s: number, arrival: number, missed: boolean): null {
  running.thread = new Job(s, arrival);
  if (missed) setFlag(s, JobFlag.MISSED);
  return null;
}

let lastMissed = false;

/** Ends this thread's job, if it has one. Returns whether its last job met its deadline. */
export function endJob(failed: boolean): boolean {
  const job = running.thread;
  if (job === null) return !lastMissed;
  running.thread = null;
  forgetNaps(job.index);
  job.finish(failed, (s) => {
    if (!isPeriodic(s) || !skipsLate(s)) return;
    // Its next deadline was not known while it ran.
    if (isWatched(s)) tellScheduler(MarkSet.SCHEDULABLES, s);
    dropDue(s);
  });
  lastMissed = job.missed;
  return !lastMissed;
}

/** On a thread whose task is over. No later release is owed. */
export function depart(s: number, failed: boolean): void {
  locked(schedulables, s, () => schedulables.set(s, SchedWord.DESCHEDULED, 1));
  endJob(failed);
}

/** Blocks while the current job is over its budget. */
export function holdIfOverrun(): void {
  const job = currentJob();
  if (job !== null && schedulables.get(job.index, SchedWord.HELD) !== 0) hold(job.index);
}

function hold(s: number): void {
  const plan: Plan = () => {
    const cpu = ownCpuNs();
    return locked(schedulables, s, () => holdOf(s, cpu));
  };
  napBy(s, plan, BUDGET);
}
