/** What the scheduler worker does when it looks at one record: acts on what is due, and sets the record's alarms. */
import { nowNs, REALTIME } from '../../base/index.ts';
import { store, type Table } from '../../memory/index.ts';
import { cpuNsOf, isSleeping } from '../../os/index.ts';
import { meter, nextReadingNs } from '../jobs/budget.ts';
import { BURST, hasFlag, judge, judgeGroup } from '../jobs/deadlines.ts';
import { byRank } from '../jobs/events.ts';
import { closeJob } from '../jobs/job.ts';
import { delayOf, isWaiting, offerIfWaiting } from '../jobs/offer.ts';
import { type Delivery, gatherReleases, keepBacklog, tryDeliver } from '../jobs/release.ts';
import { isUnderway } from '../jobs/reschedule.ts';
import { seats } from '../state/bands.ts';
import { isManual, type Moment } from '../state/clocks.ts';
import { Board } from '../state/global-layout.ts';
import { EventWide, EventWord, JobFlag, SchedWord, TimerState } from '../state/layout.ts';
import { board, events, schedulables } from '../state/memory.ts';
import { clockOf, hasBudget, involve, isHandler, isWatched } from '../state/parameters.ts';
import { beginBatch, endBatch, tryLock, unlock, willWake } from '../state/record-lock.ts';
import { arrivalOf, oldest, sequenceOf } from '../state/release-queue.ts';
import { hasLiveRunner } from './activity.ts';
import { type Alarm, Alarms, isDeadline, Reason } from './alarms.ts';
import { backstopOf } from './lane-timers.ts';
import { catchUp, stateOf } from './timer-state.ts';

/** Another thread's CPU time moves in ticks, and not at all while it sleeps, so reading it more often gains little. */
const SHORTEST_READING_NS = 1e6;
const SLEEPER_READING_NS = 1e7;

export class Inspector {
  readonly alarms = new Alarms();
  /** Records whose lock another thread had (L4). */
  readonly #missed = new Map<Table, Set<number>>([
    [events, new Set()],
    [schedulables, new Set()],
  ]);
  readonly #backlog = keepBacklog();
  /** Timers that stay locked until these releases have been made, so that none follows a `stop()` (I1). */
  readonly #kept = new Map<number, Delivery[]>();
  readonly #onUnderway: (s: number) => void;

  /** `onUnderway` is called, under its lock, for each schedulable that has a job running or to come. */
  constructor(onUnderway: (s: number) => void) {
    this.#onUnderway = onUnderway;
  }

  /** If it fails, `retry` will look at the record. */
  tryLock(table: Table, index: number): boolean {
    return tryLock(table, index) || (this.#missed.get(table)!.add(index), false);
  }

  /** Whether anything waits for a lock. */
  isHeldUp(): boolean {
    return this.#backlog.length + this.#missed.get(events)!.size + this.#missed.get(schedulables)!.size > 0;
  }

  canRetry(): boolean {
    if (!this.isHeldUp()) return false;
    if (this.#backlog.some(({ index }) => !willWake(schedulables, index))) return true;
    return [...this.#missed].some(([table, all]) => [...all].some((index) => !willWake(table, index)));
  }

  retry(): void {
    if (!this.isHeldUp()) return;
    for (const [table, all] of this.#missed) {
      for (const index of [...all].filter((each) => !willWake(table, each))) {
        all.delete(index);
        if (table === events) this.lookAtTimer(index);
        else this.lookAtSchedulable(index);
      }
    }
    this.#deliverBacklog();
  }

  #deliverBacklog(): void {
    beginBatch();
    for (const delivery of this.#backlog.splice(0)) {
      if (willWake(schedulables, delivery.index) || !tryDeliver(delivery)) this.#backlog.push(delivery);
    }
    const left = new Set(this.#backlog);
    for (const [timer, deliveries] of this.#kept) {
      if (deliveries.some((delivery) => left.has(delivery))) continue;
      this.#kept.delete(timer);
      beginBatch();
      unlock(events, timer);
    }
    endBatch();
    if (left.size === 0) store(board, Board.BACKLOG, 0);
  }

  ring(alarm: Alarm): void {
    if (alarm.reason === Reason.TIMER) return this.lookAtTimer(alarm.index, alarm);
    this.alarms.cancel(alarm);
    this.lookAtSchedulable(alarm.index, alarm);
  }

  /** Rings a burst of the alarms that are tied with this one, so that their handlers can start by rank. Returns how many it rang. */
  ringTogether({ clock, reason, time }: Alarm): number {
    const next = (): Alarm | undefined => this.alarms.firstAt(clock, reason, time);
    return reason === Reason.TIMER ? this.#fireTimers(next) : this.#endDelays(next);
  }

  #endDelays(next: () => Alarm | undefined): number {
    const ended: Alarm[] = [];
    for (let alarm; ended.length < BURST && (alarm = next()) !== undefined; ended.push(alarm))
      this.alarms.cancel(alarm);
    // @fault sort-ended-delays
    const ranked = byRank(
      ended,
      ({ index }) => index,
      ({ arrival }) => arrival,
    );
    for (const alarm of ranked) this.lookAtSchedulable(alarm.index, alarm);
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
    if (!this.tryLock(events, timer)) return this.alarms.set(timer, Reason.TIMER, REALTIME, null);
    const clock = events.get(timer, EventWord.CLOCK);
    const backlogged = this.#backlog.length;
    if (rung?.clock === clock && rung.time >= backstopOf(timer)) catchUp(timer, rung.time, 1);
    const state = stateOf(timer);
    // Whoever enables a periodic timer brings it up to date. A one-shot must be seen to expire.
    const idle =
      state === TimerState.STOPPED ||
      (state === TimerState.DISABLED && events.loadBig(timer, EventWide.INTERVAL) !== 0n);
    const due = idle ? null : backstopOf(timer);
    const order = events.get(timer, EventWord.ORDER);
    if (this.#backlog.length === backlogged) unlock(events, timer);
    else {
      this.#kept.set(timer, this.#backlog.slice(backlogged));
      endBatch();
    }
    this.alarms.set(timer, Reason.TIMER, clock, due, order);
  };

  readonly lookAtSchedulable = (s: number, rung?: Alarm): void => {
    if (!this.tryLock(schedulables, s)) return;
    if (isHandler(s) && schedulables.get(s, SchedWord.RUNNER) !== 0 && !hasLiveRunner(s)) closeJob(s, true);
    const underway = isUnderway(s);
    const inclusive = rung !== undefined && isDeadline(rung) && isManual(rung.clock) ? rung.clock : 0;
    const clock = clockOf(s);
    const deadline =
      underway && isWatched(s) ? judge(s, inclusive !== 0 && rung?.reason === Reason.DEADLINE) : null;
    this.alarms.set(s, Reason.DEADLINE, clock, deadline);
    this.alarms.set(s, Reason.COST, REALTIME, underway ? readCost(s) : null);
    const ofGroup = underway
      ? judgeGroup(s, inclusive !== 0 && rung?.reason === Reason.GROUP_DEADLINE)
      : null;
    this.#set(s, Reason.GROUP_DEADLINE, ofGroup);

    const delay = isWaiting(s) ? delayOf(s) : null;
    if (delay === null) this.#set(s, Reason.DELAY, null);
    else
      this.alarms.set(
        s,
        Reason.DELAY,
        delay.clock,
        delay.time,
        /* @fault delay-sequence */ sequenceOf(oldest(s)),
        /* @fault delay-arrival */ arrivalOf(oldest(s)),
      );
    if (isWaiting(s) && delay === null) {
      if (rung?.reason === Reason.DELAY && isManual(rung.clock)) involve(s, rung.clock);
      offerIfWaiting(s);
    }
    if (underway) this.#onUnderway(s);
    unlock(schedulables, s);
  };

  #set(s: number, reason: Reason, moment: Moment | null): void {
    this.alarms.set(s, reason, moment?.clock ?? REALTIME, moment?.time ?? null);
  }
}

/** Meters a running job. Returns when to do so again. */
function readCost(s: number): bigint | null {
  if (schedulables.get(s, SchedWord.RUNNER) === 0 || !hasBudget(s)) return null;
  if (hasFlag(s, JobFlag.SELF_METERED) && !hasFlag(s, JobFlag.METERED)) return null;
  const tid = schedulables.get(s, SchedWord.OS_THREAD);
  const cpu = cpuNsOf(tid);
  if (Number.isNaN(cpu)) return null;
  meter(s, cpu);
  const leftNs = nextReadingNs(s, cpu, seats());
  if (leftNs === Infinity) return null;
  const shortestNs =
    leftNs < SLEEPER_READING_NS && isSleeping(tid) ? SLEEPER_READING_NS : SHORTEST_READING_NS;
  return nowNs() + BigInt(Math.ceil(Math.max(leftNs, shortestNs)));
}
