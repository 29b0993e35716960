/**
 * A lane that has run a periodic timer's only handler waits for the next fire itself. That makes one wake-up of two, and
 * keeps two urgent threads from waking together, after which Linux often leaves one waiting for its next tick.
 *
 * LANE-1  A lane only says which fire it is waiting for. The scheduler worker makes that fire too, if it has not been made
 *         shortly after it was due, so nothing depends on the lane.
 */
import { nowNs, REALTIME } from '../../base/index.ts';
import { PENDING, type Wait } from '../../memory/index.ts';
import { minimizeTimerSlack } from '../../os/index.ts';
import { skipDispatch } from '../state/bands.ts';
import { EventWide, EventWord, type SchedulableIndex, SchedWord, TimerState } from '../state/layout.ts';
import { membersOf } from '../state/members.ts';
import { events, schedulables } from '../state/memory.ts';
import { tryLock, unlock } from '../state/record-lock.ts';
import { blockUntil } from './block-until.ts';
import { catchUp } from './timer-state.ts';

const GRACE_NS = 300_000n;
/** A lane blocks for a fire that is at most this far off, and remembers this many timers. */
const HORIZON_NS = 100_000_000n;
const MAX_TIMERS = 8;

/** When the scheduler worker is to make the next fire (LANE-1). */
export function fallbackTimeOf(timer: number): bigint {
  const due = events.loadBig(timer, EventWide.DUE);
  if (events.loadBig(timer, EventWide.LANE_AWAITS) !== due || !isTendable(timer)) return due;
  const half = events.loadBig(timer, EventWide.INTERVAL) / 2n;
  return due + (half < GRACE_NS ? half : GRACE_NS);
}

/** Whether a lane may wait for it. It is read without the lock, and checked again under it. */
function isTendable(timer: number): boolean {
  return (
    events.load(timer, EventWord.STATE) === TimerState.ENABLED &&
    events.load(timer, EventWord.CLOCK) === REALTIME &&
    events.load(timer, EventWord.COINCIDES) === 0 &&
    events.loadBig(timer, EventWide.INTERVAL) !== 0n
  );
}

export class LaneTimers {
  /** Each timer's handler. */
  readonly #timers = new Map<number, number>();
  #sharpened = false;

  /** To be called for each job. */
  note(schedulable: SchedulableIndex): void {
    const timer = schedulables.get(schedulable, SchedWord.TIMER);
    if (timer !== 0 && this.#timers.size < MAX_TIMERS) this.#timers.set(timer, schedulable);
  }

  /**
   * Blocks until `wait` succeeds or it has made the next fire, and returns true; the caller must then look for work.
   * Returns false at once if it has no fire to wait for.
   */
  block(wait: Wait<true>): boolean {
    if (this.#timers.size === 0) return false;
    let [next, nextDue] = [0, nowNs() + HORIZON_NS];
    for (const [timer, schedulable] of this.#timers) {
      const due = events.loadBig(timer, EventWide.DUE);
      if (!isTendable(timer) || schedulables.get(schedulable, SchedWord.TIMER) !== timer)
        this.#timers.delete(timer);
      else if (due < nextDue) [next, nextDue] = [timer, due];
    }
    if (next === 0) return false;
    if (!this.#sharpened) minimizeTimerSlack();
    this.#sharpened = true;
    events.storeBig(next, EventWide.LANE_AWAITS, nextDue);
    if (blockUntil(wait, nextDue, false) === PENDING) this.#fire(next);
    return true;
  }

  /** It forgets the timer until it runs its handler again, since another lane may do that. */
  #fire(timer: number): void {
    const schedulable = this.#timers.get(timer);
    this.#timers.delete(timer);
    if (!tryLock(events, timer)) return;
    try {
      const handlers = membersOf(timer);
      if (!isTendable(timer) || handlers.length !== 1 || handlers[0] !== schedulable) return;
      catchUp(timer, nowNs());
      skipDispatch();
    } finally {
      unlock(events, timer);
    }
  }
}
