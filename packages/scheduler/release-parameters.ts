import {
  type AbsoluteTime,
  checkChoice,
  checkInteger,
  type Duration,
  type RelativeTime,
} from '../base/index.ts';
import { checkSchedulable } from './firing.ts';
import { defineHandle, type Handle, refOf } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { withRecord } from './jobs/events.ts';
import type { Schedulable } from './schedulable.ts';
import { LateMode, ParamWide, ParamWord, RecordKind, SchedWord } from './state/layout.ts';
import { resources, schedulables } from './state/memory.ts';
import { fromTimeOrDelay, periodNs, type Time, toTimeOrDelay } from './time-arguments.ts';
import {
  clockFor,
  clockId,
  durationOf,
  setTimesIfFeasible,
  setWide,
  setWord,
  TimingParameters,
  wideOf,
  wordOf,
} from './timing-parameters.ts';

/** What to do with releases that came while a periodic thread was late: run them back to back, or drop them. */
export type LatePolicy = 'keep' | 'skip';

/**
 * What to do with a fire that a handler's parameters do not allow: keep it, drop it, let it replace the newest release,
 * or drop it and make `fire()` throw.
 */
export type ExcessPolicy = 'save' | 'ignore' | 'replace' | 'except';

/** In the order of `ExcessMode`. */
const EXCESS_POLICIES = ['save', 'ignore', 'replace', 'except'] as const;

export function toLateMode(policy: LatePolicy): LateMode {
  return checkChoice(policy, ['keep', 'skip'], 'The late policy') === 'skip' ? LateMode.SKIP : LateMode.KEEP;
}

/** When a schedulable is released, what each job may cost, and when it must be done. */
export abstract class ReleaseParameters extends TimingParameters {
  /**
   * Sets the cost and the deadline only if every schedulable that is bound to these parameters stays feasible. Returns
   * whether they were set.
   */
  setIfFeasible(cost: Duration | null, deadline: Duration | null): boolean {
    return setTimesIfFeasible(this, [cost, deadline], null);
  }

  /** Makes these the schedulable's release parameters. Returns false if they already were. */
  bindSchedulable(schedulable: Schedulable): boolean {
    return !isBound(this, schedulable) && (schedulable.setReleaseParameters(this), true);
  }

  /**
   * Leaves the schedulable with no release parameters. Returns false, and changes nothing, if it was not bound to
   * these.
   */
  unbindSchedulable(schedulable: Schedulable): boolean {
    return isBound(this, schedulable) && (schedulable.setReleaseParameters(null), true);
  }
}

function isBound(parameters: Handle, schedulable: Schedulable): boolean {
  const ref = refOf(checkSchedulable(schedulable));
  return withRecord(ref, (index) => schedulables.get(index, SchedWord.RELEASE)) === refOf(parameters).index;
}

const PERIOD = 'The period';
const MIN_INTERARRIVAL = 'The minimum inter-arrival time';

/** Releases a thread at `start` and then once in each period. A relative start counts from when its task has loaded. */
export class PeriodicParameters extends ReleaseParameters {
  /** The first release is at once, each deadline is the next release, and there is no cost limit. */
  constructor(period: Duration);
  /**
   * Null selects an argument's default: an immediate start, no cost limit, the period as the deadline, or no handler.
   */
  constructor(
    start: Time | null,
    period: Duration,
    cost?: Duration | null,
    deadline?: Duration | null,
    overrunHandler?: AsyncEventHandler | null,
    missHandler?: AsyncEventHandler | null,
  );
  constructor(...args: unknown[]) {
    const [start, period, cost, deadline, overrunHandler, missHandler] =
      args.length === 1 ? [null, ...args] : args;
    super(RecordKind.PERIODIC, {
      start,
      period: [period, PERIOD],
      cost,
      deadline,
      overrunHandler,
      missHandler,
    });
  }

  override getDeadline(): RelativeTime {
    return super.getDeadline()!;
  }

  /** The time from one release to the next. */
  getPeriod(): RelativeTime {
    return durationOf(this, ParamWide.PERIOD);
  }

  /**
   * Changes the period. A thread's next release is one new period after its last release, or now if that time has
   * passed.
   */
  setPeriod(period: Duration): void {
    setWide(this, ParamWide.PERIOD, periodNs(period, PERIOD, clockId(this)));
  }

  /** The first release: a point in time, or a delay from when the thread's task has loaded. */
  getStart(): RelativeTime | AbsoluteTime {
    return fromTimeOrDelay(wideOf(this, ParamWide.START), clockFor(this));
  }

  /** Moves the first release of every bound thread that has not been released yet. */
  setStart(start: Time | null): void {
    setWide(this, ParamWide.START, toTimeOrDelay(start, 'The start', clockId(this)));
  }

  /** What happens to releases that come during a job. The default is `'keep'`. */
  getLatePolicy(): LatePolicy {
    return wordOf(this, ParamWord.LATE) === LateMode.SKIP ? 'skip' : 'keep';
  }

  /** Whether releases that come during a job run back to back, or are dropped. A thread's own policy overrides it. */
  setLatePolicy(policy: LatePolicy): void {
    setWord(this, ParamWord.LATE, toLateMode(policy));
  }

  override setIfFeasible(cost: Duration | null, deadline: Duration | null): boolean;
  /** The same, with a new period too. */
  override setIfFeasible(period: Duration, cost: Duration | null, deadline: Duration | null): boolean;
  override setIfFeasible(...times: unknown[]): boolean {
    return setTimesIfFeasible(this, times, PERIOD);
  }
}

function setPolicy(parameters: Handle, word: ParamWord, policy: ExcessPolicy): void {
  setWord(parameters, word, EXCESS_POLICIES.indexOf(checkChoice(policy, EXCESS_POLICIES, 'The policy')));
}

/** Parameters for a handler that may be fired at any time. They can limit how many fires are pending. */
export class AperiodicParameters extends ReleaseParameters {
  /** Null, or an argument left out, means no cost limit, no deadline or no handler. */
  constructor(
    cost?: Duration | null,
    deadline?: Duration | null,
    overrunHandler?: AsyncEventHandler | null,
    missHandler?: AsyncEventHandler | null,
  );
  constructor(
    cost: unknown,
    deadline: unknown,
    overrunHandler: unknown,
    missHandler: unknown,
    minimum?: unknown,
  ) {
    const values = { cost, deadline, overrunHandler, missHandler };
    if (new.target === SporadicParameters || new.target.prototype instanceof SporadicParameters) {
      super(RecordKind.SPORADIC, { ...values, period: [minimum, MIN_INTERARRIVAL] });
    } else super(RecordKind.APERIODIC, values);
  }

  /** How many fires may be pending, unless the overflow behaviour is `'save'`. The default is 16. */
  getInitialArrivalTimeQueueLength(): number {
    return wordOf(this, ParamWord.QUEUE_LENGTH);
  }

  /** How many fires may be pending before the overflow behaviour applies. At least 1. */
  setInitialArrivalTimeQueueLength(length: number): void {
    setWord(this, ParamWord.QUEUE_LENGTH, checkInteger(length, 'The queue length', 1, 2 ** 31 - 1));
  }

  /** What happens to a fire that finds the queue full. The default is `'save'`. */
  getArrivalTimeQueueOverflowBehavior(): ExcessPolicy {
    return EXCESS_POLICIES[wordOf(this, ParamWord.ON_OVERFLOW)];
  }

  /** Sets what happens to a fire that finds the queue full. The default, `'save'`, lets the queue grow. */
  setArrivalTimeQueueOverflowBehavior(policy: ExcessPolicy): void {
    setPolicy(this, ParamWord.ON_OVERFLOW, policy);
  }
}

/** For a handler whose releases are at least `minInterarrival` apart. */
export class SporadicParameters extends AperiodicParameters {
  /** Null selects an argument's default: no cost limit, `minInterarrival` as the deadline, or no handler. */
  constructor(
    minInterarrival: Duration,
    cost: Duration | null = null,
    deadline: Duration | null = null,
    overrunHandler: AsyncEventHandler | null = null,
    missHandler: AsyncEventHandler | null = null,
  ) {
    super(...([cost, deadline, overrunHandler, missHandler, minInterarrival] as unknown as []));
  }

  override getDeadline(): RelativeTime {
    return super.getDeadline()!;
  }

  /** The minimum time from one release to the next. */
  getMinimumInterarrival(): RelativeTime {
    return durationOf(this, ParamWide.PERIOD);
  }

  /** Changes the minimum time between releases, without testing feasibility. */
  setMinimumInterarrival(minimum: Duration): void {
    setWide(this, ParamWide.PERIOD, periodNs(minimum, MIN_INTERARRIVAL, clockId(this)));
  }

  /** What happens to a fire that comes too soon. The default is `'save'`. */
  getMitViolationBehavior(): ExcessPolicy {
    return EXCESS_POLICIES[wordOf(this, ParamWord.ON_VIOLATION)];
  }

  /** Sets what happens to a fire that comes too soon. The default, `'save'`, delays the run but not its deadline. */
  setMitViolationBehavior(policy: ExcessPolicy): void {
    setPolicy(this, ParamWord.ON_VIOLATION, policy);
  }

  override setIfFeasible(cost: Duration | null, deadline: Duration | null): boolean;
  /** The same, with a new minimum inter-arrival time too. */
  override setIfFeasible(
    minInterarrival: Duration,
    cost: Duration | null,
    deadline: Duration | null,
  ): boolean;
  override setIfFeasible(...times: unknown[]): boolean {
    return setTimesIfFeasible(this, times, MIN_INTERARRIVAL);
  }
}

/**
 * A budget of CPU time for each period, shared by several schedulables. When the budget is used up, the overrun handler
 * is released. Until the next period, member handlers then do not start, and running jobs block at `checkpoint()`.
 *
 * The miss handler is released if a member's job is running when the deadline passes. A relative start counts from the
 * group's first use.
 */
export class ProcessingGroupParameters extends TimingParameters {
  /** `cost` is the budget for each period. Pass the new object as each member's `group` option. */
  constructor(
    start: Time | null,
    period: Duration,
    cost: Duration | null,
    deadline: Duration | null = null,
    overrunHandler: AsyncEventHandler | null = null,
    missHandler: AsyncEventHandler | null = null,
  ) {
    super(RecordKind.GROUP, { start, period: [period, PERIOD], cost, deadline, overrunHandler, missHandler });
  }

  override getDeadline(): RelativeTime {
    return super.getDeadline()!;
  }

  /** How often the budget is renewed. */
  getPeriod(): RelativeTime {
    return durationOf(this, ParamWide.PERIOD);
  }

  /** Changes how often the budget is renewed, for every member. */
  setPeriod(period: Duration): void {
    setWide(this, ParamWide.PERIOD, periodNs(period, PERIOD, clockId(this)));
  }

  /** When the first period begins: a point in time, or a delay from the group's first use. */
  getStart(): RelativeTime | AbsoluteTime {
    return fromTimeOrDelay(wideOf(this, ParamWide.START), clockFor(this));
  }

  /** Sets when the first period begins: a point in time, or a delay from the group's first use. Null means no delay. */
  setStart(start: Time | null): void {
    setWide(this, ParamWide.START, toTimeOrDelay(start, 'The start', clockId(this)));
  }

  /** Sets the three values only if every member stays feasible. Returns whether they were set. */
  setIfFeasible(period: Duration, cost: Duration | null, deadline: Duration | null): boolean {
    return setTimesIfFeasible(this, [period, cost, deadline], PERIOD);
  }
}

for (const [name, base, kind] of [
  ['PeriodicParameters', PeriodicParameters, RecordKind.PERIODIC],
  ['AperiodicParameters', AperiodicParameters, RecordKind.APERIODIC],
  ['SporadicParameters', SporadicParameters, RecordKind.SPORADIC],
  ['ProcessingGroupParameters', ProcessingGroupParameters, RecordKind.GROUP],
] as const) {
  defineHandle<TimingParameters>({ name, base, table: resources, kinds: [kind] });
}
