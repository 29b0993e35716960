/** Times and clocks. Times are immutable, and exact to the nanosecond. */
import { inspect, types } from 'node:util';
import { nowNs } from './clock.ts';
import { rangeError, show, typeError } from './errors.ts';

const NS_PER_MS = 1_000_000n;

/** Converts milliseconds to nanoseconds, rounding to the nearest. */
export function msToNs(ms: number, what: string): bigint {
  if (typeof ms !== 'number' || Number.isNaN(ms)) {
    throw typeError(`${what} must be a number of milliseconds, not ${show(ms)}.`);
  }
  if (!Number.isFinite(ms)) throw rangeError(`${what} must be finite, not ${ms}.`);
  const whole = Math.trunc(ms);
  return BigInt(whole) * NS_PER_MS + BigInt(Math.round((ms - whole) * 1e6));
}

function sumOfParts(ms: number, ns: number | bigint): bigint {
  if (typeof ns !== 'bigint' && !Number.isInteger(ns)) {
    throw typeError(`The nanoseconds of a time must be a whole number, not ${show(ns)}.`);
  }
  return msToNs(ms, 'A time') + BigInt(ns);
}

/** A source of time: the real-time clock, a `ManualClock` or a `CpuClock`. */
export abstract class Clock {
  /**
   * The real-time clock, which counts from 1970 and is the same in every thread. It is monotonic, so setting the
   * system's date does not move it.
   */
  static getRealtimeClock(): Clock {
    return realtimeClock;
  }

  /** @internal Equal for the same clock in every thread. */
  abstract get id(): number;

  /** @internal */
  abstract nowNs(): bigint;

  /** The current time. The result is bound to this clock, so using it with another clock throws. */
  getTime(): AbsoluteTime {
    return new AbsoluteTime(0, this.nowNs(), this);
  }

  /** The smallest difference between two times that this clock can show. */
  getResolution(): RelativeTime {
    return new RelativeTime(0, 1, this);
  }
}

export const REALTIME = 0;

export class RealtimeClock extends Clock {
  get id(): number {
    return REALTIME;
  }

  nowNs(): bigint {
    return nowNs();
  }
}

export const realtimeClock = new RealtimeClock();

export function checkClock(clock: unknown): Clock {
  if (clock instanceof Clock && typeof clock.id === 'number') return clock;
  throw typeError(`A clock must be the real-time clock, a ManualClock or a CpuClock, not ${show(clock)}.`);
}

/**
 * The clock that `time` was made for, or null if the time can be used with any clock. The static block of
 * `HighResolutionTime` assigns this function and the next two, because only code inside the class can reach its private
 * fields.
 */
export let boundClock: (time: HighResolutionTime) => Clock | null;

/** These two are for the codec, which must take a time apart and rebuild it without running a subclass's code. */
export let bindClock: (time: HighResolutionTime, clock: Clock | null) => void;
export let nanosOf: (time: HighResolutionTime) => bigint;

/** Throws if `time` was made for a clock whose id is not `clockId`. */
export function checkSameClock(time: unknown, clockId: number, what: string): void {
  const own = time instanceof HighResolutionTime ? boundClock(time) : null;
  if (own === null || own.id === clockId) return;
  throw typeError(
    `${what} is a time of another clock. Make it for the clock that is in use here, or with no clock.`,
    'ERR_WRONG_CLOCK',
  );
}

/** The clock for a result computed from both times. Throws if they are bound to different clocks. */
function commonClock(a: HighResolutionTime, b: HighResolutionTime): Clock | null {
  const clock = boundClock(a);
  if (clock !== null) checkSameClock(b, clock.id, 'The argument');
  return clock ?? boundClock(b);
}

function asRelative(time: RelativeTime | number, ns: number): RelativeTime {
  return time instanceof RelativeTime ? time : new RelativeTime(time ?? null, ns);
}

/** The base class of `RelativeTime` and `AbsoluteTime`. A time made without a clock can be used with any clock. */
export abstract class HighResolutionTime {
  readonly #ns: bigint;
  #clock: Clock | null;

  /** The time is `ms` plus `ns`. If `clock` is null, the time can be used with any clock. */
  protected constructor(ms: number, ns: number | bigint, clock: Clock | null) {
    this.#ns = sumOfParts(ms, ns);
    this.#clock = clock === null ? null : checkClock(clock);
  }

  /** The whole milliseconds of this time. This part and `getNanoseconds()` never differ in sign. */
  getMilliseconds(): number {
    return Number(this.#ns / NS_PER_MS);
  }

  /** The nanoseconds past the whole milliseconds. */
  getNanoseconds(): number {
    return Number(this.#ns % NS_PER_MS);
  }

  /** The whole time in milliseconds, with a fraction. */
  toMillis(): number {
    return this.getMilliseconds() + this.getNanoseconds() / 1e6;
  }

  /** The whole time in nanoseconds, exactly. */
  toNanos(): bigint {
    return this.#ns;
  }

  /** The clock that this time was made for, or the real-time clock if it was made without one. */
  getClock(): Clock {
    return this.#clock ?? realtimeClock;
  }

  /** Returns -1, 0 or 1 as this time is less than, equal to or greater than `other`. */
  compareTo(other: this): number {
    if (!this.#isSameKind(other)) {
      throw typeError(`${show(this)} can be compared only with its own kind of time, not ${show(other)}.`);
    }
    commonClock(this, other);
    return Math.sign(Number(this.#ns - other.#ns));
  }

  /** Whether `other` is the same kind of time, is equal to the nanosecond, and is not bound to a different clock. */
  equals(other: unknown): boolean {
    if (!this.#isSameKind(other) || this.#ns !== other.#ns) return false;
    return this.#clock === null || other.#clock === null || this.#clock.id === other.#clock.id;
  }

  #isSameKind(other: unknown): other is HighResolutionTime {
    return other instanceof (this instanceof RelativeTime ? RelativeTime : AbsoluteTime);
  }

  /** Returns `toMillis()`, so that `<` and `-` work on times. Use `compareTo` and `subtract` for exact results. */
  valueOf(): number {
    return this.toMillis();
  }

  /** The milliseconds and the nanoseconds, in the form that the constructor takes. The clock is left out. */
  toJSON(): {
    /** As `getMilliseconds()`. */
    ms: number;
    /** As `getNanoseconds()`. */
    ns: number;
  } {
    return { ms: this.getMilliseconds(), ns: this.getNanoseconds() };
  }

  /** Formats the time, as in `(1 ms, 500000 ns)`. */
  toString(): string {
    return `(${this.getMilliseconds()} ms, ${this.getNanoseconds()} ns)`;
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this instanceof RelativeTime ? 'RelativeTime' : 'AbsoluteTime'} ${this}`;
  }

  static {
    boundClock = (time) => time.#clock;
    bindClock = (time, clock) => void (time.#clock = clock);
    nanosOf = (time) => time.#ns;
  }
}

/** A length of time. */
export class RelativeTime extends HighResolutionTime {
  declare private readonly relative: never;

  /** The length is `ms` plus `ns`, either of which may be negative. Without a clock, it can be used with any clock. */
  constructor(ms = 0, ns: number | bigint = 0, clock: Clock | null = null) {
    super(ms, ns, clock);
  }

  /** A new time that is longer by a `RelativeTime`, or by milliseconds and nanoseconds. */
  add(time: RelativeTime | number, ns = 0): RelativeTime {
    const other = asRelative(time, ns);
    return new RelativeTime(0, this.toNanos() + other.toNanos(), commonClock(this, other));
  }

  /** A new time that is shorter by a `RelativeTime`, or by milliseconds and nanoseconds. It may be negative. */
  subtract(time: RelativeTime | number, ns = 0): RelativeTime {
    const other = asRelative(time, ns);
    return new RelativeTime(0, this.toNanos() - other.toNanos(), commonClock(this, other));
  }
}

/** A point in time, counted from its clock's zero: 1970, for the real-time clock. */
export class AbsoluteTime extends HighResolutionTime {
  /** The time is `ms` plus `ns` after the clock's zero. `ms` may be a `Date`. Without a clock, it can be used with any clock. */
  constructor(ms: number | Date = 0, ns: number | bigint = 0, clock: Clock | null = null) {
    super(types.isDate(ms) ? ms.getTime() : ms, ns, clock);
  }

  /** A new time that is later by a `RelativeTime`, or by milliseconds and nanoseconds. */
  add(time: RelativeTime | number, ns = 0): AbsoluteTime {
    const other = asRelative(time, ns);
    return new AbsoluteTime(0, this.toNanos() + other.toNanos(), commonClock(this, other));
  }

  /** The length of time from `time` to this time. It is negative if this time is the earlier. */
  subtract(time: AbsoluteTime): RelativeTime;
  /** A new time that is earlier by a `RelativeTime`, or by milliseconds and nanoseconds. */
  subtract(time: RelativeTime | number, ns?: number): AbsoluteTime;
  subtract(time: AbsoluteTime | RelativeTime | number, ns = 0): HighResolutionTime {
    const other = time instanceof AbsoluteTime ? time : asRelative(time, ns);
    const Result = time instanceof AbsoluteTime ? RelativeTime : AbsoluteTime;
    return new Result(0, this.toNanos() - other.toNanos(), commonClock(this, other));
  }

  /** This time as a `Date`, in whole milliseconds. The result is meaningful only for the real-time clock. */
  getDate(): Date {
    return new Date(this.getMilliseconds());
  }
}
