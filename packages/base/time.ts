/** Times and clocks. Times are immutable, and exact to the nanosecond. */
import { inspect, types } from 'node:util';
import { nowNs } from './clock.ts';
import { rangeError, show, typeError } from './errors.ts';

const NS_PER_MS = 1_000_000n;

/** A number of milliseconds, to the nearest nanosecond. */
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

/** A line of time: the real-time clock, a `ManualClock` or a `CpuClock`. */
export abstract class Clock {
  /** Counts from 1970. It is monotonic, so setting the system's date does not move it, and the same in every thread. */
  static getRealtimeClock(): Clock {
    return realtimeClock;
  }

  /** @internal Equal for the same clock in every thread. */
  abstract get id(): number;

  /** @internal */
  abstract nowNs(): bigint;

  /** Now, as a time that other clocks refuse. */
  getTime(): AbsoluteTime {
    return new AbsoluteTime(0, this.nowNs(), this);
  }

  /** The smallest step that it can show. */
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

/** The clock that `time` was made for; null if it fits any. */
export let boundClock: (time: HighResolutionTime) => Clock | null;

/** For the codec, which must take a time apart and rebuild it without running a subclass's code. */
export let bindClock: (time: HighResolutionTime, clock: Clock | null) => void;
export let nanosOf: (time: HighResolutionTime) => bigint;

/** Refuses a time that was made for a clock other than the one with this id. */
export function checkSameClock(time: unknown, clockId: number, what: string): void {
  const own = time instanceof HighResolutionTime ? boundClock(time) : null;
  if (own === null || own.id === clockId) return;
  throw typeError(
    `${what} is a time of another clock. Make it for the clock that is in use here, or with no clock.`,
    'ERR_WRONG_CLOCK',
  );
}

/** The clock of a result that comes from both times. */
function commonClock(a: HighResolutionTime, b: HighResolutionTime): Clock | null {
  const clock = boundClock(a);
  if (clock !== null) checkSameClock(b, clock.id, 'The argument');
  return clock ?? boundClock(b);
}

function asRelative(time: RelativeTime | number, ns: number): RelativeTime {
  return time instanceof RelativeTime ? time : new RelativeTime(time ?? null, ns);
}

/** What `RelativeTime` and `AbsoluteTime` share. A time made without a clock can be used with any. */
export abstract class HighResolutionTime {
  readonly #ns: bigint;
  #clock: Clock | null;

  /** The time is `ms` plus `ns`. With a null clock it fits any. */
  protected constructor(ms: number, ns: number | bigint, clock: Clock | null) {
    this.#ns = sumOfParts(ms, ns);
    this.#clock = clock === null ? null : checkClock(clock);
  }

  /** The whole milliseconds. The two parts never differ in sign. */
  getMilliseconds(): number {
    return Number(this.#ns / NS_PER_MS);
  }

  /** The nanoseconds past the whole milliseconds. */
  getNanoseconds(): number {
    return Number(this.#ns % NS_PER_MS);
  }

  /** All of it, in milliseconds with a fraction. */
  toMillis(): number {
    return this.getMilliseconds() + this.getNanoseconds() / 1e6;
  }

  /** All of it, exactly. */
  toNanos(): bigint {
    return this.#ns;
  }

  /** The clock that it was made for, or else the real-time clock. */
  getClock(): Clock {
    return this.#clock ?? realtimeClock;
  }

  /** -1, 0 or 1. */
  compareTo(other: this): number {
    if (!this.#isLike(other)) {
      throw typeError(`${show(this)} can be compared only with its own kind of time, not ${show(other)}.`);
    }
    commonClock(this, other);
    return Math.sign(Number(this.#ns - other.#ns));
  }

  /** Whether `other` is the same kind of time, to the nanosecond, and not of another clock. */
  equals(other: unknown): boolean {
    if (!this.#isLike(other) || this.#ns !== other.#ns) return false;
    return this.#clock === null || other.#clock === null || this.#clock.id === other.#clock.id;
  }

  #isLike(other: unknown): other is HighResolutionTime {
    return other instanceof (this instanceof RelativeTime ? RelativeTime : AbsoluteTime);
  }

  /** `toMillis()`, so that `<` and `-` work. `compareTo` and `subtract` are exact. */
  valueOf(): number {
    return this.toMillis();
  }

  /** Its two parts, which the constructor takes back. The clock is left out. */
  toJSON(): {
    /** As `getMilliseconds()`. */
    ms: number;
    /** As `getNanoseconds()`. */
    ns: number;
  } {
    return { ms: this.getMilliseconds(), ns: this.getNanoseconds() };
  }

  /** Such as `(1 ms, 500000 ns)`. */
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

  /** `ms` plus `ns`, either of which may be negative. With no clock it fits any. */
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
  /** `ms` plus `ns` after the clock's zero, or a `Date`. With no clock it fits any. */
  constructor(ms: number | Date = 0, ns: number | bigint = 0, clock: Clock | null = null) {
    super(types.isDate(ms) ? ms.getTime() : ms, ns, clock);
  }

  /** A new time that is later by a `RelativeTime`, or by milliseconds and nanoseconds. */
  add(time: RelativeTime | number, ns = 0): AbsoluteTime {
    const other = asRelative(time, ns);
    return new AbsoluteTime(0, this.toNanos() + other.toNanos(), commonClock(this, other));
  }

  /** How long after `time` this is; negative if it is before. */
  subtract(time: AbsoluteTime): RelativeTime;
  /** A new time that is earlier by a `RelativeTime`, or by milliseconds and nanoseconds. */
  subtract(time: RelativeTime | number, ns?: number): AbsoluteTime;
  subtract(time: AbsoluteTime | RelativeTime | number, ns = 0): HighResolutionTime {
    const other = time instanceof AbsoluteTime ? time : asRelative(time, ns);
    const Result = time instanceof AbsoluteTime ? RelativeTime : AbsoluteTime;
    return new Result(0, this.toNanos() - other.toNanos(), commonClock(this, other));
  }

  /** Its whole milliseconds as a `Date`, which makes sense for the real-time clock. */
  getDate(): Date {
    return new Date(this.getMilliseconds());
  }
}
