import {
  type AbsoluteTime,
  checkChoice,
  checkInteger,
  type Duration,
  type RelativeTime,
} from '../base/index.ts';
import { checkSchedulable } from './attachment.ts';
import { defineHandle, type Handle, refOf } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { withRecord } from './jobs/events.ts';
import type { Schedulable } from './schedulable.ts';
import { LateMode, ParamWide, ParamWord, RecordKind, SchedWord } from './state/layout.ts';
import { resources, schedulables } from './state/memory.ts';
import { periodNs, type Time, timeOfWhen, whenOf } from './times.ts';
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

export function lateCode(policy: LatePolicy): LateMode {
  return checkChoice(policy, ['keep', 'skip'], 'The late policy') === 'skip' ? LateMode.SKIP : LateMode.KEEP;
}

/** When a schedulable is released, what each job may cost, and when it must be done. */
export abstract class ReleaseParameters extends TimingParameters {
  /** Makes the change only if every schedulable that is bound to this stays feasible. Returns whether it did. */
  setIfFeasible(cost: Duration | null, deadline: Duration | null): boolean {
    return setTimesIfFeasible(this, [cost, deadline], null);
  }

  /** Makes these its release parameters. Returns false if they were already. */
  bindSchedulable(schedulable: Schedulable): boolean {
    return !isBound(this, schedulable) && (schedulable.setReleaseParameters(this), true);
  }

  /** Leaves it with no release parameters. Returns false if it did not have these. */
  unbindSchedulable(schedulable: Schedulable): boolean {
    return isBound(this, schedulable) && (schedulable.setReleaseParameters(null), true);
  }
}

function isBound(parameters: Handle, schedulable: Schedulable): boolean {
  const ref = refOf(checkSchedulable(schedulable));
  return withRecord(ref, (index) => schedulables.get(index, SchedWord.RELEASE)) === refOf(parameters).index;
}

const PERIOD = 'The period';
const MINIMUM = 'The minimum inter-arrival time';

/** Releases a thread at `start` and then once in each period. A relative start counts from when its task has loaded. */
export class PeriodicParameters extends ReleaseParameters {
  /** The first release is at once, each deadline is the next release, and there is no cost limit. */
  constructor(period: Duration);
  /** With null, it starts at once, has no cost limit, has the period as its deadline, or has no such handler. */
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

  /** A thread's next release is one new period after its last, or now if that has passed. */
  setPeriod(period: Duration): void {
    setWide(this, ParamWide.PERIOD, periodNs(period, PERIOD, clockId(this)));
  }

  /** The first release: a point in time, or a delay from when the thread's task has loaded. */
  getStart(): RelativeTime | AbsoluteTime {
    return timeOfWhen(wideOf(this, ParamWide.START), clockFor(this));
  }

  /** It moves the first release of threads that have not had it. */
  setStart(start: Time | null): void {
    setWide(this, ParamWide.START, whenOf(start, 'The start', clockId(this)));
  }

  /** What happens to releases that come during a job. The default is `'keep'`. */
  getLatePolicy(): LatePolicy {
    return wordOf(this, ParamWord.LATE) === LateMode.SKIP ? 'skip' : 'keep';
  }

  /** Whether releases that come during a job run back to back, or are dropped. A thread's own policy overrides it. */
  setLatePolicy(policy: LatePolicy): void {
    setWord(this, ParamWord.LATE, lateCode(policy));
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

/** For a handler that may be fired at any time. It can bound how many fires are pending. */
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
      super(RecordKind.SPORADIC, { ...values, period: [minimum, MINIMUM] });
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

  /** For a fire that finds the queue full. The default, `'save'`, lets the queue grow. */
  setArrivalTimeQueueOverflowBehavior(policy: ExcessPolicy): void {
    setPolicy(this, ParamWord.ON_OVERFLOW, policy);
  }
}

/** For a handler whose releases are at least `minInterarrival` apart. */
export class SporadicParameters extends AperiodicParameters {
  /** With null, it has no cost limit, has `minInterarrival` as its deadline, or has no such handler. */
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

  /** The least time from one release to the next. */
  getMinimumInterarrival(): RelativeTime {
    return durationOf(this, ParamWide.PERIOD);
  }

  /** Changes the least time between releases, without a test of feasibility. */
  setMinimumInterarrival(minimum: Duration): void {
    setWide(this, ParamWide.PERIOD, periodNs(minimum, MINIMUM, clockId(this)));
  }

  /** What happens to a fire that comes too soon. The default is `'save'`. */
  getMitViolationBehavior(): ExcessPolicy {
    return EXCESS_POLICIES[wordOf(this, ParamWord.ON_VIOLATION)];
  }

  /** For a fire that comes too soon. With the default, `'save'`, its run is delayed and its deadline is not. */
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
    return setTimesIfFeasible(this, times, MINIMUM);
  }
}

/**
 * One budget of CPU time in each period, for several schedulables. When it is exhausted the overrun handler is released,
 * and until the next period the members' handlers do not start, and their jobs are held at `checkpoint()`. The miss
 * handler is released if a member's job runs across the deadline. A relative start counts from the first use.
 */
export class ProcessingGroupParameters extends TimingParameters {
  /** `cost` is the budget for each period. Give the object to each member as its `group`. */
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

  /** When its first period begins: a point in time, or a delay from its first use. */
  getStart(): RelativeTime | AbsoluteTime {
    return timeOfWhen(wideOf(this, ParamWide.START), clockFor(this));
  }

  /** Takes a point in time, or a delay from its first use. Null is no delay. */
  setStart(start: Time | null): void {
    setWide(this, ParamWide.START, whenOf(start, 'The start', clockId(this)));
  }

  /** Makes the change only if every member stays feasible. Returns whether it did. */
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
