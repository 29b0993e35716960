/**
 * Advancing manual clocks, on the scheduler worker.
 *
 * CLOCK-1  A clock moves, and an advance is answered, only when its *cast* is at rest: every schedulable that it has released,
 *          that has slept on it, or whose parameters use it.
 * CLOCK-2  The cast is checked one by one, but whoever stirs marks a record before coming to rest again. So a check counts if
 *          no mark is waiting after it.
 */
import { isParked } from '../../memory/index.ts';
import { delayOf, isWaiting } from '../jobs/offer.ts';
import { isUnderway } from '../jobs/reschedule.ts';
import { pauseLanes, resumeLanes } from '../state/bands.ts';
import { isManual, SEVERAL_CLOCKS, stampOn, timeOn } from '../state/clocks.ts';
import {
  ClockWide,
  ClockWord,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { resources, schedulables, statusChanged } from '../state/memory.ts';
import { clockOf, isHandler, kindOf } from '../state/parameters.ts';
import { beginBatch, endBatch, unlock } from '../state/record-lock.ts';
import { isStranded } from './activity.ts';
import type { AlarmProcessor } from './alarm-processor.ts';
import { isDeadline } from './alarms.ts';

function clocksOf(schedulable: SchedulableIndex): number[] {
  const absent =
    kindOf(schedulable) === RecordKind.PLAIN_THREAD ||
    !isUnderway(schedulable) ||
    (isHandler(schedulable) && isStranded(schedulable));
  return absent
    ? []
    : [schedulables.get(schedulable, SchedWord.SIMULATION), clockOf(schedulable)].filter(
        (clock) => isManual(clock) || clock === SEVERAL_CLOCKS,
      );
}

/** A handler that the clock has released is waited for even while it is blocked, since it has not been handled. */
function isAtRest(schedulable: SchedulableIndex, clock: number): boolean {
  const word = (which: SchedWord): number => schedulables.load(schedulable, which);
  if (word(SchedWord.SLEEP_CLOCK) !== 0) {
    const planned = word(SchedWord.SLEEP_RESCHEDULES) === word(SchedWord.RESCHEDULES);
    return (
      planned &&
      stampOn(word(SchedWord.SLEEP_CLOCK)) < schedulables.getFloat(schedulable, SchedWide.SLEEP_UNTIL)
    );
  }
  if (isWaiting(schedulable)) return isManual(delayOf(schedulable)?.clock ?? 0);
  if (isHandler(schedulable) && word(SchedWord.SIMULATION) === clock) return false;
  return word(SchedWord.PARKED) === 1 && isParked(word(SchedWord.RUNNER) || word(SchedWord.HOME_THREAD));
}

interface Advance {
  readonly asked: number;
  readonly target: bigint;
}

export class ManualClockDriver {
  readonly #casts = new Map<number, Set<SchedulableIndex>>();
  readonly #advances = new Map<number, Advance>();
  readonly #inspector: AlarmProcessor;
  readonly #isQuiet: () => boolean;

  /** `isQuiet` says whether the scheduler worker has dealt with every mark and release. */
  constructor(inspector: AlarmProcessor, isQuiet: () => boolean) {
    this.#inspector = inspector;
    this.#isQuiet = isQuiet;
  }

  /** The caller holds the lock. */
  enrol(schedulable: SchedulableIndex): void {
    for (const clock of clocksOf(schedulable))
      this.#casts.set(clock, (this.#casts.get(clock) ?? new Set<SchedulableIndex>()).add(schedulable));
  }

  /** A clock's record is kept for as long as it has an advance to answer. */
  readonly lookAtClock = (clock: number): void => {
    if (this.#advances.has(clock)) return;
    const generation = resources.load(clock, RecordWord.GENERATION);
    const isClock = resources.load(clock, RecordWord.KIND) === RecordKind.CLOCK;
    const asked = resources.load(clock, ClockWord.ASKED); // Before TARGET, which is written first.
    const open = asked !== resources.load(clock, ClockWord.ANSWERED);
    const target = resources.loadBig(clock, ClockWide.TARGET);
    if (isClock && open && resources.load(clock, RecordWord.GENERATION) === generation) {
      this.#advances.set(clock, { asked, target });
    }
  };

  /** Does one thing on each clock that can. Returns whether any could. */
  step(): boolean {
    let moved = false;
    for (const clock of this.#inspector.alarms.clocks())
      if (isManual(clock) && this.#ring(clock, false)) moved = true;
    if (moved || this.#advances.size === 0) return moved;
    for (const [clock, advance] of this.#advances) {
      if (!this.#castIsAtRest(clock) || !this.#castIsAtRest(SEVERAL_CLOCKS) || !this.#isQuiet()) continue; // CLOCK-1, CLOCK-2
      moved = true;
      if (!this.#ring(clock, true)) this.#move(clock, advance);
    }
    return moved;
  }

  /** Rings what is due. Lanes are held back meanwhile, so that handlers released at one instant start by priority. */
  #ring(clock: number, deadlinesToo: boolean): boolean {
    const now = timeOn(clock);
    const { alarms } = this.#inspector;
    let rung = false;
    for (let alarm; (alarm = alarms.first(clock)) !== undefined && alarm.time <= now;) {
      if (alarm.time === now && isDeadline(alarm) !== deadlinesToo) break;
      if (!rung) {
        beginBatch();
        pauseLanes();
      }
      rung = true;
      this.#inspector.ring(alarm);
    }
    if (!rung) return false;
    resumeLanes();
    endBatch();
    return true;
  }

  #move(clock: number, { asked, target: planned }: Advance): void {
    // A call that has given up takes its share back.
    const latest = resources.loadBig(clock, ClockWide.TARGET);
    const target = latest < planned ? latest : planned;
    const next = this.#inspector.alarms.first(clock)?.time ?? target;
    if (timeOn(clock) < target)
      return resources.storeBig(clock, ClockWide.NOW, next < target ? next : target);
    this.#advances.delete(clock);
    resources.store(clock, ClockWord.ANSWERED, asked);
    statusChanged.wakeAll();
    this.lookAtClock(clock);
  }

  #castIsAtRest(clock: number): boolean {
    const cast = this.#casts.get(clock) ?? new Set();
    for (const schedulable of cast) {
      if (!this.#inspector.tryLock(schedulables, schedulable)) return false;
      const present = clocksOf(schedulable).includes(clock);
      const atRest = !present || isAtRest(schedulable, clock);
      unlock(schedulables, schedulable);
      if (!present) cast.delete(schedulable);
      if (!atRest) return false;
    }
    if (cast.size === 0) this.#casts.delete(clock);
    return true;
  }
}
