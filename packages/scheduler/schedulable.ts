import { hasCustomPolicy, invalidateEligibility, schedulers, watchForChanges } from './eligibility.ts';
import { type Change, proposedValue, withProposed } from './feasibility/proposal.ts';
import { cacheHandle, Handle, localStateOf, refOf, resolveReference } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { noteBinding, reschedule } from './jobs/reschedule.ts';
import { type SchedulableStats, statsOf } from './jobs/stats.ts';
import {
  type BindingWord,
  bindParameters,
  checkGroup,
  checkMemory,
  checkRelease,
} from './parameter-binding.ts';
import { checkScheduling, type MemoryParameters, PriorityParameters } from './parameters.ts';
import type { ProcessingGroupParameters, ReleaseParameters } from './release-parameters.ts';
import {
  checkAdmission,
  checkSchedulerOption,
  isRankedBy,
  policyOf,
  type Scheduler,
  schedulerWith,
} from './scheduler.ts';
import {
  ParamWord,
  Policy,
  RecordKind,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from './state/layout.ts';
import { refTo, retain } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { kindOf, priorityOf } from './state/parameters.ts';

/** The options that threads and handlers share. Each also has a getter and a setter. */
export interface SchedulingOptions {
  /** From 1 to 40; larger is more urgent. The default is 14, the normal priority. */
  priority?: number | PriorityParameters;
  /** When the schedulable is released, how much CPU time a job may use, and each job's deadline. */
  release?: ReleaseParameters | null;
  /** A heap limit, for a thread or a bound handler. */
  memory?: MemoryParameters | null;
  /** A CPU budget that is shared with other schedulables. */
  group?: ProcessingGroupParameters | null;
  /** The default is `Scheduler.getDefaultScheduler()`. */
  scheduler?: Scheduler;
}

/** `args` may be omitted only if the task has no required parameters. */
export type OptionsFor<Args extends unknown[], Options> = [] extends Args
  ? [options?: Options]
  : [
      options: Options & {
        /** Required, since the task has parameters. */
        args: Args;
      },
    ];

export const SCHEDULING_OPTIONS = ['priority', 'release', 'memory', 'group', 'scheduler'] as const;

export const MAX_NAME_LENGTH = 4096;

/** No scheduler ranks a local handler, so a local handler does not get the default scheduler. */
export function checkSchedulingOptions(options: SchedulingOptions, kind: RecordKind): SchedulingOptions {
  const { priority, scheduler } = options;
  return {
    priority: priority === undefined ? undefined : checkScheduling(priority),
    release: checkRelease(options.release),
    memory: checkMemory(options.memory, kind),
    group: checkGroup(options.group),
    scheduler: kind === RecordKind.LOCAL ? undefined : checkSchedulerOption(scheduler),
  };
}

/** Applies the options to a new schedulable. A subclass's constructor has not run yet. */
export function applyOptions(schedulable: Schedulable, options: SchedulingOptions): void {
  const { priority, release, memory, group, scheduler } = options;
  if (typeof priority === 'number')
    schedulables.store(refOf(schedulable).index, SchedWord.PRIORITY, priority);
  else if (priority !== undefined) bindParameters(schedulable, [[SchedWord.SCHEDULING, priority]]);
  if (release) bindParameters(schedulable, [[SchedWord.RELEASE, release]]);
  if (memory) bindParameters(schedulable, [[SchedWord.MEMORY, memory]]);
  if (group) bindParameters(schedulable, [[SchedWord.GROUP, group]]);
  if (scheduler !== undefined && policyOf(scheduler) !== Policy.PRIORITY)
    assignScheduler(schedulable, scheduler, true);
}

function rebind(schedulable: Schedulable, word: BindingWord, parameters: Handle | null, priority = 0): void {
  const ref = refOf(schedulable);
  // A custom scheduler may refuse the change, but only a thread that has the scheduler object can ask it.
  const scheduler = schedulers.get(schedulables.load(ref.index, SchedWord.POLICY));
  const changes: Change[] = [
    [ref, word, parameters],
    ...(priority === 0 ? [] : [[ref, SchedWord.PRIORITY, priority] as const]),
  ];
  if (scheduler !== undefined && hasCustomPolicy(ref.index))
    withProposed(changes, () => checkAdmission(schedulable, scheduler));
  bindParameters(schedulable, [[word, parameters]], priority);
  reschedule(refOf(schedulable).index);
  invalidateEligibility(refOf(schedulable).index);
}

function boundParameters<T extends Handle>(schedulable: Schedulable, word: BindingWord): T | null {
  const proposed = proposedValue<T | null>(refOf(schedulable), word);
  if (proposed !== undefined) return proposed;
  return withRecord(refOf(schedulable), (recordIndex) => {
    const index = schedulables.get(recordIndex, word);
    if (index === 0) return null;
    const localState = localStateOf(schedulable);
    return (localState[word] = resolveReference<T>(refTo(resources, index), localState[word]));
  });
}

/**
 * A new schedulable's eligibility is not computed until it is attached or fired, because a subclass's fields are not
 * initialised yet.
 */
function assignScheduler(schedulable: Schedulable, scheduler: Scheduler, isNew = false): void {
  const policy = policyOf(scheduler);
  const eligibility = isNew ? (scheduler.admit(schedulable), 0) : checkAdmission(schedulable, scheduler);
  if (policy > Policy.MASK) cacheHandle(schedulable);
  if (isRankedBy(schedulable, scheduler)) watchForChanges();
  withRecord(refOf(schedulable), (index) => {
    if (schedulables.get(index, SchedWord.POLICY) !== policy)
      schedulables.store(index, SchedWord.FEASIBLE, 0);
    schedulables.setFloat(index, SchedWide.ELIGIBILITY, eligibility);
    schedulables.store(index, SchedWord.POLICY, policy);
  });
}

/** The base class of handlers and threads. Every method works from any thread, and a setter takes effect at once. */
export abstract class Schedulable extends Handle<SchedulableIndex> {
  /** The `name` option, or a generated name if that option was omitted. */
  abstract getName(): string;

  /** The base priority, from 1 to 40. It excludes any priority inherited from a Lock's waiters. */
  getPriority(): number {
    const ref = refOf(this);
    const proposed =
      proposedValue<number>(ref, SchedWord.PRIORITY) ??
      proposedValue<PriorityParameters | null>(ref, SchedWord.SCHEDULING)?.getPriority();
    return proposed ?? withRecord(ref, priorityOf);
  }

  /** Sets the priority. Passing a number unbinds the schedulable from any `PriorityParameters` that it had. */
  setPriority(priority: number | PriorityParameters): void {
    const checked = checkScheduling(priority);
    if (typeof checked === 'number') rebind(this, SchedWord.SCHEDULING, null, checked);
    else rebind(this, SchedWord.SCHEDULING, checked);
  }

  /**
   * Returns the bound `PriorityParameters`. If the priority was given as a number, this first binds the schedulable to
   * new parameters with that priority.
   */
  getSchedulingParameters(): PriorityParameters {
    const bound = boundParameters<PriorityParameters>(this, SchedWord.SCHEDULING);
    if (bound !== null) return bound;
    const parameters = new PriorityParameters(this.getPriority());
    const { index } = refOf(parameters);
    const won = withRecord(refOf(this), (schedulable) => {
      if (schedulables.get(schedulable, SchedWord.SCHEDULING) !== 0) return false;
      resources.store(index, ParamWord.PRIORITY, priorityOf(schedulable));
      retain(resources, index);
      noteBinding(index, schedulable);
      schedulables.store(schedulable, SchedWord.SCHEDULING, index);
      return true;
    });
    return won ? (localStateOf(this)[SchedWord.SCHEDULING] = parameters) : this.getSchedulingParameters();
  }

  /** Makes the priority follow these parameters, which other schedulables may share. */
  setSchedulingParameters(parameters: PriorityParameters): void {
    this.setPriority(parameters);
  }

  /** The bound release parameters themselves (not a copy), or null. */
  getReleaseParameters(): ReleaseParameters | null {
    return boundParameters(this, SchedWord.RELEASE);
  }

  /**
   * Binds these release parameters, or none. A running thread that becomes periodic counts its first period from now.
   */
  setReleaseParameters(parameters: ReleaseParameters | null): void {
    rebind(this, SchedWord.RELEASE, checkRelease(parameters));
  }

  /** The schedulable's own heap limit, or null. */
  getMemoryParameters(): MemoryParameters | null {
    return boundParameters(this, SchedWord.MEMORY);
  }

  /** Sets the heap limit. This works only for a thread or a bound handler, and only before its worker starts. */
  setMemoryParameters(parameters: MemoryParameters | null): void {
    rebind(this, SchedWord.MEMORY, checkMemory(parameters, withRecord(refOf(this), kindOf)));
  }

  /** The group whose budget the schedulable shares, or null. */
  getProcessingGroupParameters(): ProcessingGroupParameters | null {
    return boundParameters(this, SchedWord.GROUP);
  }

  /** Joins a group, so that the schedulable's jobs use the group's budget. Null leaves the current group. */
  setProcessingGroupParameters(parameters: ProcessingGroupParameters | null): void {
    rebind(this, SchedWord.GROUP, checkGroup(parameters));
  }

  /** The scheduler that ranks this schedulable, and whose feasibility set it can join. */
  getScheduler(): Scheduler {
    return schedulerWith(
      withRecord(refOf(this), (schedulable) => schedulables.get(schedulable, SchedWord.POLICY)),
    );
  }

  /** Changes the scheduler. The schedulable leaves the feasibility set of its previous scheduler. */
  setScheduler(scheduler: Scheduler): void {
    assignScheduler(this, checkSchedulerOption(scheduler ?? null));
    reschedule(refOf(this).index);
  }

  /**
   * Adds the schedulable to its scheduler's feasibility set, even if that makes the set infeasible. Returns whether the
   * set is now feasible.
   */
  addToFeasibility(): boolean {
    return this.getScheduler().addToFeasibility(this);
  }

  /** Removes the schedulable from its scheduler's feasibility set. Returns whether the remaining set is feasible. */
  removeFromFeasibility(): boolean {
    return this.getScheduler().removeFromFeasibility(this);
  }

  /** Calls the scheduler's `setIfFeasible` for this schedulable. */
  setIfFeasible(
    release: ReleaseParameters | null,
    memory?: MemoryParameters | null,
    group?: ProcessingGroupParameters | null,
  ): boolean {
    return this.getScheduler().setIfFeasible(this, release, memory, group);
  }

  /** The counts and times so far. They can be read while a job runs, and also after a thread has ended. */
  getStats(): SchedulableStats {
    return withRecord(refOf(this), statsOf);
  }
}
