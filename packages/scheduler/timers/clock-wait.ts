/**
 * Waiting for a time on any clock. On the real-time clock a thread times its own wait. On another it sets a timer that
 * wakes it, and its job says until when it sleeps, so that a manual clock knows not to wait for it.
 */
import { setImmediate } from 'node:timers';
import { after, type AsyncOptions, nowNs, REALTIME } from '../../base/index.ts';
import { type Blocker, PENDING, type Pending, selfId, waitFor, wakeThread } from '../../memory/index.ts';
import { handlerJob } from '../jobs/current-job.ts';
import { notifyIdleWaiter } from '../jobs/offer.ts';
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
import { halt, startTimer } from './timer-state.ts';

/** Says what to wait for next, or null when the wait is over. It is asked again if the sleeper's parameters change. */
export type Plan = () => Moment | null;

/** The naps on manual clocks that each of this thread's schedulables is taking. An async job can take several. */
const napping = new Map<number, Set<ClockWait>>();

class ClockWait {
  readonly moment: Moment;
  readonly #schedulable: SchedulableIndex;
  readonly #nudges: number;
  #timer: Ref | null = null;

  /** `schedulable` is the schedulable that sleeps, or 0. */
  constructor(moment: Moment, schedulable: SchedulableIndex, nudges: number) {
    this.moment = moment;
    this.#schedulable = schedulable;
    this.#nudges = nudges;
    const { clock, time } = moment;
    if (clock === REALTIME) return;
    ensureStarted();
    if (time !== null) {
      const { index } = (this.#timer = create(events, RecordKind.SLEEPER));
      retain(resources, clock);
      locked(events, index, () => {
        events.set(index, EventWord.CLOCK, clock);
        events.set(index, EventWord.THREAD, selfId());
        events.storeBig(index, EventWide.WHEN, time);
        startTimer(index);
      });
    }
    if (schedulable === 0 || !isManual(clock)) return;
    napping.set(schedulable, (napping.get(schedulable) ?? new Set<ClockWait>()).add(this));
  }

  /** Says that the job is asleep. */
  announce(): void {
    const naps = napping.get(this.#schedulable);
    if (naps !== undefined) this.#publish(naps);
  }

  /** An async job runs on until it lets the event loop turn. */
  announceAtNextTurn(): void {
    if (napping.has(this.#schedulable)) setImmediate(() => this.announce());
  }

  readonly attempt = (): true | Pending => {
    const { clock, time } = this.moment;
    return (
      (time !== null && timeOn(clock) >= time) || nudgesOf(this.#schedulable) !== this.#nudges || PENDING
    );
  };

  #publish(all: Iterable<ClockWait>): void {
    const schedulable = this.#schedulable;
    const newest = [...all].at(-1) ?? this;
    const { clock } = newest.moment;
    const naps = [...all].filter((nap) => nap.moment.clock === clock);
    const ends = naps.map(({ moment: { time } }) => (time === null ? Infinity : toStamp(clock, time)));
    locked(schedulables, schedulable, () => {
      notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
      notifyIdleWaiter(schedulables, schedulable);
      schedulables.set(schedulable, SchedWord.SLEEP_CLOCK, naps.length === 0 ? 0 : clock);
      if (naps.length === 0) return;
      schedulables.setFloat(
        schedulable,
        SchedWide.SLEEP_UNTIL,
        ends.reduce((a, b) => Math.min(a, b)),
      );
      schedulables.set(schedulable, SchedWord.SLEEP_RESCHEDULES, newest.#nudges);
      if (schedulables.get(schedulable, SchedWord.RUNNER) !== 0) joinSimulation(schedulable, clock);
    });
  }

  end(): void {
    const naps = napping.get(this.#schedulable);
    if (naps?.delete(this)) {
      if (naps.size === 0) napping.delete(this.#schedulable);
      this.#publish([]);
      this.announceAtNextTurn();
    }
    const timer = this.#timer;
    if (timer === null) return;
    this.#timer = null;
    locked(events, timer.index, () => (notifyScheduler(DirtySet.TIMERS, timer.index), halt(timer.index)));
    disown(timer);
  }
}

/** A job that has ended has no say in its naps that nobody awaited. */
export function forgetClockWaits(schedulable: SchedulableIndex): void {
  if (napping.size > 0) napping.delete(schedulable);
}

function nudgesOf(schedulable: SchedulableIndex): number {
  return schedulable === 0 ? 0 : schedulables.load(schedulable, SchedWord.RESCHEDULES);
}

function nextNap(schedulable: SchedulableIndex, plan: Plan): ClockWait | null {
  const nudges = nudgesOf(schedulable);
  const moment = plan();
  return moment === null ? null : new ClockWait(moment, schedulable, nudges);
}

/** Throws `RTInterrupted` if the thread is interrupted while it waits. */
export function waitOnClock(schedulable: SchedulableIndex, plan: Plan, blocker: Blocker): void {
  for (let nap; (nap = nextNap(schedulable, plan)) !== null;) {
    const { clock, time } = nap.moment;
    try {
      nap.announce();
      blockUntil(
        { attempt: nap.attempt, sets: [], exclusive: false, blocker },
        clock === REALTIME ? time : null,
        true,
      );
    } finally {
      nap.end();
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
  let nap: ClockWait | null = null;
  let cancelTimer: (() => void) | undefined;
  const endNap = (): void => {
    cancelTimer?.();
    nap?.end();
    nap = null;
  };
  const arm = (time: bigint): void => {
    cancelTimer = after(Number(time - nowNs()) / 1e6, () =>
      nowNs() < time ? arm(time) : wakeThread(selfId()),
    );
  };
  const attempt = (): true | Pending => {
    while (nap?.attempt() !== PENDING) {
      endNap();
      nap = nextNap(job?.finished ? NO_SCHEDULABLE : schedulable, plan);
      if (nap === null) return true;
      nap.announceAtNextTurn();
      if (nap.moment.clock === REALTIME && nap.moment.time !== null) arm(nap.moment.time);
    }
    return PENDING;
  };
  try {
    await waitFor({ attempt, sets: [], exclusive: false, blocker }, options, what);
  } finally {
    endNap();
  }
}

export function untilMoment(clock: number, time: bigint): Plan {
  return () => (timeOn(clock) >= time ? null : { clock, time });
}
