import { checkOptions, checkType, IllegalStateError, show, typeError } from '../base/index.ts';
import { defineKind } from '../codec/index.ts';
import { load, store, uniqueKey } from '../memory/index.ts';
import { Priority } from '../os/index.ts';
import { checkSchedulable, fireHandler } from './attachment.ts';
import { askEligibility, invalidateEligibility, schedulableAt, schedulers } from './eligibility.ts';
import { assumptionsOf } from './feasibility/assumptions.ts';
import { enrol, membersOf } from './feasibility/feasibility-set.ts';
import { type Change, exclusively, withProposed } from './feasibility/proposal.ts';
import { type FeasibilityReport, reportOn } from './feasibility/report.ts';
import { takeSnapshot } from './feasibility/snapshot.ts';
import { isFeasibleOn } from './feasibility/verdict.ts';
import { refOf, remember } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { reschedule } from './jobs/reschedule.ts';
import { checkGroup, checkMemory, checkRelease, checkRelink, link } from './links.ts';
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
let reviving: number | null = null;

/** A subclass of a built-in scheduler that leaves eligibility alone ranks as that does. */
function rankingOf({ computeExecutionEligibility: method }: Scheduler): Policy {
  if (method === PriorityScheduler.prototype.computeExecutionEligibility) return Policy.PRIORITY;
  return method === EDFScheduler.prototype.computeExecutionEligibility ? Policy.EDF : Policy.OWN;
}

const instances = new WeakMap<object, Scheduler>();

/** The one instance of a built-in scheduler, or of a subclass of that. */
function instanceOf<T extends Scheduler>(type: { prototype: T }, builtIn: object, policy: Policy): T {
  if (!instances.has(type))
    instances.set(type, type === builtIn ? withPolicy(policy, type) : Reflect.construct(type as never, []));
  return instances.get(type) as T;
}

/** Its number, which is the same in every thread. From the first use on, this thread keeps the object. */
export function policyOf(scheduler: Scheduler): number {
  if (!policies.has(scheduler))
    policies.set(scheduler, ((uniqueKey() & 0xfffffff) << 2) | rankingOf(scheduler));
  const policy = policies.get(scheduler)!;
  if (!schedulers.has(policy) && !(scheduler instanceof AbsentScheduler)) schedulers.set(policy, scheduler);
  return policy;
}

export function schedulerWith(policy: number): Scheduler {
  if (policy === Policy.PRIORITY) return PriorityScheduler.instance();
  if (policy === Policy.EDF) return EDFScheduler.instance();
  return schedulers.get(policy) ?? withPolicy(policy, AbsentScheduler);
}

function withPolicy<T extends Scheduler>(policy: number, type: { prototype: T }): T {
  reviving = policy;
  return Reflect.construct(Scheduler, [], type as never);
}

/** Undefined is the default scheduler. */
export function checkSchedulerOption(scheduler: unknown): Scheduler {
  if (scheduler === undefined) return Scheduler.getDefaultScheduler();
  const methods = ['getPolicyName', 'computeExecutionEligibility', 'isFeasible'] as const;
  if (scheduler instanceof Scheduler && methods.every((name) => typeof scheduler[name] === 'function'))
    return scheduler;
  throw typeError(`scheduler must be a Scheduler that has ${methods.join(', ')}, not ${show(scheduler)}.`);
}

export function isRankedBy(schedulable: Schedulable, scheduler: Scheduler): boolean {
  return (policyOf(scheduler) & Policy.MASK) === Policy.OWN && isHandler(refOf(schedulable).index);
}

/** Throws if the scheduler refuses it, or cannot rank it. Returns its eligibility. */
export function checkAdmission(schedulable: Schedulable, scheduler: Scheduler): number {
  scheduler.admit(schedulable);
  return isRankedBy(schedulable, scheduler) ? askEligibility(scheduler, schedulable) : 0;
}

/**
 * A policy: which waiting handler starts first, and whether a set of schedulables can meet its deadlines.
 *
 * A subclass supplies `getPolicyName`, `computeExecutionEligibility` and `isFeasible`. Its handlers are ordered among
 * themselves by their eligibility, and as a whole have the normal priority.
 */
export abstract class Scheduler {
  /** Each instance has a feasibility set of its own. */
  constructor() {
    if (reviving !== null) policies.set(this, reviving);
    reviving = null;
  }

  /** The one that handlers and threads get when they are constructed without one. At first, the `PriorityScheduler`. */
  static getDefaultScheduler(): Scheduler {
    return schedulerWith(load(globals, GlobalWord.DEFAULT_POLICY));
  }

  /** For the whole process. Null changes nothing. */
  static setDefaultScheduler(scheduler: Scheduler | null): void {
    if (scheduler !== null && scheduler !== undefined)
      store(globals, GlobalWord.DEFAULT_POLICY, policyOf(checkSchedulerOption(scheduler)));
  }

  /** What reports and error messages call it, such as `'Fixed Priority'`. */
  abstract getPolicyName(): string;

  /**
   * Larger starts first. It is asked when a handler is attached, when its parameters change, and at each
   * `fire()` on a thread that has this object. The last answer stands for other fires, such as a timer's.
   */
  abstract computeExecutionEligibility(schedulable: Schedulable): number;

  /** Whether the schedulables of `getFeasibilitySet()` can meet their deadlines. */
  abstract isFeasible(): boolean;

  /** Whether it has the parameters that this policy needs. One that has not cannot be given this scheduler. */
  validateSchedulingParameters(schedulable: Schedulable): boolean {
    checkSchedulable(schedulable);
    return true;
  }

  /** @internal Throws if it cannot be given this scheduler. */
  admit(schedulable: Schedulable): void {
    if (this.validateSchedulingParameters(schedulable)) return;
    throw typeError(
      `${JSON.stringify(schedulable.getName())} lacks the parameters that ${this.getPolicyName()} scheduling needs.`,
    );
  }

  /** Releases a handler once, as an event would. Starts a thread. */
  fireSchedulable(schedulable: Schedulable): void {
    if (withRecord(refOf(checkSchedulable(schedulable)), isHandler)) fireHandler(schedulable);
    else if ('start' in schedulable) (schedulable as { start(): unknown }).start();
    else throw new IllegalStateError('A thread can be started only by the thread that constructed it.');
  }

  /** The schedulables that its verdict covers. Those that have ended or been destroyed are left out. */
  getFeasibilitySet(): Schedulable[] {
    return membersOf(policyOf(this)).map(schedulableAt);
  }

  /**
   * The verdict on its set, with what that assumes, and each member's response time and slack. `String(report)` is a table.
   * With `measured`, a cost is the longest in `getStats()`, and threads that have ended count too.
   */
  explain(options?: {
    /** Takes each cost from `getStats()`, in place of the declared one. The default is false. */
    measured?: boolean;
  }): FeasibilityReport {
    const { measured = false } = checkOptions(options, ['measured'], 'explain()');
    checkType(measured, 'boolean', 'measured');
    const policy = policyOf(this);
    const [found, elsewhere] = exclusively(
      () => [takeSnapshot(policy, measured), membersOf(null).length - membersOf(policy).length] as const,
    );
    return reportOn(
      found.members,
      found.platform,
      this.getPolicyName(),
      assumptionsOf(found, measured, elsewhere),
    );
  }

  /** Gives it this scheduler and puts it in the set, whatever the verdict. Returns whether the set is now feasible. */
  addToFeasibility(schedulable: Schedulable): boolean {
    remember(checkSchedulable(schedulable));
    return exclusively(() => {
      const feasible = verdictWith(this, schedulable, []);
      include(this, schedulable);
      return feasible;
    });
  }

  /** Returns whether the set is feasible without it. */
  removeFromFeasibility(schedulable: Schedulable): boolean {
    return exclusively(() => {
      withRecord(refOf(checkSchedulable(schedulable)), (index) => {
        if (schedulables.get(index, SchedWord.POLICY) === policyOf(this))
          schedulables.store(index, SchedWord.FEASIBLE, 0);
      });
      return this.isFeasible();
    });
  }

  /**
   * If the set would be feasible with the schedulable in it and with these parameters, makes it so. Otherwise changes
   * nothing. Returns which. Parameters that are null or left out stay as they are.
   */
  setIfFeasible(
    schedulable: Schedulable,
    release: ReleaseParameters | null,
    memory: MemoryParameters | null = null,
    group: ProcessingGroupParameters | null = null,
  ): boolean {
    const ref = refOf(checkSchedulable(schedulable));
    const links = (
      [
        [SchedWord.MEMORY, checkMemory(memory, withRecord(ref, kindOf))],
        [SchedWord.RELEASE, checkRelease(release)],
        [SchedWord.GROUP, checkGroup(group)],
      ] as const
    ).filter(([, parameters]) => parameters !== null);

    remember(schedulable);
    return exclusively(() => {
      withRecord(ref, (index) => links.forEach(([word, parameters]) => checkRelink(index, word, parameters)));
      const changes = links.map(([word, value]): Change => [ref, word, value]);
      if (!verdictWith(this, schedulable, changes)) return false;
      link(schedulable, links); // First, since a fire from another thread may have made it impossible meanwhile.
      include(this, schedulable);
      reschedule(ref.index);
      invalidateEligibility(ref.index);
      return true;
    });
  }
}

/** As if the schedulable were in the set, with these changes. Whatever the scheduler's code throws, nothing has been changed. */
function verdictWith(scheduler: Scheduler, schedulable: Schedulable, changes: readonly Change[]): boolean {
  const ref = refOf(schedulable);
  const joined: Change[] = [
    [ref, SchedWord.FEASIBLE, 1],
    [ref, SchedWord.POLICY, policyOf(scheduler)],
  ];
  return withProposed(
    [...changes, ...joined],
    () => (checkAdmission(schedulable, scheduler), scheduler.isFeasible()),
  );
}

function include(scheduler: Scheduler, schedulable: Schedulable): void {
  if (policyOf(schedulable.getScheduler()) !== policyOf(scheduler)) schedulable.setScheduler(scheduler);
  enrol(schedulable);
}

function isProven(scheduler: Scheduler): boolean {
  const { members, platform } = exclusively(() => takeSnapshot(policyOf(scheduler)));
  return isFeasibleOn(members, platform);
}

/** The default policy: the highest priority starts first, and the oldest release among equals. */
export class PriorityScheduler extends Scheduler {
  /** For subclasses. Others call `instance()`. */
  protected constructor() {
    super();
  }

  /** The one that all threads share. Called on a subclass, it gives this thread's one instance of that. */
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

  /** True is a proof, for the cores and lanes as configured. `explain()` has its assumptions, and says whether false is one too. */
  isFeasible(): boolean {
    return isProven(this);
  }
}

/** The release with the earliest absolute deadline starts first, and one with no deadline last. It takes only handlers. */
export class EDFScheduler extends Scheduler {
  /** For subclasses. Others call `instance()`. */
  protected constructor() {
    super();
  }

  /** The one that all threads share. Called on a subclass, it gives this thread's one instance of that. */
  static instance(): EDFScheduler {
    return instanceOf(this ?? EDFScheduler, EDFScheduler, Policy.EDF);
  }

  /** Always `'EDF'`, for earliest deadline first. */
  getPolicyName(): string {
    return 'EDF';
  }

  /** Minus the absolute deadline, in milliseconds, of its running or oldest release, or else of one that came now. */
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

  /** Whether it is a handler with a deadline. A handler with none is taken all the same. */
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

  /** As for the `PriorityScheduler`. */
  isFeasible(): boolean {
    return isProven(this);
  }
}

/** Stands for a user's scheduler on a thread that does not have its class. */
class AbsentScheduler extends Scheduler {
  getPolicyName(): string {
    return "Another thread's";
  }

  computeExecutionEligibility(): never {
    throw absent();
  }

  isFeasible(): never {
    throw absent();
  }

  override validateSchedulingParameters(schedulable: Schedulable): boolean {
    if (withRecord(refOf(checkSchedulable(schedulable)), isHandler)) throw absent();
    return true;
  }
}

function absent(): IllegalStateError {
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
    const scheduler = withPolicy(policy, subclass as { prototype: Scheduler });
    policyOf(scheduler);
    return scheduler;
  },
});
