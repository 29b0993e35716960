/**
 * A timer's state machine. The caller holds the timer's lock.
 *
 *   STOPPED --start--> ENABLED <--enable, disable--> DISABLED      A one-shot is STOPPED again once its time has come.
 *
 * TIMER-1  Every change first makes the fires that are already due. So whether a fire happens depends on the timer's
 *          state at the due time, and not on when the scheduler worker processes the timer. And no fire follows a
 *          `stop()` that has returned.
 * TIMER-2  DUE is advanced before the handlers are released, so a death in between cannot cause a second fire.
 */
import { REALTIME } from '../../base/index.ts';
import { add, exchange, load, loadBig, storeBig, wakeThread } from '../../memory/index.ts';
import { rankedHandlers } from '../jobs/events.ts';
import { notifyIdleWaiter } from '../jobs/runnable.ts';
import { deliver } from '../jobs/release.ts';
import {
  inPhase,
  isManual,
  later,
  resolveTime,
  storable,
  timeOn,
  type TimeOrDelay,
  toStamp,
} from '../state/clocks.ts';
import { markDirty, wakeScheduler } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord } from '../state/global-layout.ts';
import { EventWide, EventWord, RecordWord, SchedWord, TimerState } from '../state/layout.ts';
import { events, globals, globalTimes, schedulables } from '../state/memory.ts';
import { afterUnlock } from '../state/record-lock.ts';

export function timerStateOf(timer: number): TimerState {
  return events.get(timer, EventWord.STATE);
}

function nowFor(timer: number): bigint {
  return timeOn(events.get(timer, EventWord.CLOCK));
}

/**
 * Records this fire, and returns whether a lane may make the timer's next fire. Timers that are due together must be
 * fired together, by the scheduler worker, or their handlers would not start in priority order.
 */
function allowsLaneFire(timer: number, due: bigint): boolean {
  const other = exchange(globals, GlobalWord.LAST_TIMER, timer);
  if (other !== timer && loadBig(globalTimes, GlobalWord.LAST_DUE / 2) === due) {
    for (const each of [timer, other]) events.store(each, EventWord.COINCIDES, 1);
  }
  storeBig(globalTimes, GlobalWord.LAST_DUE / 2, due);
  return events.load(timer, EventWord.COINCIDES) === 0 && load(globals, GlobalWord.NO_PREEMPTION) === 0;
}

function fire(timer: number, due: bigint): void {
  const [clock, sleepingThread] = [events.get(timer, EventWord.CLOCK), events.get(timer, EventWord.THREAD)];
  if (sleepingThread !== 0) return afterUnlock(() => wakeThread(sleepingThread));
  const cause = { clock, stamp: toStamp(clock, due), simulation: isManual(clock) ? clock : 0 };
  const handlers = rankedHandlers(timer);
  const laneMayFire =
    clock === REALTIME &&
    allowsLaneFire(timer, due) &&
    handlers.length === 1 &&
    timerStateOf(timer) === TimerState.ENABLED;
  for (const schedulable of handlers) {
    schedulables.set(schedulable, SchedWord.TIMER, laneMayFire ? timer : 0);
    deliver(schedulable, schedulables.load(schedulable, RecordWord.GENERATION), cause);
  }
}

export function setStopped(timer: number): void {
  notifyIdleWaiter(events, timer);
  events.set(timer, EventWord.STATE, TimerState.STOPPED);
}

/** Makes the fires that were due by `now`, up to `maxFires` of them. */
export function catchUp(timer: number, now: bigint, maxFires = Infinity): void {
  for (
    let state, count = 0;
    count < maxFires && (state = timerStateOf(timer)) !== TimerState.STOPPED;
    count++
  ) {
    const [due, interval] = [events.loadBig(timer, EventWide.DUE), events.loadBig(timer, EventWide.INTERVAL)];
    if (due > now) return;
    if (isManual(events.get(timer, EventWord.CLOCK))) notifyIdleWaiter(events, timer);
    const silent = state === TimerState.DISABLED || events.get(timer, EventWord.MEMBERS) === 0;
    if (interval === 0n)
      setStopped(timer); // TIMER-2
    else
      events.storeBig(
        timer,
        EventWide.DUE,
        storable(silent ? inPhase(due, interval, nowFor(timer) + 1n) : due + interval),
      );
    if (state === TimerState.ENABLED) fire(timer, due);
  }
}

/**
 * The scheduler worker is woken after this many changes even if none is urgent. Otherwise it would process all the
 * dirty timers when the next timer is due, and make the timer after that late.
 */
const MAX_DEFERRED_CHANGES = 64;
let deferredChanges = 0;

/**
 * Wakes the scheduler worker, unless it will wake anyway before the timer is due. The scheduler worker writes WAKES_BY
 * before its last check of the dirty sets, so either it sees the timer's dirty bit or this function sees the new
 * WAKES_BY.
 */
function wakeSchedulerIfNeeded(timer: number): void {
  const canWait =
    events.load(timer, EventWord.CLOCK) === REALTIME &&
    (events.load(timer, EventWord.STATE) === TimerState.STOPPED ||
      events.loadBig(timer, EventWide.DUE) >= loadBig(globalTimes, GlobalWord.WAKES_BY / 2));
  if (!canWait || ++deferredChanges % MAX_DEFERRED_CHANGES === 0) wakeScheduler();
}

/** To be called before every change to a timer (TIMER-1, RECORD-1). Returns the current time on the timer's clock. */
export function beginTimerChange(timer: number): bigint {
  const now = nowFor(timer);
  markDirty(DirtySet.TIMERS, timer);
  afterUnlock(() => wakeSchedulerIfNeeded(timer));
  catchUp(timer, now);
  return now;
}

/** A time in the past becomes `now`. */
function dueAt(when: TimeOrDelay, now: bigint): bigint {
  return later(resolveTime(when, now), now);
}

/** Returns false if the timer has already been started. */
export function startTimer(timer: number): boolean {
  const now = beginTimerChange(timer);
  if (timerStateOf(timer) !== TimerState.STOPPED) return false;
  events.storeBig(timer, EventWide.DUE, dueAt(events.loadBig(timer, EventWide.WHEN), now));
  events.set(timer, EventWord.ORDER, add(globals, GlobalWord.SEQUENCE, 1));
  events.set(timer, EventWord.STATE, TimerState.ENABLED);
  return true;
}

export function stopTimer(timer: number): boolean {
  beginTimerChange(timer);
  if (timerStateOf(timer) !== TimerState.ENABLED) return false;
  setStopped(timer);
  return true;
}

export function setEnabled(timer: number, enabled: boolean): void {
  beginTimerChange(timer);
  if (timerStateOf(timer) === TimerState.STOPPED) return;
  events.set(timer, EventWord.STATE, enabled ? TimerState.ENABLED : TimerState.DISABLED);
}

export function rescheduleTimer(timer: number, when: TimeOrDelay): void {
  const now = beginTimerChange(timer);
  if (timerStateOf(timer) !== TimerState.STOPPED) events.storeBig(timer, EventWide.DUE, dueAt(when, now));
  events.storeBig(timer, EventWide.WHEN, when);
}

export function currentStateOf(timer: number): TimerState {
  const started = timerStateOf(timer) !== TimerState.STOPPED;
  if (started && events.loadBig(timer, EventWide.DUE) <= nowFor(timer)) beginTimerChange(timer);
  return timerStateOf(timer);
}

/** When the timer is next due. For a stopped timer: when it would be due if it were started now. */
export function fireTimeOf(timer: number): bigint {
  if (currentStateOf(timer) !== TimerState.STOPPED) return events.loadBig(timer, EventWide.DUE);
  return resolveTime(events.loadBig(timer, EventWide.WHEN), nowFor(timer));
}
