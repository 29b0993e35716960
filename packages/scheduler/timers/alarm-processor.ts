/** How the scheduler worker processes one record: it acts on what is due, and sets the record's next alarms. */
import { nowNs, REALTIME } from '../../base/index.ts';
import { type RecordTable, store } from '../../memory/index.ts';
import { cpuNsOf, isSleeping } from '../../os/index.ts';
import { meter, nextReadingNs } from '../jobs/budget.ts';
import { MAX_BURST, checkDeadlines, checkGroupDeadline, hasFlag } from '../jobs/deadlines.ts';
import { byRank } from '../jobs/events.ts';
import { closeJob } from '../jobs/job.ts';
import { delayOf, isWaiting, makeRunnableIfWaiting } from '../jobs/runnable.ts';
import { type Delivery, gatherReleases, createBacklog, tryDeliver } from '../jobs/release.ts';
import { isUnderway } from '../jobs/reschedule.ts';
import { maxActiveLanes } from '../state/bands.ts';
import { isManual, type Moment } from '../state/clocks.ts';
import { GlobalWord } from '../state/global-layout.ts';
import {
  EventWide,
  EventWord,
  JobFlag,
  type SchedulableIndex,
  SchedWord,
  TimerState,
} from '../state/layout.ts';
import { events, globals, schedulables } from '../state/memory.ts';
import { clockOf, hasBudget, isHandler, isWatched, joinSimulation } from '../state/parameters.ts';
import { beginBatch, endBatch, isContended, tryLock, unlock } from '../state/record-lock.ts';
import { arrivalOf, oldest, sequenceOf } from '../state/release-queue.ts';
import { hasLiveRunner } from './activity.ts';
import { type Alarm, AlarmReason, Alarms, isDeadline } from './alarms.ts';
import { fallbackTimeOf } from './lane-timers.ts';
import { catchUp, timerStateOf } from './timer-state.ts';

/**
 * Another thread's CPU time advances only at OS ticks, and not at all while the thread sleeps. So it is read no more
 * often than this: the first interval for a running thread, and the second for a sleeping thread.
 */
const MIN_READING_INTERVAL_NS = 1e6;
const ASLEEP_READING_INTERVAL_NS = 1e7;

export class AlarmProcessor {
  readonly alarms = new Alarms();
  /** Records to process later, because another thread held their lock (RECORD-4). */
  readonly #lockedRecords = new Map<RecordTable, Set<number>>([
    [events, new Set()],
    [schedulables, new Set()],
  ]);
  readonly #backlog = createBacklog();
  /**
   * Timers that stay locked until the listed releases have been made, so that no release follows a `stop()` (TIMER-1).
   */
  readonly #heldTimers = new Map<number, Delivery[]>();
  readonly #onUnderway: (schedulable: SchedulableIndex) => void;

  /** `onUnderway` is called for each schedulable that has a job running or to come, under that schedulable's lock. */
  constructor(onUnderway: (schedulable: SchedulableIndex) => void) {
    this.#onUnderway = onUnderway;
  }

  /** If the lock is taken, `retry` will process the record later. */
  tryLock(table: RecordTable, index: number): boolean {
    return tryLock(table, index) || (this.#lockedRecords.get(table)!.add(index), false);
  }

  /** Whether any record or release has been postponed because another thread held a lock. */
  isWaitingForLocks(): boolean {
    return (
      this.#backlog.length +
        this.#lockedRecords.get(events)!.size +
        this.#lockedRecords.get(schedulables)!.size >
      0
    );
  }

  canRetry(): boolean {
    if (!this.isWaitingForLocks()) return false;
    if (this.#backlog.some(({ index }) => !isContended(schedulables, index))) return true;
    return [...this.#lockedRecords].some(([table, indices]) =>
      [...indices].some((index) => !isContended(table, index)),
    );
  }

  retry(): void {
    if (!this.isWaitingForLocks()) return;
    for (const [table, indices] of this.#lockedRecords) {
      for (const index of [...indices].filter((each) => !isContended(table, each))) {
        indices.delete(index);
        if (table === events) this.processTimer(index);
        else this.processSchedulable(index as SchedulableIndex);
      }
    }
    this.#deliverBacklog();
  }

  #deliverBacklog(): void {
    beginBatch();
    for (const delivery of this.#backlog.splice(0)) {
      if (isContended(schedulables, delivery.index) || !tryDeliver(delivery)) this.#backlog.push(delivery);
    }
    const left = new Set(this.#backlog);
    for (const [timer, deliveries] of this.#heldTimers) {
      if (deliveries.some((delivery) => left.has(delivery))) continue;
      this.#heldTimers.delete(timer);
      beginBatch();
      unlock(events, timer);
    }
    endBatch();
    if (left.size === 0) store(globals, GlobalWord.BACKLOG, 0);
  }

  expire(alarm: Alarm): void {
    if (alarm.reason === AlarmReason.TIMER) return this.processTimer(alarm.index, alarm);
    this.alarms.cancel(alarm);
    this.processSchedulable(alarm.index as SchedulableIndex, alarm);
  }

  /**
   * Expires up to MAX_BURST alarms that have the same clock, reason and time as the given alarm, so that their handlers
   * start in rank order. Returns how many alarms expired.
   */
  expireTied({ clock, reason, time }: Alarm): number {
    const next = (): Alarm | undefined => this.alarms.firstAt(clock, reason, time);
    return reason === AlarmReason.TIMER ? this.#fireTimers(next) : this.#endDelays(next);
  }

  #endDelays(next: () => Alarm | undefined): number {
    const ended: Alarm[] = [];
    for (let alarm; ended.length < MAX_BURST && (alarm = next()) !== undefined; ended.push(alarm))
      this.alarms.cancel(alarm);
    // @fault sort-ended-delays
    const ranked = byRank(
      ended,
      ({ index }) => index as SchedulableIndex,
      ({ arrival }) => arrival,
    );
    for (const alarm of ranked) this.processSchedulable(alarm.index as SchedulableIndex, alarm);
    return ended.length;
  }

  #fireTimers(next: () => Alarm | undefined): number {
    const backlogged = this.#backlog.length;
    let count = 0;
    gatherReleases(() => {
      for (let alarm; count < MAX_BURST && (alarm = next()) !== undefined; count++) this.expire(alarm);
    });
    for (const delivery of byRank(this.#backlog.splice(backlogged), ({ index }) => index))
      this.#backlog.push(delivery);
    this.#deliverBacklog();
    return count;
  }

  /** A timer fires only when its alarm has `expired`, so that several overdue timers fire in order. */
  readonly processTimer = (timer: number, expired?: Alarm): void => {
    if (!this.tryLock(events, timer)) return this.alarms.set(timer, AlarmReason.TIMER, REALTIME, null);
    const clock = events.get(timer, EventWord.CLOCK);
    const backlogged = this.#backlog.length;
    if (expired?.clock === clock && expired.time >= fallbackTimeOf(timer)) catchUp(timer, expired.time, 1);
    const state = timerStateOf(timer);
    // A disabled periodic timer needs no alarm, because the thread that enables it brings it up to date. A disabled
    // one-shot timer does need one, so that it stops when it is due.
    const idle =
      state === TimerState.STOPPED ||
      (state === TimerState.DISABLED && events.loadBig(timer, EventWide.INTERVAL) !== 0n);
    const due = idle ? null : fallbackTimeOf(timer);
    const order = events.get(timer, EventWord.ORDER);
    if (this.#backlog.length === backlogged) unlock(events, timer);
    else {
      this.#heldTimers.set(timer, this.#backlog.slice(backlogged));
      endBatch();
    }
    this.alarms.set(timer, AlarmReason.TIMER, clock, due, order);
  };

  readonly processSchedulable = (schedulable: SchedulableIndex, expired?: Alarm): void => {
    if (!this.tryLock(schedulables, schedulable)) return;
    if (
      isHandler(schedulable) &&
      schedulables.get(schedulable, SchedWord.RUNNER) !== 0 &&
      !hasLiveRunner(schedulable)
    )
      closeJob(schedulable, true);
    const underway = isUnderway(schedulable);
    const inclusive =
      expired !== undefined && isDeadline(expired) && isManual(expired.clock) ? expired.clock : 0;
    const clock = clockOf(schedulable);
    const deadline =
      underway && isWatched(schedulable)
        ? checkDeadlines(schedulable, inclusive !== 0 && expired?.reason === AlarmReason.DEADLINE)
        : null;
    this.alarms.set(schedulable, AlarmReason.DEADLINE, clock, deadline);
    this.alarms.set(schedulable, AlarmReason.COST, REALTIME, underway ? readCost(schedulable) : null);
    const groupDeadline = underway
      ? checkGroupDeadline(schedulable, inclusive !== 0 && expired?.reason === AlarmReason.GROUP_DEADLINE)
      : null;
    this.#set(schedulable, AlarmReason.GROUP_DEADLINE, groupDeadline);

    const delay = isWaiting(schedulable) ? delayOf(schedulable) : null;
    if (delay === null) this.#set(schedulable, AlarmReason.DELAY, null);
    else
      this.alarms.set(
        schedulable,
        AlarmReason.DELAY,
        delay.clock,
        delay.time,
        /* @fault delay-sequence */ sequenceOf(oldest(schedulable)),
        /* @fault delay-arrival */ arrivalOf(oldest(schedulable)),
      );
    if (isWaiting(schedulable) && delay === null) {
      if (expired?.reason === AlarmReason.DELAY && isManual(expired.clock))
        joinSimulation(schedulable, expired.clock);
      makeRunnableIfWaiting(schedulable);
    }
    if (underway) this.#onUnderway(schedulable);
    unlock(schedulables, schedulable);
  };

  #set(schedulable: SchedulableIndex, reason: AlarmReason, moment: Moment | null): void {
    this.alarms.set(schedulable, reason, moment?.clock ?? REALTIME, moment?.time ?? null);
  }
}

/** Meters a running job. Returns the real time at which to meter it again, or null. */
function readCost(schedulable: SchedulableIndex): bigint | null {
  if (schedulables.get(schedulable, SchedWord.RUNNER) === 0 || !hasBudget(schedulable)) return null;
  if (hasFlag(schedulable, JobFlag.SELF_METERED) && !hasFlag(schedulable, JobFlag.METERED)) return null;
  const tid = schedulables.get(schedulable, SchedWord.OS_THREAD);
  const cpuNs = cpuNsOf(tid);
  if (Number.isNaN(cpuNs)) return null;
  meter(schedulable, cpuNs);
  const leftNs = nextReadingNs(schedulable, cpuNs, maxActiveLanes());
  if (leftNs === Infinity) return null;
  const minIntervalNs =
    leftNs < ASLEEP_READING_INTERVAL_NS && isSleeping(tid)
      ? ASLEEP_READING_INTERVAL_NS
      : MIN_READING_INTERVAL_NS;
  return nowNs() + BigInt(Math.ceil(Math.max(leftNs, minIntervalNs)));
}
