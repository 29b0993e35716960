import {
  AbsoluteTime,
  checkClock,
  Clock,
  type Duration,
  IllegalStateError,
  REALTIME,
  type RelativeTime,
} from '../base/index.ts';
import { refuseWhileLoading } from '../modules/index.ts';
import { refuseWhileClosing } from '../threads/index.ts';
import { checkHandler, throwIfSchedulerFailed } from './firing.ts';
import { clockWithId } from './clocks.ts';
import { addHandler, AS_TIMER, AsyncEvent, onShare } from './event.ts';
import { defineHandle, localStateOf, refOf } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { destroyedError, withRecord } from './jobs/events.ts';
import { notifyIdleWaiter } from './jobs/runnable.ts';
import { PeriodicParameters } from './release-parameters.ts';
import { keepAliveWhileBusy } from './service/keep-alive.ts';
import { ensureStarted } from './state/ensure-started.ts';
import { EventWide, EventWord, RecordWord, TimerState } from './state/layout.ts';
import { isCurrent, retain } from './state/lifetime.ts';
import { events, resources } from './state/memory.ts';
import {
  fireTimeOf,
  beginTimerChange,
  currentStateOf,
  rescheduleTimer,
  setEnabled,
  startTimer,
  stopTimer,
} from './timers/timer-state.ts';
import { fromTimeOrDelay, periodNs, relativeTime, type Time, toTimeOrDelay } from './time-arguments.ts';

function clockIdOf(timer: Timer): number {
  return withRecord(refOf(timer), (index) => events.get(index, EventWord.CLOCK));
}

function clockOrDefault(clock: unknown): Clock {
  return clock === null || clock === undefined ? Clock.getRealtimeClock() : checkClock(clock);
}

/** The clock argument is optional. Without it, the handler is the first argument. */
function clockAndHandler([first, second]: unknown[]): [Clock | null, AsyncEventHandler | null] {
  const hasClock = first instanceof Clock || second !== undefined;
  return (hasClock ? [first, second] : [null, first]) as [Clock | null, AsyncEventHandler | null];
}

/**
 * An event that a clock fires. It does nothing until `start()`. Every method works from any thread, and has taken effect
 * when it returns. The clock releases the handlers directly, and does not call an overridden `fire()`.
 */
export abstract class Timer extends AsyncEvent {
  /** A null clock means the real-time clock. */
  protected constructor(time: Time | null, clock?: Clock | null, handler?: AsyncEventHandler | null) {
    const base = clockOrDefault(clock);
    const when = toTimeOrDelay(time, "A timer's time", base.id);
    const checked = checkHandler(handler, "A timer's handler");
    super(AS_TIMER as never);
    const { index } = refOf(this);
    retain(resources, base.id);
    events.store(index, EventWord.CLOCK, base.id);
    events.storeBig(index, EventWide.WHEN, when);
    if (base.id !== REALTIME) localStateOf(this).clock = base;
    if (checked !== null) addHandler(this, checked);
  }

  /**
   * Starts and enables the timer. A relative time counts from now. Throws `IllegalStateError` if the timer is already
   * started.
   */
  start(): this {
    if (!isCurrent(refOf(this))) throw destroyedError('event or timer');
    throwIfSchedulerFailed();
    refuseWhileClosing();
    refuseWhileLoading();
    ensureStarted();
    if (!withRecord(refOf(this), startTimer)) {
      throw new IllegalStateError(
        'This timer has been started. Call reschedule() to move it, or stop() it first.',
      );
    }
    keepAliveWhileBusy();
    return this;
  }

  /**
   * If the timer is started and enabled, stops it and returns true; no fire happens after that. Otherwise changes
   * nothing and returns false.
   */
  stop(): boolean {
    return withRecord(refOf(this), stopTimer);
  }

  /** Disables the timer. It keeps counting, but skips every fire that falls due while it is disabled. */
  disable(): void {
    withRecord(refOf(this), (index) => setEnabled(index, false));
  }

  /** Undoes `disable()`. The timer fires when it is next due, and does not make up for skipped fires. */
  enable(): void {
    withRecord(refOf(this), (index) => setEnabled(index, true));
  }

  /** Whether the timer is started and enabled. */
  isRunning(): boolean {
    return withRecord(refOf(this), currentStateOf) === TimerState.ENABLED;
  }

  /**
   * Moves the next fire. A relative time counts from now, or from `start()` if the timer is not started. Null changes
   * nothing.
   */
  reschedule(time: Time | null): void {
    const clock = clockIdOf(this);
    if (time === null || time === undefined) return;
    const when = toTimeOrDelay(time, "A timer's time", clock);
    withRecord(refOf(this), (index) => rescheduleTimer(index, when));
  }

  /** When the timer is next due. If the timer is not started, a relative time is counted from now. */
  getFireTime(): AbsoluteTime {
    return new AbsoluteTime(0, withRecord(refOf(this), fireTimeOf), this.getClock());
  }

  /** The clock that fires this timer. */
  getClock(): Clock {
    const id = clockIdOf(this);
    if (id === REALTIME) return Clock.getRealtimeClock();
    return (localStateOf(this).clock ??= withRecord(refOf(this), () => clockWithId(id))) as Clock;
  }

  /** Lets the process exit while this timer is started. A timer on a `ManualClock` never keeps the process alive. */
  unref(): this {
    withRecord(
      refOf(this),
      (index) => (notifyIdleWaiter(events, index), events.store(index, RecordWord.UNREF, 1)),
    );
    return this;
  }

  /** Undoes `unref()`. */
  ref(): this {
    withRecord(refOf(this), (index) => events.store(index, RecordWord.UNREF, 0));
    keepAliveWhileBusy();
    return this;
  }
}

/**
 * Fires once, at a time or after a delay. A time in the past means now. After firing, the timer can be started again.
 */
export class OneShotTimer extends Timer {
  /** A delay counts from `start()`, and null is no delay. */
  constructor(time: Time | null, handler?: AsyncEventHandler | null);
  /** The same on another clock. Null means the real-time clock. */
  constructor(time: Time | null, clock: Clock | null, handler?: AsyncEventHandler | null);
  constructor(time: Time | null, ...rest: unknown[]) {
    super(time, ...clockAndHandler(rest));
  }
}

const INTERVAL_NAME = "A timer's interval";

/**
 * Fires at its start time, and then at start + n × interval, without drift. A start that is null or in the past means
 * now.
 */
export class PeriodicTimer extends Timer {
  /** A relative `start` counts from the call of `start()`. Nothing fires before that call. */
  constructor(start: Time | null, interval: Duration, handler?: AsyncEventHandler | null);
  /** The same on another clock. Null means the real-time clock. */
  constructor(
    start: Time | null,
    interval: Duration,
    clock: Clock | null,
    handler?: AsyncEventHandler | null,
  );
  constructor(start: Time | null, interval: Duration, ...rest: unknown[]) {
    const [clock, handler] = clockAndHandler(rest);
    const ns = periodNs(interval, INTERVAL_NAME, clockOrDefault(clock).id);
    super(start, clock, handler);
    events.storeBig(refOf(this).index, EventWide.INTERVAL, ns);
  }

  /** The time from one fire to the next. */
  getInterval(): RelativeTime {
    const ns = withRecord(refOf(this), (index) => events.loadBig(index, EventWide.INTERVAL));
    return relativeTime(ns, this.getClock());
  }

  /** Changes the interval. The next fire keeps its time, and the new interval counts from that fire. */
  setInterval(interval: Duration): void {
    const ns = periodNs(interval, INTERVAL_NAME, clockIdOf(this));
    withRecord(
      refOf(this),
      (index) => (beginTimerChange(index), events.storeBig(index, EventWide.INTERVAL, ns)),
    );
  }

  /** Returns new `PeriodicParameters` with the timer's start and interval. */
  override createReleaseParameters(): PeriodicParameters {
    const when = withRecord(refOf(this), (index) => events.loadBig(index, EventWide.WHEN));
    return new PeriodicParameters(fromTimeOrDelay(when, this.getClock()), this.getInterval());
  }
}

for (const [name, base] of Object.entries({ Timer, OneShotTimer, PeriodicTimer })) {
  defineHandle<Timer>({ name, base: base as typeof OneShotTimer, table: events, onShare });
}
