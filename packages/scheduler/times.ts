/** Checks for the times that timers and parameters take. Each returns nanoseconds. */
import {
  AbsoluteTime,
  boundClock,
  checkSameClock,
  type Clock,
  type Duration,
  HighResolutionTime,
  msToNs,
  rangeError,
  REALTIME,
  realtimeClock,
  RelativeTime,
  show,
  typeError,
} from '../base/index.ts';
import { afterDelay, isManual, later, MAX_TIME, type TimeOrDelay } from './state/clocks.ts';

/** A point in time, or a duration that counts from a moment which the call names. */
export type Time = Duration | AbsoluteTime;

function inRange(ns: bigint, time: unknown, what: string): bigint {
  if (ns < MAX_TIME) return ns;
  throw rangeError(`${what} must be under 292 years, or before the year 2262, not ${show(time)}.`);
}

/** With a `clock` of null, the duration may be of any. */
export function durationNs(time: unknown, what: string, clock: number | null): bigint {
  if (typeof time === 'number') return inRange(msToNs(time, what), time, what);
  if (!(time instanceof RelativeTime)) {
    throw typeError(`${what} must be a number of milliseconds or a RelativeTime, not ${show(time)}.`);
  }
  if (clock !== null) checkSameClock(time, clock, what);
  return inRange(time.toNanos(), time, what);
}

function positiveNs(time: unknown, what: string, clock: number): bigint {
  const ns = durationNs(time, what, clock);
  if (ns > 0n) return ns;
  throw rangeError(`${what} must be above 0, not ${show(time)}.`);
}

/** The scheduler worker must keep up with every period, or it would fall ever further behind for all. */
const MIN_PERIOD_NS = 10_000n;

export function periodNs(time: unknown, what: string, clock: number): bigint {
  const ns = positiveNs(time, what, clock);
  if (ns >= MIN_PERIOD_NS || isManual(clock)) return ns;
  throw rangeError(`${what} must be at least 10 µs, except on a ManualClock, not ${show(time)}.`);
}

/** A cost is CPU time, whatever the clock. Null is 0. */
export function costNs(cost: unknown): bigint {
  const ns = durationNs(cost ?? 0, 'The cost', null);
  if (ns >= 0n) return ns;
  throw rangeError(`The cost must be 0 or more, not ${show(cost)}.`);
}

/** Null is the default, which is 0. */
export function deadlineNs(deadline: unknown, clock: number): bigint {
  if (deadline === Infinity) return MAX_TIME;
  return deadline === null || deadline === undefined ? 0n : positiveNs(deadline, 'The deadline', clock);
}

/** Null, and a negative delay, are no delay. */
export function whenOf(time: unknown, what: string, clock: number): TimeOrDelay {
  if (time instanceof AbsoluteTime) {
    checkSameClock(time, clock, what);
    return later(inRange(time.toNanos(), time, what), 0n);
  }
  if (time !== null && time !== undefined && typeof time !== 'number' && !(time instanceof RelativeTime)) {
    throw typeError(
      `${what} must be a number of milliseconds, a RelativeTime or an AbsoluteTime, not ${show(time)}.`,
    );
  }
  return afterDelay(later(durationNs(time ?? 0, what, clock), 0n));
}

/** The clock of the first of these that was made for one. */
export function clockAmong(...times: unknown[]): Clock {
  const clocks = times.map((time) => (time instanceof HighResolutionTime ? boundClock(time) : null));
  return clocks.find((clock) => clock !== null) ?? realtimeClock;
}

/** A duration of the real-time clock is left fit for any. */
export function relativeTime(ns: bigint, clock: Clock): RelativeTime {
  return new RelativeTime(0, ns, clock.id === REALTIME ? null : clock);
}

export function timeOfWhen(when: TimeOrDelay, clock: Clock): RelativeTime | AbsoluteTime {
  return when >= 0n ? new AbsoluteTime(0, when, clock) : relativeTime(-1n - when, clock);
}
