/**
 * Waits for a time on any clock. On the real-time clock a thread times its own wait. On any other clock the thread
 * starts a timer that wakes it. On a manual clock the job also publishes until when it sleeps, so that the clock does
 * not wait for the job.
 */
import { setImmediate } from 'node:timers';
import { after, type AsyncOptions, nowNs, REALTIME } from '../../base/index.ts';
import { type Blocker, PENDING, type Pending, selfId, waitFor, wakeThread } from '../../memory/index.ts';
import { handlerJob } from '../jobs/current-job.ts';
import { notifyIdleWaiter } from '../jobs/runnable.ts';
import { isManual, type Moment, timeOn, toStamp } from '../state/clocks.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { ensureStarted } from '../state/ensure-started.ts';
import { DirtySet } from '../state/global-layout.ts';
import {
  EventWide,
  EventWord,
  NO_SCHEDULABLE,
  RecordKind,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { create, disown, type Ref, retain } from '../state/lifetime.ts';
import { events, resources, schedulables } from '../state/memory.ts';
import { joinSimulation } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { blockUntil } from './block-until.ts';
import { setStopped, startTimer } from './timer-state.ts';

/**
 * Returns the next moment to wait for, or null when the wait is over. It is called again if the waiter's parameters
 * change.
 */
export type Plan = () => Moment | null;

/** For each schedulable on this thread, its current waits on manual clocks. An async job can have several at once. */
const manualWaits = new Map<number, Set<ClockWait>>();

class ClockWait {
  readonly moment: Moment;
  readonly #schedulable: SchedulableIndex;
  readonly #reschedules: number;
  #timer: Ref | null = null;

  /**
   * `schedulable` is the schedulable that sleeps, or 0. `reschedules` is its RESCHEDULES from before `moment` was
   * planned.
   */
  constructor(moment: Moment, schedulable: SchedulableIndex, reschedules: number) {
    this.moment = moment;
    this.#schedulable = schedulable;
    this.#reschedules = reschedules;
    const { clock, time } = moment;
    if (clock === REALTIME) return;
    ensureStarted();
    if (time !== null) {
      const { index } = (this.#timer = create(events, RecordKind.SLEEP_TIMER));
      retain(resources, clock);
      locked(events, index, () => {
        events.set(index, EventWord.CLOCK, clock);
        events.set(index, EventWord.THREAD, selfId());
        events.storeBig(index, EventWide.WHEN, time);
        startTimer(index);
      });
    }
    if (schedulable === 0 || !isManual(clock)) return;
    manualWaits.set(schedulable, (manualWaits.get(schedulable) ?? new Set<ClockWait>()).add(this));
  }

  /** Publishes that the job is asleep. */
  announce(): void {
    const waits = manualWaits.get(this.#schedulable);
    if (waits !== undefined) this.#publish(waits);
  }

  /** An async job keeps running until it yields to the event loop, so it counts as asleep only from the next turn. */
  announceAtNextTurn(): void {
    if (manualWaits.has(this.#schedulable)) setImmediate(() => this.announce());
  }

  readonly attempt = (): true | Pending => {
    const { clock, time } = this.moment;
    return (
      (time !== null && timeOn(clock) >= time) ||
      reschedulesOf(this.#schedulable) !== this.#reschedules ||
      PENDING
    );
  };

  #publish(all: Iterable<ClockWait>): void {
    const schedulable = this.#schedulable;
    const newest = [...all].at(-1) ?? this;
    const { clock } = newest.moment;
    const waits = [...all].filter((wait) => wait.moment.clock === clock);
    const ends = waits.map(({ moment: { time } }) => (time === null ? Infinity : toStamp(clock, time)));
    locked(schedulables, schedulable, () => {
      notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
      notifyIdleWaiter(schedulables, schedulable);
      schedulables.set(schedulable, SchedWord.SLEEP_CLOCK, waits.length === 0 ? 0 : clock);
      if (waits.length === 0) return;
      schedulables.setFloat(
        schedulable,
        SchedWide.SLEEP_UNTIL,
        ends.reduce((a, b) => Math.min(a, b)),
      );
      schedulables.set(schedulable, SchedWord.SLEEP_RESCHEDULES, newest.#reschedules);
      if (schedulables.get(schedulable, SchedWord.RUNNER) !== 0) joinSimulation(schedulable, clock);
    });
  }

  end(): void {
    const waits = manualWaits.get(this.#schedulable);
    if (waits?.delete(this)) {
      if (waits.size === 0) manualWaits.delete(this.#schedulable);
      this.#publish([]);
      this.announceAtNextTurn();
    }
    const timer = this.#timer;
    if (timer === null) return;
    this.#timer = null;
    locked(
      events,
      timer.index,
      () => (notifyScheduler(DirtySet.TIMERS, timer.index), setStopped(timer.index)),
    );
    disown(timer);
  }
}

/** To be called when a job ends, so that waits which the job started but did not await no longer count as its sleep. */
export function forgetClockWaits(schedulable: SchedulableIndex): void {
  if (manualWaits.size > 0) manualWaits.delete(schedulable);
}

function reschedulesOf(schedulable: SchedulableIndex): number {
  return schedulable === 0 ? 0 : schedulables.load(schedulable, SchedWord.RESCHEDULES);
}

function nextWait(schedulable: SchedulableIndex, plan: Plan): ClockWait | null {
  const reschedules = reschedulesOf(schedulable);
  const moment = plan();
  return moment === null ? null : new ClockWait(moment, schedulable, reschedules);
}

/** Throws `RTInterrupted` if the thread is interrupted while it waits. */
export function waitOnClock(schedulable: SchedulableIndex, plan: Plan, blocker: Blocker): void {
  for (let wait; (wait = nextWait(schedulable, plan)) !== null;) {
    const { clock, time } = wait.moment;
    try {
      wait.announce();
      blockUntil(
        { attempt: wait.attempt, sets: [], exclusive: false, blocker },
        clock === REALTIME ? time : null,
        true,
      );
    } finally {
      wait.end();
    }
  }
}

export async function waitOnClockAsync(
  schedulable: SchedulableIndex,
  plan: Plan,
  blocker: Blocker,
  options: AsyncOptions | undefined,
  what: string,
): Promise<void> {
  const job = handlerJob();
  let wait: ClockWait | null = null;
  let cancelTimer: (() => void) | undefined;
  const endWait = (): void => {
    cancelTimer?.();
    wait?.end();
    wait = null;
  };
  const arm = (time: bigint): void => {
    cancelTimer = after(Number(time - nowNs()) / 1e6, () =>
      nowNs() < time ? arm(time) : wakeThread(selfId()),
    );
  };
  const attempt = (): true | Pending => {
    while (wait?.attempt() !== PENDING) {
      endWait();
      wait = nextWait(job?.finished ? NO_SCHEDULABLE : schedulable, plan);
      if (wait === null) return true;
      wait.announceAtNextTurn();
      if (wait.moment.clock === REALTIME && wait.moment.time !== null) arm(wait.moment.time);
    }
    return PENDING;
  };
  try {
    await waitFor({ attempt, sets: [], exclusive: false, blocker }, options, what);
  } finally {
    endWait();
  }
}

export function untilMoment(clock: number, time: bigint): Plan {
  return () => (timeOn(clock) >= time ? null : { clock, time });
}
