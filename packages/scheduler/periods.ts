/** Waiting for a periodic thread's next release, and suspending and resuming its releases. */
import { type AsyncOptions, checkAsyncOptions } from '../base/index.ts';
import { checkInterrupt } from '../memory/index.ts';
import { currentRecord } from './current-thread-record.ts';
import { handlerJob } from './jobs/current-job.ts';
import { isPeriodic } from './jobs/periodic.ts';
import { reschedule } from './jobs/reschedule.ts';
import { timeOn } from './state/clocks.ts';
import { type SchedulableIndex, SchedWide, SchedWord } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { clockOf } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';
import { endJob, notPeriodicError, PERIOD_BLOCKER, untilRelease } from './thread-jobs.ts';
import { waitOnClock, waitOnClockAsync } from './timers/clock-wait.ts';

function currentPeriodicThread(): SchedulableIndex {
  const schedulable = currentRecord().memory.schedulable[0] as SchedulableIndex;
  if (handlerJob() !== null || !locked(schedulables, schedulable, () => isPeriodic(schedulable)))
    throw notPeriodicError();
  return schedulable;
}

export function waitForNextPeriod(): boolean {
  const schedulable = currentPeriodicThread();
  checkInterrupt();
  const metDeadline = endJob(false);
  waitOnClock(schedulable, untilRelease(schedulable), PERIOD_BLOCKER);
  return metDeadline;
}

export async function waitForNextPeriodAsync(options: AsyncOptions | undefined): Promise<boolean> {
  const what = 'waitForNextPeriodAsync()';
  const schedulable = currentPeriodicThread();
  checkAsyncOptions(options, what);
  const metDeadline = endJob(false);
  await waitOnClockAsync(schedulable, untilRelease(schedulable), PERIOD_BLOCKER, options, what);
  return metDeadline;
}

export function deschedule(schedulable: SchedulableIndex, descheduled: boolean): void {
  locked(schedulables, schedulable, () => {
    const resumed = !descheduled && schedulables.get(schedulable, SchedWord.DESCHEDULED) === 1;
    if (resumed) schedulables.storeBig(schedulable, SchedWide.FLOOR, timeOn(clockOf(schedulable)) + 1n);
    schedulables.set(schedulable, SchedWord.DESCHEDULED, Number(descheduled));
  });
  reschedule(schedulable);
}
