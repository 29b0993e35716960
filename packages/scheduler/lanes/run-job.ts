/** Running a handler's code, on any kind of thread. */
import { inspect } from 'node:util';
import { isThenable } from '../../base/index.ts';
import { hasUnfinishedPosts, postsFinished } from '../../buffer/index.ts';
import { abandonLocks } from '../../sync/index.ts';
import { ownerIdOf, runInContext, running } from '../jobs/current-job.ts';
import type { Job } from '../jobs/job.ts';
import { makeRunnableIfWaiting } from '../jobs/runnable.ts';
import { type SchedulableIndex, SchedWide } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { handlerTitle } from '../state/names.ts';
import { forgetClockWaits } from '../timers/clock-wait.ts';
import type { Call } from './task-cache.ts';

const ALWAYS_PRINTED = 10;

/**
 * The text to print for a failed job, or ''. A handler that fails a thousand times a second would drown all other
 * output. So after the first 10 failures, only the 100th, the 1,000th and so on are printed.
 */
export function failureReport(schedulable: SchedulableIndex, what: string, error: unknown): string {
  const count = schedulables.getFloat(schedulable, SchedWide.FAILURES) + 1;
  if (count > ALWAYS_PRINTED && !/^10+$/.test(String(count))) return '';
  const note = count < ALWAYS_PRINTED ? '' : ` (failure ${count}; the next to be printed is ${10 * count})`;
  return `${handlerTitle(schedulable)} ${what}${note}:\n${inspect(error)}\n`;
}

function finish(job: Job, failed: boolean, then: (schedulable: SchedulableIndex) => void): void {
  if (running.handler === job) running.handler = null;
  forgetClockWaits(job.index);
  abandonLocks(ownerIdOf(job.index, job.generation));
  job.finish(failed, then);
}

function fail(job: Job, error: unknown, then: (schedulable: SchedulableIndex) => void): void {
  try {
    const report = failureReport(job.index, 'threw', error);
    if (report !== '') process.stderr.write(report);
  } finally {
    finish(job, true, then);
  }
}

async function finishLater(job: Job, result: unknown, ownsPosts: boolean): Promise<void> {
  try {
    await result;
    if (ownsPosts && hasUnfinishedPosts()) await postsFinished();
  } catch (error) {
    return fail(job, error, makeRunnableIfWaiting);
  }
  finish(job, false, makeRunnableIfWaiting);
}

/**
 * Returns a promise if the job has not ended yet. Otherwise returns null, and `then` has been called as for
 * `Job.finish`. With `ownsPosts`, the job lasts until this thread's async posts have settled.
 */
export function runJob(
  job: Job,
  call: Call,
  ownsPosts: boolean,
  then = makeRunnableIfWaiting,
): Promise<void> | null {
  const { fn, args } = call;
  let result: unknown;
  job.start();
  try {
    if (call.awaits) result = runInContext(job, () => fn(...args));
    else result = ((running.handler = job), fn(...args));
    if (isThenable(result) || (ownsPosts && hasUnfinishedPosts())) return finishLater(job, result, ownsPosts);
  } catch (error) {
    return (fail(job, error, then), null);
  }
  finish(job, false, then);
  return null;
}
