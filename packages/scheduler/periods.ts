/** The periods of the calling thread. */
import { type AsyncOptions, checkAsyncOptions } from '../base/index.ts';
import { checkInterrupt } from '../memory/index.ts';
import { currentRecord } from './current-record.ts';
import { handlerJob } from './jobs/current-job.ts';
import { isPeriodic } from './jobs/periodic.ts';
import { nudge } from './jobs/reschedule.ts';
import { timeOn } from './state/clocks.ts';
import { SchedWide, SchedWord } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { clockOf } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';
import { endJob, notPeriodic, PERIOD, untilRelease } from './thread-jobs.ts';
import { napBy, napByAsync } from './timers/clock-wait.ts';

function periodicSelf(): number {
  const [s] = currentRecord().memory.schedulable;
  if (handlerJob() !== null || !locked(schedulables, s, () => isPeriodic(s))) throw notPeriodic();
  return s;
}

export function waitForNextPeriod(): boolean {
  const s = periodicSelf();
  checkInterrupt();
  const met = endJob(false);
  napBy(s, untilRelease(s), PERIOD);
  return met;
}

export async function waitForNextPeriodAsync(options: AsyncOptions | undefined): Promise<boolean> {
  const what = 'waitForNextPeriodAsync()';
  const s = periodicSelf();
  checkAsyncOptions(options, what);
  const met = endJob(false);
  await napByAsync(s, untilRelease(s), PERIOD, options, what);
  return met;
}

export function deschedule(s: number, descheduled: boolean): void {
  locked(schedulables, s, () => {
    const resumed = !descheduled && schedulables.get(s, SchedWord.DESCHEDULED) === 1;
    if (resumed) schedulables.storeBig(s, SchedWide.FLOOR, timeOn(clockOf(s)) + 1n);
    schedulables.set(s, SchedWord.DESCHEDULED, Number(descheduled));
  });
  nudge(s);
}
