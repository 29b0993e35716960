/**
 * Advances manual clocks, on the scheduler worker.
 *
 * A clock's *dependents* are the schedulables that it has released, that have slept on it, or whose parameters use it.
 *
 * CLOCK-1  A clock moves, and an advance is answered, only when all the clock's dependents are quiescent.
 * CLOCK-2  Dependents are checked one by one, so one may become active after its check. But a thread that becomes
 *          active sets a record's dirty bit before it is quiescent again. So the checks are valid if no dirty bit is
 *          set after them.
 */
import { isParked } from '../../memory/index.ts';
import { delayOf, isWaiting } from '../jobs/runnable.ts';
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

function manualClocksOf(schedulable: SchedulableIndex): number[] {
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

/**
 * Whether `clock` may move without waiting for the schedulable. The clock waits for a handler that it has released even
 * while that handler is blocked, since the release has not been handled yet.
 */
function isQuiescent(schedulable: SchedulableIndex, clock: number): boolean {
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
  readonly #dependents = new Map<number, Set<SchedulableIndex>>();
  readonly #advances = new Map<number, Advance>();
  readonly #processor: AlarmProcessor;
  readonly #isDrained: () => boolean;

  /** `isDrained` says whether the scheduler worker has processed every dirty record and made every release. */
  constructor(processor: AlarmProcessor, isDrained: () => boolean) {
    this.#processor = processor;
    this.#isDrained = isDrained;
  }

  /** Adds the schedulable to the dependents of its manual clocks. The caller holds the schedulable's lock. */
  addDependent(schedulable: SchedulableIndex): void {
    for (const clock of manualClocksOf(schedulable))
      this.#dependents.set(
        clock,
        (this.#dependents.get(clock) ?? new Set<SchedulableIndex>()).add(schedulable),
      );
  }

  /** Picks up a clock's next request to advance. A clock's record is not freed while it has an advance to answer. */
  readonly processClock = (clock: number): void => {
    if (this.#advances.has(clock)) return;
    const generation = resources.load(clock, RecordWord.GENERATION);
    const isClock = resources.load(clock, RecordWord.KIND) === RecordKind.CLOCK;
    // Read before TARGET, because `advance()` writes TARGET first.
    const asked = resources.load(clock, ClockWord.REQUESTED);
    const unanswered = asked !== resources.load(clock, ClockWord.COMPLETED);
    const target = resources.loadBig(clock, ClockWide.TARGET);
    if (isClock && unanswered && resources.load(clock, RecordWord.GENERATION) === generation) {
      this.#advances.set(clock, { asked, target });
    }
  };

  /**
   * Takes one step on each clock that is able to: expires its due alarms, or else moves it. Returns whether any clock
   * was.
   */
  step(): boolean {
    let moved = false;
    for (const clock of this.#processor.alarms.clocks())
      if (isManual(clock) && this.#expireDue(clock, false)) moved = true;
    if (moved || this.#advances.size === 0) return moved;
    for (const [clock, advance] of this.#advances) {
      if (
        !this.#dependentsAreQuiescent(clock) ||
        !this.#dependentsAreQuiescent(SEVERAL_CLOCKS) ||
        !this.#isDrained()
      )
        continue; // CLOCK-1, CLOCK-2
      moved = true;
      if (!this.#expireDue(clock, true)) this.#move(clock, advance);
    }
    return moved;
  }

  /**
   * Expires the alarms that are due. Lanes are paused meanwhile, so handlers released at one instant start by priority.
   */
  #expireDue(clock: number, deadlinesToo: boolean): boolean {
    const now = timeOn(clock);
    const { alarms } = this.#processor;
    let anyExpired = false;
    for (let alarm; (alarm = alarms.first(clock)) !== undefined && alarm.time <= now;) {
      if (alarm.time === now && isDeadline(alarm) !== deadlinesToo) break;
      if (!anyExpired) {
        beginBatch();
        pauseLanes();
      }
      anyExpired = true;
      this.#processor.expire(alarm);
    }
    if (!anyExpired) return false;
    resumeLanes();
    endBatch();
    return true;
  }

  #move(clock: number, { asked, target: planned }: Advance): void {
    // An `advance()` that gives up waiting lowers TARGET again.
    const latest = resources.loadBig(clock, ClockWide.TARGET);
    const target = latest < planned ? latest : planned;
    const next = this.#processor.alarms.first(clock)?.time ?? target;
    if (timeOn(clock) < target)
      return resources.storeBig(clock, ClockWide.NOW, next < target ? next : target);
    this.#advances.delete(clock);
    resources.store(clock, ClockWord.COMPLETED, asked);
    statusChanged.wakeAll();
    this.processClock(clock);
  }

  #dependentsAreQuiescent(clock: number): boolean {
    const dependents = this.#dependents.get(clock) ?? new Set();
    for (const schedulable of dependents) {
      if (!this.#processor.tryLock(schedulables, schedulable)) return false;
      const isDependent = manualClocksOf(schedulable).includes(clock);
      const quiescent = !isDependent || isQuiescent(schedulable, clock);
      unlock(schedulables, schedulable);
      if (!isDependent) dependents.delete(schedulable);
      if (!quiescent) return false;
    }
    if (dependents.size === 0) this.#dependents.delete(clock);
    return true;
  }
}
