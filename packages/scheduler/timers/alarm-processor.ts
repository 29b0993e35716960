/** What the scheduler worker does when it looks at one record: acts on what is due, and sets the record's alarms. */
import { nowNs, REALTIME } from '../../base/index.ts';
import { type RecordTable, store } from '../../memory/index.ts';
import { cpuNsOf, isSleeping } from '../../os/index.ts';
import { meter, nextReadingNs } from '../jobs/budget.ts';
import { BURST, checkDeadlines, checkGroupDeadline, hasFlag } from '../jobs/deadlines.ts';
import { byRank } from '../jobs/events.ts';
import { closeJob } from '../jobs/job.ts';
import { delayOf, isWaiting, makeRunnableIfWaiting } from '../jobs/offer.ts';
import { type Delivery, gatherReleases, keepBacklog, tryDeliver } from '../jobs/release.ts';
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

/** Another thread's CPU time moves in ticks, and not at all while it sleeps, so reading it more often gains little. */
const MIN_READING_NS = 1e6;
const SLEEPER_READING_NS = 1e7;

export class AlarmProcessor {
  readonly alarms = new Alarms();
  /** Records whose lock another thread had (RECORD-4). */
  readonly #missed = new Map<RecordTable, Set<number>>([
    [events, new Set()],
    [schedulables, new Set()],
  ]);
  readonly #backlog = keepBacklog();
  /** Timers that stay locked until these releases have been made, so that none follows a `stop()` (TIMER-1). */
  readonly #kept = new Map<number, Delivery[]>();
  readonly #onUnderway: (schedulable: SchedulableIndex) => void;

  /** `onUnderway` is called, under its lock, for each schedulable that has a job running or to come. */
  constructor(onUnderway: (schedulable: SchedulableIndex) => void) {
    this.#onUnderway = onUnderway;
  }

  /** If it fails, `retry` will look at the record. */
  tryLock(table: RecordTable, index: number): boolean {
    return tryLock(table, index) || (this.#missed.get(table)!.add(index), false);
  }

  /** Whether anything waits for a lock. */
  isHeldUp(): boolean {
    return this.#backlog.length + this.#missed.get(events)!.size + this.#missed.get(schedulables)!.size > 0;
  }

  canRetry(): boolean {
    if (!this.isHeldUp()) return false;
    if (this.#backlog.some(({ index }) => !isContended(schedulables, index))) return true;
    return [...this.#missed].some(([table, all]) => [...all].some((index) => !isContended(table, index)));
  }

  retry(): void {
    if (!this.isHeldUp()) return;
    for (const [table, all] of this.#missed) {
      for (const index of [...all].filter((each) => !isContended(table, each))) {
        all.delete(index);
        if (table === events) this.lookAtTimer(index);
        else this.lookAtSchedulable(index as SchedulableIndex);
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
    for (const [timer, deliveries] of this.#kept) {
      if (deliveries.some((delivery) => left.has(delivery))) continue;
      this.#kept.delete(timer);
      beginBatch();
      unlock(events, timer);
    }
    endBatch();
    if (left.size === 0) store(globals, GlobalWord.BACKLOG, 0);
  }

  ring(alarm: Alarm): void {
    if (alarm.reason === AlarmReason.TIMER) return this.lookAtTimer(alarm.index, alarm);
    this.alarms.cancel(alarm);
    this.lookAtSchedulable(alarm.index as SchedulableIndex, alarm);
  }

  /** Rings a burst of the alarms that are tied with this one, so that their handlers can start by rank. Returns how many it rang. */
  ringTogether({ clock, reason, time }: Alarm): number {
    const next = (): Alarm | undefined => this.alarms.firstAt(clock, reason, time);
    return reason === AlarmReason.TIMER ? this.#fireTimers(next) : this.#endDelays(next);
  }

  #endDelays(next: () => Alarm | undefined): number {
    const ended: Alarm[] = [];
    for (let alarm; ended.length < BURST && (alarm = next()) !== undefined; ended.push(alarm))
      this.alarms.cancel(alarm);
    // @fault sort-ended-delays
    const ranked = byRank(
      ended,
      ({ index }) => index as SchedulableIndex,
      ({ arrival }) => arrival,
    );
    for (const alarm of ranked) this.lookAtSchedulable(alarm.index as SchedulableIndex, alarm);
    return ended.length;
  }

  #fireTimers(next: () => Alarm | undefined): number {
    const backlogged = this.#backlog.length;
    let count = 0;
    gatherReleases(() => {
      for (let alarm; count < BURST && (alarm = next()) !== undefined; count++) this.ring(alarm);
    });
    for (const delivery of byRank(this.#backlog.splice(backlogged), ({ index }) => index))
      this.#backlog.push(delivery);
    this.#deliverBacklog();
    return count;
  }

  /** A timer fires only from its alarm, so that several that are overdue fire in order. */
  readonly lookAtTimer = (timer: number, rung?: Alarm): void => {
    if (!this.tryLock(events, timer)) return this.alarms.set(timer, AlarmReason.TIMER, REALTIME, null);
    const clock = events.get(timer, EventWord.CLOCK);
    const backlogged = this.#backlog.length;
    if (rung?.clock === clock && rung.time >= fallbackTimeOf(timer)) catchUp(timer, rung.time, 1);
    const state = timerStateOf(timer);
    // Whoever enables a periodic timer brings it up to date. A one-shot must be seen to expire.
    const idle =
      state === TimerState.STOPPED ||
      (state === TimerState.DISABLED && events.loadBig(timer, EventWide.INTERVAL) !== 0n);
    const due = idle ? null : fallbackTimeOf(timer);
    const order = events.get(timer, EventWord.ORDER);
    if (this.#backlog.length === backlogged) unlock(events, timer);
    else {
      this.#kept.set(timer, this.#backlog.slice(backlogged));
      endBatch();
    }
    this.alarms.set(timer, AlarmReason.TIMER, clock, due, order);
  };

  readonly lookAtSchedulable = (schedulable: SchedulableIndex, rung?: Alarm): void => {
    if (!this.tryLock(schedulables, schedulable)) return;
    if (
      isHandler(schedulable) &&
      schedulables.get(schedulable, SchedWord.RUNNER) !== 0 &&
      !hasLiveRunner(schedulable)
    )
      closeJob(schedulable, true);
    const underway = isUnderway(schedulable);
    const inclusive = rung !== undefined && isDeadline(rung) && isManual(rung.clock) ? rung.clock : 0;
    const clock = clockOf(schedulable);
    const deadline =
      underway && isWatched(schedulable)
        ? checkDeadlines(schedulable, inclusive !== 0 && rung?.reason === AlarmReason.DEADLINE)
        : null;
    this.alarms.set(schedulable, AlarmReason.DEADLINE, clock, deadline);
    this.alarms.set(schedulable, AlarmReason.COST, REALTIME, underway ? readCost(schedulable) : null);
    const ofGroup = underway
      ? checkGroupDeadline(schedulable, inclusive !== 0 && rung?.reason === AlarmReason.GROUP_DEADLINE)
      : null;
    this.#set(schedulable, AlarmReason.GROUP_DEADLINE, ofGroup);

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
      if (rung?.reason === AlarmReason.DELAY && isManual(rung.clock)) joinSimulation(schedulable, rung.clock);
      makeRunnableIfWaiting(schedulable);
    }
    if (underway) this.#onUnderway(schedulable);
    unlock(schedulables, schedulable);
  };

  #set(schedulable: SchedulableIndex, reason: AlarmReason, moment: Moment | null): void {
    this.alarms.set(schedulable, reason, moment?.clock ?? REALTIME, moment?.time ?? null);
  }
}

/** Meters a running job. Returns when to do so again. */
function readCost(schedulable: SchedulableIndex): bigint | null {
  if (schedulables.get(schedulable, SchedWord.RUNNER) === 0 || !hasBudget(schedulable)) return null;
  if (hasFlag(schedulable, JobFlag.SELF_METERED) && !hasFlag(schedulable, JobFlag.METERED)) return null;
  const tid = schedulables.get(schedulable, SchedWord.OS_THREAD);
  const cpu = cpuNsOf(tid);
  if (Number.isNaN(cpu)) return null;
  meter(schedulable, cpu);
  const leftNs = nextReadingNs(schedulable, cpu, maxActiveLanes());
  if (leftNs === Infinity) return null;
  const shortestNs = leftNs < SLEEPER_READING_NS && isSleeping(tid) ? SLEEPER_READING_NS : MIN_READING_NS;
  return nowNs() + BigInt(Math.ceil(Math.max(leftNs, shortestNs)));
}
