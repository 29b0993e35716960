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
import type { Time } from './time-arguments.ts';

const ARGUMENT_NAME = 'The time to sleep';
const SLEEP_BLOCKER = newBlocker('sleep');

/** Returns null for a duration on the real-time clock, which needs only an ordinary timed wait. */
function planFor(time: Time): Plan | null {
  if (!(time instanceof HighResolutionTime)) return null;
  const clock = time.getClock();
  if (time instanceof AbsoluteTime) return untilMoment(clock.id, storable(time.toNanos()));
  return clock.id === REALTIME ? null : untilMoment(clock.id, storable(clock.nowNs() + time.toNanos()));
}

export function sleep(time: Time): void {
  const plan = planFor(time);
  const timeMs = plan === null ? checkDuration(time, ARGUMENT_NAME) : 0;
  checkInterrupt();
  if (plan === null)
    block({ attempt: () => PENDING, sets: [], exclusive: false, blocker: SLEEP_BLOCKER }, timeMs, {
      isSleep: true,
    });
  else waitOnClock(currentSchedulable(), plan, SLEEP_BLOCKER);
}

export async function sleepAsync(time: Time, options: AsyncOptions | undefined): Promise<void> {
  const plan = planFor(time);
  if (plan === null) return delay(checkDuration(time, ARGUMENT_NAME), options);
  await waitOnClockAsync(currentSchedulable(), plan, SLEEP_BLOCKER, options, 'sleepAsync()');
}

function delay(timeMs: number, options: AsyncOptions | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const { timeoutMs, signal } = checkAsyncOptions(options, 'sleepAsync()');
    const awaitEntry = beginAwait(SLEEP_BLOCKER);
    const onAbort = (): void => {
      cancel();
      endAwait(awaitEntry);
      reject(signal?.reason);
    };
    const cancel = after(Math.min(timeMs, timeoutMs), () => {
      signal?.removeEventListener('abort', onAbort);
      endAwait(awaitEntry);
      if (timeMs <= Math.max(timeoutMs, 0)) resolve();
      else reject(timedOut('sleepAsync()', timeoutMs));
    });
    signal?.addEventListener('abort', onAbort, { once: true });
  });
}
