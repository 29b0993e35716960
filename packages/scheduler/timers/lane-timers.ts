/**
 * A lane that has run a periodic timer's only handler waits for the timer's next fire itself. That takes one wake-up
 * instead of two. It also keeps two urgent threads from waking together, after which Linux often leaves one of them
 * waiting for the next OS tick.
 *
 * LANE-1  A lane only publishes which fire it is waiting for, in LANE_AWAITS. If the lane has not fired the timer
 *         shortly after the due time, the scheduler worker fires it. So no fire depends on the lane.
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
/** A lane blocks only for a fire that is at most HORIZON_NS away, and remembers at most MAX_TIMERS timers. */
const HORIZON_NS = 100_000_000n;
const MAX_TIMERS = 8;

/**
 * When the scheduler worker must fire the timer: at its due time, or a little later if a lane is waiting for it
 * (LANE-1).
 */
export function fallbackTimeOf(timer: number): bigint {
  const due = events.loadBig(timer, EventWide.DUE);
  if (events.loadBig(timer, EventWide.LANE_AWAITS) !== due || !canLaneFire(timer)) return due;
  const half = events.loadBig(timer, EventWide.INTERVAL) / 2n;
  return due + (half < GRACE_NS ? half : GRACE_NS);
}

/**
 * Whether a lane may wait for the timer. A lane checks this without the lock, and again under the lock before it fires.
 */
function canLaneFire(timer: number): boolean {
  return (
    events.load(timer, EventWord.STATE) === TimerState.ENABLED &&
    events.load(timer, EventWord.CLOCK) === REALTIME &&
    events.load(timer, EventWord.COINCIDES) === 0 &&
    events.loadBig(timer, EventWide.INTERVAL) !== 0n
  );
}

export class LaneTimers {
  /** Maps each timer to its handler. */
  readonly #timers = new Map<number, number>();
  #slackMinimized = false;

  /** To be called for each job: remembers the timer that released the handler, if a lane may fire that timer. */
  note(schedulable: SchedulableIndex): void {
    const timer = schedulables.get(schedulable, SchedWord.TIMER);
    if (timer !== 0 && this.#timers.size < MAX_TIMERS) this.#timers.set(timer, schedulable);
  }

  /**
   * Blocks until `wait` succeeds or this lane has fired the next timer, and returns true. The caller must then look for
   * work. Returns false at once if the lane has no timer to wait for.
   */
  block(wait: Wait<true>): boolean {
    if (this.#timers.size === 0) return false;
    let [next, nextDue] = [0, nowNs() + HORIZON_NS];
    for (const [timer, schedulable] of this.#timers) {
      const due = events.loadBig(timer, EventWide.DUE);
      if (!canLaneFire(timer) || schedulables.get(schedulable, SchedWord.TIMER) !== timer)
        this.#timers.delete(timer);
      else if (due < nextDue) [next, nextDue] = [timer, due];
    }
    if (next === 0) return false;
    if (!this.#slackMinimized) minimizeTimerSlack();
    this.#slackMinimized = true;
    events.storeBig(next, EventWide.LANE_AWAITS, nextDue);
    if (blockUntil(wait, nextDue, false) === PENDING) this.#fire(next);
    return true;
  }

  /**
   * The lane forgets the timer until it next runs the timer's handler, since another lane may run the handler instead.
   */
  #fire(timer: number): void {
    const schedulable = this.#timers.get(timer);
    this.#timers.delete(timer);
    if (!tryLock(events, timer)) return;
    try {
      const handlers = membersOf(timer);
      if (!canLaneFire(timer) || handlers.length !== 1 || handlers[0] !== schedulable) return;
      catchUp(timer, nowNs());
      skipDispatch();
    } finally {
      unlock(events, timer);
    }
  }
}
