/** Validates the times that timers and parameters take, and converts them to and from nanoseconds. */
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

/** A point in time, or a duration. Each method that takes a `Time` says what the duration counts from. */
export type Time = Duration | AbsoluteTime;

function inRange(ns: bigint, time: unknown, what: string): bigint {
  if (ns < MAX_TIME) return ns;
  throw rangeError(`${what} must be under 292 years, or before the year 2262, not ${show(time)}.`);
}

/** If `clock` is null, the duration may belong to any clock. */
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

/** With a shorter period, the scheduler worker would fall further and further behind, and delay every other timer. */
const MIN_PERIOD_NS = 10_000n;

export function periodNs(time: unknown, what: string, clock: number): bigint {
  const ns = positiveNs(time, what, clock);
  if (ns >= MIN_PERIOD_NS || isManual(clock)) return ns;
  throw rangeError(`${what} must be at least 10 µs, except on a ManualClock, not ${show(time)}.`);
}

/** A cost is CPU time, so its clock is not checked. Null becomes 0. */
export function costNs(cost: unknown): bigint {
  const ns = durationNs(cost ?? 0, 'The cost', null);
  if (ns >= 0n) return ns;
  throw rangeError(`The cost must be 0 or more, not ${show(cost)}.`);
}

/** Null becomes 0, which stands for the default deadline. */
export function deadlineNs(deadline: unknown, clock: number): bigint {
  if (deadline === Infinity) return MAX_TIME;
  return deadline === null || deadline === undefined ? 0n : positiveNs(deadline, 'The deadline', clock);
}

/** Null and a negative delay both mean no delay. */
export function toTimeOrDelay(time: unknown, what: string, clock: number): TimeOrDelay {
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

/** Returns the clock of the first time that was created with a clock, or else the real-time clock. */
export function firstClockOf(...times: unknown[]): Clock {
  const clocks = times.map((time) => (time instanceof HighResolutionTime ? boundClock(time) : null));
  return clocks.find((clock) => clock !== null) ?? realtimeClock;
}

/** A duration on the real-time clock is created without a clock, so that any clock accepts it. */
export function relativeTime(ns: bigint, clock: Clock): RelativeTime {
  return new RelativeTime(0, ns, clock.id === REALTIME ? null : clock);
}

export function fromTimeOrDelay(when: TimeOrDelay, clock: Clock): RelativeTime | AbsoluteTime {
  return when >= 0n ? new AbsoluteTime(0, when, clock) : relativeTime(-1n - when, clock);
}
