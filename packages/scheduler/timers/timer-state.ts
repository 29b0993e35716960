/**
 * A timer's state machine. The caller holds its lock.
 *
 *   STOPPED --start--> ENABLED <--enable, disable--> DISABLED      A one-shot is STOPPED again once its time has come.
 *
 * TIMER-1  Every change first catches up with the clock. So whether a fire happens depends on the state when it was due, and
 *          not on when the scheduler worker gets to it; and no fire follows a `stop()` that has returned.
 * TIMER-2  DUE moves on before the handlers are released, so a death in between cannot double a fire.
 */
import { REALTIME } from '../../base/index.ts';
import { add, exchange, load, loadBig, storeBig, wakeThread } from '../../memory/index.ts';
import { rankedHandlers } from '../jobs/events.ts';
import { notifyIdleWaiter } from '../jobs/offer.ts';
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

/** Timers that fall due together must be released together, by the scheduler worker, for their priorities to count. */
function mayBeTended(timer: number, due: bigint): boolean {
  const other = exchange(globals, GlobalWord.LAST_TIMER, timer);
  if (other !== timer && loadBig(globalTimes, GlobalWord.LAST_DUE / 2) === due) {
    for (const each of [timer, other]) events.store(each, EventWord.COINCIDES, 1);
  }
  storeBig(globalTimes, GlobalWord.LAST_DUE / 2, due);
  return events.load(timer, EventWord.COINCIDES) === 0 && load(globals, GlobalWord.NO_PREEMPTION) === 0;
}

function fire(timer: number, due: bigint): void {
  const [clock, sleeper] = [events.get(timer, EventWord.CLOCK), events.get(timer, EventWord.THREAD)];
  if (sleeper !== 0) return afterUnlock(() => wakeThread(sleeper));
  const cause = { clock, stamp: toStamp(clock, due), simulation: isManual(clock) ? clock : 0 };
  const handlers = rankedHandlers(timer);
  const tendable =
    clock === REALTIME &&
    mayBeTended(timer, due) &&
    handlers.length === 1 &&
    timerStateOf(timer) === TimerState.ENABLED;
  for (const schedulable of handlers) {
    schedulables.set(schedulable, SchedWord.TIMER, tendable ? timer : 0);
    deliver(schedulable, schedulables.load(schedulable, RecordWord.GENERATION), cause);
  }
}

export function halt(timer: number): void {
  notifyIdleWaiter(events, timer);
  events.set(timer, EventWord.STATE, TimerState.STOPPED);
}

/** Fires what was due by `now`, or `most` of it. */
export function catchUp(timer: number, now: bigint, most = Infinity): void {
  for (let state, count = 0; count < most && (state = timerStateOf(timer)) !== TimerState.STOPPED; count++) {
    const [due, interval] = [events.loadBig(timer, EventWide.DUE), events.loadBig(timer, EventWide.INTERVAL)];
    if (due > now) return;
    if (isManual(events.get(timer, EventWord.CLOCK))) notifyIdleWaiter(events, timer);
    const silent = state === TimerState.DISABLED || events.get(timer, EventWord.MEMBERS) === 0;
    if (interval === 0n)
      halt(timer); // TIMER-2
    else
      events.storeBig(
        timer,
        EventWide.DUE,
        storable(silent ? inPhase(due, interval, nowFor(timer) + 1n) : due + interval),
      );
    if (state === TimerState.ENABLED) fire(timer, due);
  }
}

/** Marks that piled up would all be looked at when the next timer is due, and make the one after it late. */
const MAX_UNHEARD = 64;
let unheard = 0;

/** The scheduler worker says when it will wake before its last look at the marks, so it sees the mark or is roused. */
function rouseIfNeeded(timer: number): void {
  const canWait =
    events.load(timer, EventWord.CLOCK) === REALTIME &&
    (events.load(timer, EventWord.STATE) === TimerState.STOPPED ||
      events.loadBig(timer, EventWide.DUE) >= loadBig(globalTimes, GlobalWord.WAKES_BY / 2));
  if (!canWait || ++unheard % MAX_UNHEARD === 0) wakeScheduler();
}

/** Comes before every change (TIMER-1, RECORD-1). Returns the time. */
export function prepare(timer: number): bigint {
  const now = nowFor(timer);
  markDirty(DirtySet.TIMERS, timer);
  afterUnlock(() => rouseIfNeeded(timer));
  catchUp(timer, now);
  return now;
}

/** A time that has passed is now. */
function dueAt(when: TimeOrDelay, now: bigint): bigint {
  return later(resolveTime(when, now), now);
}

/** Returns false if it has been started already. */
export function startTimer(timer: number): boolean {
  const now = prepare(timer);
  if (timerStateOf(timer) !== TimerState.STOPPED) return false;
  events.storeBig(timer, EventWide.DUE, dueAt(events.loadBig(timer, EventWide.WHEN), now));
  events.set(timer, EventWord.ORDER, add(globals, GlobalWord.SEQUENCE, 1));
  events.set(timer, EventWord.STATE, TimerState.ENABLED);
  return true;
}

export function stopTimer(timer: number): boolean {
  prepare(timer);
  if (timerStateOf(timer) !== TimerState.ENABLED) return false;
  halt(timer);
  return true;
}

export function setEnabled(timer: number, enabled: boolean): void {
  prepare(timer);
  if (timerStateOf(timer) === TimerState.STOPPED) return;
  events.set(timer, EventWord.STATE, enabled ? TimerState.ENABLED : TimerState.DISABLED);
}

export function rescheduleTimer(timer: number, when: TimeOrDelay): void {
  const now = prepare(timer);
  if (timerStateOf(timer) !== TimerState.STOPPED) events.storeBig(timer, EventWide.DUE, dueAt(when, now));
  events.storeBig(timer, EventWide.WHEN, when);
}

export function presentStateOf(timer: number): TimerState {
  const started = timerStateOf(timer) !== TimerState.STOPPED;
  if (started && events.loadBig(timer, EventWide.DUE) <= nowFor(timer)) prepare(timer);
  return timerStateOf(timer);
}

/** When it is next due. For a timer that has not been started: when it would be, if it were started now. */
export function fireTimeOf(timer: number): bigint {
  if (presentStateOf(timer) !== TimerState.STOPPED) return events.loadBig(timer, EventWide.DUE);
  return resolveTime(events.loadBig(timer, EventWide.WHEN), nowFor(timer));
}
