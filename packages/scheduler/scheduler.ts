import { checkOptions, checkType, IllegalStateError, show, typeError } from '../base/index.ts';
import { defineKind } from '../codec/index.ts';
import { load, store, uniqueKey } from '../memory/index.ts';
import { Priority } from '../os/index.ts';
import { checkSchedulable, fireHandler } from './firing.ts';
import { computeEligibility, invalidateEligibility, schedulableAt, schedulers } from './eligibility.ts';
import { assumptionsOf } from './feasibility/assumptions.ts';
import { addToSet, membersOf } from './feasibility/feasibility-set.ts';
import { type Change, withFeasibilityLock, withProposed } from './feasibility/proposal.ts';
import { type FeasibilityReport, reportOn } from './feasibility/report.ts';
import { takeSnapshot } from './feasibility/snapshot.ts';
import { isFeasibleOn } from './feasibility/verdict.ts';
import { cacheHandle, refOf } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { reschedule } from './jobs/reschedule.ts';
import { bindParameters, checkGroup, checkMemory, checkRebind, checkRelease } from './parameter-binding.ts';
import type { MemoryParameters } from './parameters.ts';
import type { ProcessingGroupParameters, ReleaseParameters } from './release-parameters.ts';
import type { Schedulable } from './schedulable.ts';
import { stampOn, toTime } from './state/clocks.ts';
import { GlobalWord } from './state/global-layout.ts';
import { Policy, SchedWide, SchedWord } from './state/layout.ts';
import { globals, schedulables } from './state/memory.ts';
import { clockOf, deadlineOf, isHandler, kindOf } from './state/parameters.ts';
import { arrivalOf, oldest, pendingCount } from './state/release-queue.ts';

const policies = new WeakMap<Scheduler, number>();
/** When set, the next `Scheduler` constructor call takes this existing policy number. */
let policyToWrap: number | null = null;

/**
 * A subclass of a built-in scheduler ranks handlers as its base class does, unless it overrides the eligibility method.
 */
function rankingOf({ computeExecutionEligibility: method }: Scheduler): Policy {
  if (method === PriorityScheduler.prototype.computeExecutionEligibility) return Policy.PRIORITY;
  return method === EDFScheduler.prototype.computeExecutionEligibility ? Policy.EDF : Policy.CUSTOM;
}

const instances = new WeakMap<object, Scheduler>();

/** Returns this thread's single instance of a built-in scheduler, or of a subclass of a built-in scheduler. */
function instanceOf<T extends Scheduler>(type: { prototype: T }, builtIn: object, policy: Policy): T {
  if (!instances.has(type))
    instances.set(
      type,
      type === builtIn ? createWithPolicy(policy, type) : Reflect.construct(type as never, []),
    );
  return instances.get(type) as T;
}

/**
 * Returns the scheduler's policy number, which is the same on every thread. From the first call on, this thread keeps
 * the scheduler object alive.
 */
export function policyOf(scheduler: Scheduler): number {
  if (!policies.has(scheduler))
    policies.set(scheduler, ((uniqueKey() & 0xfffffff) << 2) | rankingOf(scheduler));
  const policy = policies.get(scheduler)!;
  if (!schedulers.has(policy) && !(scheduler instanceof ForeignScheduler)) schedulers.set(policy, scheduler);
  return policy;
}

export function schedulerWith(policy: number): Scheduler {
  if (policy === Policy.PRIORITY) return PriorityScheduler.instance();
  if (policy === Policy.EDF) return EDFScheduler.instance();
  return schedulers.get(policy) ?? createWithPolicy(policy, ForeignScheduler);
}

function createWithPolicy<T extends Scheduler>(policy: number, type: { prototype: T }): T {
  policyToWrap = policy;
  return Reflect.construct(Scheduler, [], type as never);
}

/** Undefined selects the default scheduler. */
export function checkSchedulerOption(scheduler: unknown): Scheduler {
  if (scheduler === undefined) return Scheduler.getDefaultScheduler();
  const methods = ['getPolicyName', 'computeExecutionEligibility', 'isFeasible'] as const;
  if (scheduler instanceof Scheduler && methods.every((name) => typeof scheduler[name] === 'function'))
    return scheduler;
  throw typeError(`scheduler must be a Scheduler that has ${methods.join(', ')}, not ${show(scheduler)}.`);
}

export function isRankedBy(schedulable: Schedulable, scheduler: Scheduler): boolean {
  return (policyOf(scheduler) & Policy.MASK) === Policy.CUSTOM && isHandler(refOf(schedulable).index);
}

/** Returns the schedulable's eligibility. Throws if the scheduler refuses the schedulable or cannot rank it. */
export function checkAdmission(schedulable: Schedulable, scheduler: Scheduler): number {
  scheduler.admit(schedulable);
  return isRankedBy(schedulable, scheduler) ? computeEligibility(scheduler, schedulable) : 0;
}

/**
 * A scheduling policy. It decides which waiting handler starts first, and whether a set of schedulables can meet its
 * deadlines.
 *
 * A subclass supplies `getPolicyName`, `computeExecutionEligibility` and `isFeasible`. A subclass's handlers are
 * ordered among themselves by eligibility, and have the normal priority relative to other handlers.
 */
export abstract class Scheduler {
  /** Each instance has a feasibility set of its own. */
  constructor() {
    if (policyToWrap !== null) policies.set(this, policyToWrap);
    policyToWrap = null;
  }

  /**
   * The scheduler that handlers and threads get when no `scheduler` option is given. It starts as the
   * `PriorityScheduler`.
   */
  static getDefaultScheduler(): Scheduler {
    return schedulerWith(load(globals, GlobalWord.DEFAULT_POLICY));
  }

  /** Sets the default scheduler for the whole process. Null changes nothing. */
  static setDefaultScheduler(scheduler: Scheduler | null): void {
    if (scheduler !== null && scheduler !== undefined)
      store(globals, GlobalWord.DEFAULT_POLICY, policyOf(checkSchedulerOption(scheduler)));
  }

  /** The policy's name in reports and error messages, such as `'Fixed Priority'`. */
  abstract getPolicyName(): string;

  /**
   * Ranks a handler: the handler with the largest result starts first. This method is called when a handler is
   * attached, when the handler's parameters change, and at each `fire()` on a thread that has this scheduler object.
   * Other fires, such as a timer's, use the most recent result.
   */
  abstract computeExecutionEligibility(schedulable: Schedulable): number;

  /** Whether the schedulables of `getFeasibilitySet()` can meet their deadlines. */
  abstract isFeasible(): boolean;

  /** Whether the schedulable has the parameters that this policy needs. If not, it cannot be given this scheduler. */
  validateSchedulingParameters(schedulable: Schedulable): boolean {
    checkSchedulable(schedulable);
    return true;
  }

  /** @internal Throws if the schedulable cannot be given this scheduler. */
  admit(schedulable: Schedulable): void {
    if (this.validateSchedulingParameters(schedulable)) return;
    throw typeError(
      `${JSON.stringify(schedulable.getName())} lacks the parameters that ${this.getPolicyName()} scheduling needs.`,
    );
  }

  /** Releases a handler once, as an event would, or starts a thread. */
  fireSchedulable(schedulable: Schedulable): void {
    if (withRecord(refOf(checkSchedulable(schedulable)), isHandler)) fireHandler(schedulable);
    else if ('start' in schedulable) (schedulable as { start(): unknown }).start();
    else throw new IllegalStateError('A thread can be started only by the thread that constructed it.');
  }

  /** The schedulables that `isFeasible()` covers. Ended threads and destroyed handlers are left out. */
  getFeasibilitySet(): Schedulable[] {
    return membersOf(policyOf(this)).map(schedulableAt);
  }

  /**
   * Reports whether the set is feasible, what the analysis assumes, and each member's response time and slack.
   * `String(report)` is a table. With `measured`, each cost is the maximum in `getStats()`, and threads that have ended
   * count too.
   */
  explain(options?: {
    /** Takes each cost from `getStats()`, in place of the declared one. The default is false. */
    measured?: boolean;
  }): FeasibilityReport {
    const { measured = false } = checkOptions(options, ['measured'], 'explain()');
    checkType(measured, 'boolean', 'measured');
    const policy = policyOf(this);
    const [snapshot, membersOfOtherSets] = withFeasibilityLock(
      () => [takeSnapshot(policy, measured), membersOf(null).length - membersOf(policy).length] as const,
    );
    return reportOn(
      snapshot.members,
      snapshot.platform,
      this.getPolicyName(),
      assumptionsOf(snapshot, measured, membersOfOtherSets),
    );
  }

  /**
   * Gives the schedulable this scheduler and adds it to the feasibility set, even if that makes the set infeasible.
   * Returns whether the set is now feasible.
   */
  addToFeasibility(schedulable: Schedulable): boolean {
    cacheHandle(checkSchedulable(schedulable));
    return withFeasibilityLock(() => {
      const feasible = isFeasibleWith(this, schedulable, []);
      assignAndAddToSet(this, schedulable);
      return feasible;
    });
  }

  /** Removes the schedulable from the feasibility set. Returns whether the remaining set is feasible. */
  removeFromFeasibility(schedulable: Schedulable): boolean {
    return withFeasibilityLock(() => {
      withRecord(refOf(checkSchedulable(schedulable)), (index) => {
        if (schedulables.get(index, SchedWord.POLICY) === policyOf(this))
          schedulables.store(index, SchedWord.FEASIBLE, 0);
      });
      return this.isFeasible();
    });
  }

  /**
   * Gives the schedulable these parameters and adds it to the feasibility set, but only if the resulting set is
   * feasible. Otherwise changes nothing. Returns whether the change was made. Parameters that are null or omitted stay
   * as they are.
   */
  setIfFeasible(
    schedulable: Schedulable,
    release: ReleaseParameters | null,
    memory: MemoryParameters | null = null,
    group: ProcessingGroupParameters | null = null,
  ): boolean {
    const ref = refOf(checkSchedulable(schedulable));
    const bindings = (
      [
        [SchedWord.MEMORY, checkMemory(memory, withRecord(ref, kindOf))],
        [SchedWord.RELEASE, checkRelease(release)],
        [SchedWord.GROUP, checkGroup(group)],
      ] as const
    ).filter(([, parameters]) => parameters !== null);

    cacheHandle(schedulable);
    return withFeasibilityLock(() => {
      withRecord(ref, (index) =>
        bindings.forEach(([word, parameters]) => checkRebind(index, word, parameters)),
      );
      const changes = bindings.map(([word, value]): Change => [ref, word, value]);
      if (!isFeasibleWith(this, schedulable, changes)) return false;
      // Bind first. Binding can still throw, if another thread has fired the handler since the check above.
      bindParameters(schedulable, bindings);
      assignAndAddToSet(this, schedulable);
      reschedule(ref.index);
      invalidateEligibility(ref.index);
      return true;
    });
  }
}

/**
 * Tests the set as if the schedulable were a member and had these changes. Nothing is changed, even if the scheduler's
 * code throws.
 */
function isFeasibleWith(scheduler: Scheduler, schedulable: Schedulable, changes: readonly Change[]): boolean {
  const ref = refOf(schedulable);
  const membership: Change[] = [
    [ref, SchedWord.FEASIBLE, 1],
    [ref, SchedWord.POLICY, policyOf(scheduler)],
  ];
  return withProposed(
    [...changes, ...membership],
    () => (checkAdmission(schedulable, scheduler), scheduler.isFeasible()),
  );
}

function assignAndAddToSet(scheduler: Scheduler, schedulable: Schedulable): void {
  if (policyOf(schedulable.getScheduler()) !== policyOf(scheduler)) schedulable.setScheduler(scheduler);
  addToSet(schedulable);
}

function isProvenFeasible(scheduler: Scheduler): boolean {
  const { members, platform } = withFeasibilityLock(() => takeSnapshot(policyOf(scheduler)));
  return isFeasibleOn(members, platform);
}

/** The default policy: the highest priority starts first, and the oldest release among equals. */
export class PriorityScheduler extends Scheduler {
  /** Only for subclasses. Other code calls `instance()`. */
  protected constructor() {
    super();
  }

  /** The instance that all threads share. On a subclass, it returns this thread's single instance of the subclass. */
  static instance(): PriorityScheduler {
    return instanceOf(this ?? PriorityScheduler, PriorityScheduler, Policy.PRIORITY);
  }

  /** 1, the least urgent. */
  getMinPriority(): number {
    return Priority.MIN;
  }

  /** 14, which a thread or a handler has by default. */
  getNormPriority(): number {
    return Priority.NORM;
  }

  /** 40, the most urgent. */
  getMaxPriority(): number {
    return Priority.MAX;
  }

  /** Always `'Fixed Priority'`. */
  getPolicyName(): string {
    return 'Fixed Priority';
  }

  computeExecutionEligibility(schedulable: Schedulable): number {
    return checkSchedulable(schedulable).getPriority();
  }

  /**
   * True is a proof of feasibility for the configured cores and lanes. False may mean only "not proven". `explain()`
   * lists the assumptions, and says whether a false result is exact.
   */
  isFeasible(): boolean {
    return isProvenFeasible(this);
  }
}

/**
 * Earliest deadline first. The release with the earliest absolute deadline starts first, and a release with no deadline
 * starts last. This scheduler accepts only handlers.
 */
export class EDFScheduler extends Scheduler {
  /** Only for subclasses. Other code calls `instance()`. */
  protected constructor() {
    super();
  }

  /** The instance that all threads share. On a subclass, it returns this thread's single instance of the subclass. */
  static instance(): EDFScheduler {
    return instanceOf(this ?? EDFScheduler, EDFScheduler, Policy.EDF);
  }

  /** Always `'EDF'`, for earliest deadline first. */
  getPolicyName(): string {
    return 'EDF';
  }

  /**
   * The negated absolute deadline, in milliseconds, of the handler's running release, or else of its oldest pending
   * release, or else of a release that arrived now.
   */
  computeExecutionEligibility(schedulable: Schedulable): number {
    return withRecord(refOf(checkSchedulable(schedulable)), (index) => {
      if (deadlineOf(index) === 0n) return -Infinity;
      const next = pendingCount(index) > 0 ? arrivalOf(oldest(index)) : stampOn(clockOf(index));
      const arrival =
        schedulables.get(index, SchedWord.RUNNER) === 0
          ? next
          : schedulables.getFloat(index, SchedWide.ARRIVAL);
      return -Number(toTime(clockOf(index), arrival) + deadlineOf(index)) / 1e6;
    });
  }

  /** Whether the schedulable is a handler with a deadline. This scheduler also accepts a handler with no deadline. */
  override validateSchedulingParameters(schedulable: Schedulable): boolean {
    const deadline = checkSchedulable(schedulable).getReleaseParameters()?.getDeadline() ?? null;
    return isHandler(refOf(schedulable).index) && deadline !== null;
  }

  /** @internal */
  override admit(schedulable: Schedulable): void {
    if (isHandler(refOf(schedulable).index)) return;
    throw typeError(
      'EDF scheduling cannot take a thread, since the OS does not order threads by deadline. Use a handler on a ' +
        'PeriodicTimer, or give the thread { scheduler: PriorityScheduler.instance() }.',
    );
  }

  /** True is a proof of feasibility, and false may mean only "not proven", as for the `PriorityScheduler`. */
  isFeasible(): boolean {
    return isProvenFeasible(this);
  }
}

/** A placeholder for a custom scheduler, on a thread that does not have the scheduler's class. */
class ForeignScheduler extends Scheduler {
  getPolicyName(): string {
    return "Another thread's";
  }

  computeExecutionEligibility(): never {
    throw missingSchedulerError();
  }

  isFeasible(): never {
    throw missingSchedulerError();
  }

  override validateSchedulingParameters(schedulable: Schedulable): boolean {
    if (withRecord(refOf(checkSchedulable(schedulable)), isHandler)) throw missingSchedulerError();
    return true;
  }
}

function missingSchedulerError(): IllegalStateError {
  return new IllegalStateError(
    "This thread does not have that scheduler's code. Mark its class with shareable(import.meta.url, Class), and pass " +
      'the scheduler in args.',
  );
}

defineKind<Scheduler, number>({
  name: 'Scheduler',
  base: Scheduler,
  live: true,
  pack: policyOf,
  create(policy, subclass) {
    if (subclass === undefined || schedulers.has(policy)) return schedulerWith(policy);
    const scheduler = createWithPolicy(policy, subclass as { prototype: Scheduler });
    policyOf(scheduler);
    return scheduler;
  },
});
