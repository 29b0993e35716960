import {
  AbsoluteTime,
  after,
  type AsyncOptions,
  checkAsyncOptions,
  checkDuration,
  HighResolutionTime,
  REALTIME,
} from '../base/index.ts';
import {
  beginAwait,
  block,
  checkInterrupt,
  endAwait,
  newBlocker,
  PENDING,
  timedOut,
} from '../memory/index.ts';
import { currentSchedulable } from './jobs/current-job.ts';
import { storable } from './state/clocks.ts';
import { type Plan, untilMoment, waitOnClock, waitOnClockAsync } from './timers/clock-wait.ts';
import type { Time } from './times.ts';

const WHAT = 'The time to sleep';
const SLEEP = newBlocker('sleep');

/** Null for a plain duration of real time. */
function planFor(time: Time): Plan | null {
  if (!(time instanceof HighResolutionTime)) return null;
  const clock = time.getClock();
  if (time instanceof AbsoluteTime) return untilMoment(clock.id, storable(time.toNanos()));
  return clock.id === REALTIME ? null : untilMoment(clock.id, storable(clock.nowNs() + time.toNanos()));
}

export function sleep(time: Time): void {
  const plan = planFor(time);
  const timeMs = plan === null ? checkDuration(time, WHAT) : 0;
  checkInterrupt();
  if (plan === null)
    block({ attempt: () => PENDING, sets: [], exclusive: false, blocker: SLEEP }, timeMs, { isSleep: true });
  else waitOnClock(currentSchedulable(), plan, SLEEP);
}

export async function sleepAsync(time: Time, options: AsyncOptions | undefined): Promise<void> {
  const plan = planFor(time);
  if (plan === null) return delay(checkDuration(time, WHAT), options);
  await waitOnClockAsync(currentSchedulable(), plan, SLEEP, options, 'sleepAsync()');
}

function delay(timeMs: number, options: AsyncOptions | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const { timeoutMs, signal } = checkAsyncOptions(options, 'sleepAsync()');
    const listed = beginAwait(SLEEP);
    const onAbort = (): void => {
      cancel();
      endAwait(listed);
      reject(signal?.reason);
    };
    const cancel = after(Math.min(timeMs, timeoutMs), () => {
      signal?.removeEventListener('abort', onAbort);
      endAwait(listed);
      if (timeMs <= Math.max(timeoutMs, 0)) resolve();
      else reject(timedOut('sleepAsync()', timeoutMs));
    });
    signal?.addEventListener('abort', onAbort, { once: true });
  });
}
