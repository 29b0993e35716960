/**
 * Waiting for a time on any clock. On the real-time clock a thread times its own wait. On another it sets a timer that
 * wakes it, and its job says until when it sleeps, so that a manual clock knows not to wait for it.
 */
import { setImmediate } from 'node:timers';
import { after, type AsyncOptions, nowNs, REALTIME } from '../../base/index.ts';
import { PENDING, type Pending, rouse, selfId, type Subject, waitFor } from '../../memory/index.ts';
import { handlerJob } from '../jobs/current-job.ts';
import { tellWitness } from '../jobs/offer.ts';
import { isManual, type Moment, timeOn, toStamp } from '../state/clocks.ts';
import { tellScheduler } from '../state/dirty-set.ts';
import { engage } from '../state/ensure-started.ts';
import { MarkSet } from '../state/global-layout.ts';
import { EventWide, EventWord, Kind, SchedWide, SchedWord } from '../state/layout.ts';
import { create, disown, type Ref, retain } from '../state/lifetime.ts';
import { events, schedulables, settings } from '../state/memory.ts';
import { involve } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { blockUntil } from './block-until.ts';
import { halt, startTimer } from './timer-state.ts';

/** Says what to wait for next, or null when the wait is over. It is asked again if the sleeper's parameters change. */
export type Plan = () => Moment | null;

/** The naps on manual clocks that each of this thread's schedulables is taking. An async job can take several. */
const napping = new Map<number, Set<Nap>>();

class Nap {
  readonly moment: Moment;
  readonly #s: number;
  readonly #nudges: number;
  #timer: Ref | null = null;

  /** `s` is the schedulable that sleeps, or 0. */
  constructor(moment: Moment, s: number, nudges: number) {
    this.moment = moment;
    this.#s = s;
    this.#nudges = nudges;
    const { clock, time } = moment;
    if (clock === REALTIME) return;
    engage();
    if (time !== null) {
      const { index } = (this.#timer = create(events, Kind.SLEEPER));
      retain(settings, clock);
      locked(events, index, () => {
        events.set(index, EventWord.CLOCK, clock);
        events.set(index, EventWord.THREAD, selfId());
        events.storeBig(index, EventWide.WHEN, time);
        startTimer(index);
      });
    }
    if (s === 0 || !isManual(clock)) return;
    napping.set(s, (napping.get(s) ?? new Set<Nap>()).add(this));
  }

  /** Says that the job is asleep. */
  announce(): void {
    const naps = napping.get(this.#s);
    if (naps !== undefined) this.#publish(naps);
  }

  /** An async job runs on until it lets the event loop turn. */
  announceAtNextTurn(): void {
    if (napping.has(this.#s)) setImmediate(() => this.announce());
  }

  readonly attempt = (): true | Pending => {
    const { clock, time } = this.moment;
    return (time !== null && timeOn(clock) >= time) || nudgesOf(this.#s) !== this.#nudges || PENDING;
  };

  #publish(all: Iterable<Nap>): void {
    const s = this.#s;
    const newest = [...all].at(-1) ?? this;
    const { clock } = newest.moment;
    const naps = [...all].filter((nap) => nap.moment.clock === clock);
    const ends = naps.map(({ moment: { time } }) => (time === null ? Infinity : toStamp(clock, time)));
    locked(schedulables, s, () => {
      tellScheduler(MarkSet.SCHEDULABLES, s);
      tellWitness(schedulables, s);
      schedulables.set(s, SchedWord.SLEEP_CLOCK, naps.length === 0 ? 0 : clock);
      if (naps.length === 0) return;
      schedulables.setFloat(
        s,
        SchedWide.SLEEP_UNTIL,
        ends.reduce((a, b) => Math.min(a, b)),
      );
      schedulables.set(s, SchedWord.SLEEP_NUDGES, newest.#nudges);
      if (schedulables.get(s, SchedWord.RUNNER) !== 0) involve(s, clock);
    });
  }

  end(): void {
    const naps = napping.get(this.#s);
    if (naps?.delete(this)) {
      if (naps.size === 0) napping.delete(this.#s);
      this.#publish([]);
      this.announceAtNextTurn();
    }
    const timer = this.#timer;
    if (timer === null) return;
    this.#timer = null;
    locked(events, timer.index, () => (tellScheduler(MarkSet.TIMERS, timer.index), halt(timer.index)));
    disown(timer);
  }
}

/** A job that has ended has no say in its naps that nobody awaited. */
export function forgetNaps(s: number): void {
  if (napping.size > 0) napping.delete(s);
}

function nudgesOf(s: number): number {
  return s === 0 ? 0 : schedulables.load(s, SchedWord.NUDGES);
}

function nextNap(s: number, plan: Plan): Nap | null {
  const nudges = nudgesOf(s);
  const moment = plan();
  return moment === null ? null : new Nap(moment, s, nudges);
}

/** Throws `RTInterrupted` if the thread is interrupted while it waits. */
export function napBy(s: number, plan: Plan, subject: Subject): void {
  for (let nap; (nap = nextNap(s, plan)) !== null;) {
    const { clock, time } = nap.moment;
    try {
      nap.announce();
      blockUntil(
        { attempt: nap.attempt, sets: [], inTurn: false, subject },
        clock === REALTIME ? time : null,
        true,
      );
    } finally {
      nap.end();
    }
  }
}

export async function napByAsync(
  s: number,
  plan: Plan,
  subject: Subject,
  options: AsyncOptions | undefined,
  what: string,
): Promise<void> {
  const job = handlerJob();
  let nap: Nap | null = null;
  let cancelTimer: (() => void) | undefined;
  const endNap = (): void => {
    cancelTimer?.();
    nap?.end();
    nap = null;
  };
  const arm = (time: bigint): void => {
    cancelTimer = after(Number(time - nowNs()) / 1e6, () => (nowNs() < time ? arm(time) : rouse(selfId())));
  };
  const attempt = (): true | Pending => {
    while (nap?.attempt() !== PENDING) {
      endNap();
      nap = nextNap(job?.finished ? 0 : s, plan);
      if (nap === null) return true;
      nap.announceAtNextTurn();
      if (nap.moment.clock === REALTIME && nap.moment.time !== null) arm(nap.moment.time);
    }
    return PENDING;
  };
  try {
    await waitFor({ attempt, sets: [], inTurn: false, subject }, options, what);
  } finally {
    endNap();
  }
}

export function untilMoment(clock: number, time: bigint): Plan {
  return () => (timeOn(clock) >= time ? null : { clock, time });
}
