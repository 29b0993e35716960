import { followChanges, hasOwnPolicy, invalidateEligibility, schedulers } from './eligibility.ts';
import { type Change, proposedValue, withProposed } from './feasibility/proposal.ts';
import { Handle, memoOf, refOf, remember, resolveLink } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { noteBinding, reschedule } from './jobs/reschedule.ts';
import { type SchedulableStats, statsOf } from './jobs/stats.ts';
import { checkGroup, checkMemory, checkRelease, type Link, link } from './links.ts';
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
  /** When it is released, what a job may cost, and its deadline. */
  release?: ReleaseParameters | null;
  /** A heap limit, for a thread or a bound handler. */
  memory?: MemoryParameters | null;
  /** A budget that it shares with others. */
  group?: ProcessingGroupParameters | null;
  /** The default is `Scheduler.getDefaultScheduler()`. */
  scheduler?: Scheduler;
}

/** `args` may be left out only if the task can do without. */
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

/** A local handler has no use for a policy, so it does not take the default one. */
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

/** For a new schedulable, whose subclass's constructor has yet to run. */
export function adoptOptions(schedulable: Schedulable, options: SchedulingOptions): void {
  const { priority, release, memory, group, scheduler } = options;
  if (typeof priority === 'number')
    schedulables.store(refOf(schedulable).index, SchedWord.PRIORITY, priority);
  else if (priority !== undefined) link(schedulable, [[SchedWord.SCHEDULING, priority]]);
  if (release) link(schedulable, [[SchedWord.RELEASE, release]]);
  if (memory) link(schedulable, [[SchedWord.MEMORY, memory]]);
  if (group) link(schedulable, [[SchedWord.GROUP, group]]);
  if (scheduler !== undefined && policyOf(scheduler) !== Policy.PRIORITY)
    assign(schedulable, scheduler, true);
}

function relink(schedulable: Schedulable, word: Link, parameters: Handle | null, priority = 0): void {
  const ref = refOf(schedulable);
  // A user's scheduler may refuse the change. One that this thread does not have cannot be asked.
  const scheduler = schedulers.get(schedulables.load(ref.index, SchedWord.POLICY));
  const changes: Change[] = [
    [ref, word, parameters],
    ...(priority === 0 ? [] : [[ref, SchedWord.PRIORITY, priority] as const]),
  ];
  if (scheduler !== undefined && hasOwnPolicy(ref.index))
    withProposed(changes, () => checkAdmission(schedulable, scheduler));
  link(schedulable, [[word, parameters]], priority);
  reschedule(refOf(schedulable).index);
  invalidateEligibility(refOf(schedulable).index);
}

function linked<T extends Handle>(schedulable: Schedulable, word: Link): T | null {
  const proposed = proposedValue<T | null>(refOf(schedulable), word);
  if (proposed !== undefined) return proposed;
  return withRecord(refOf(schedulable), (recordIndex) => {
    const index = schedulables.get(recordIndex, word);
    if (index === 0) return null;
    const memo = memoOf(schedulable);
    return (memo[word] = resolveLink<T>(refTo(resources, index), memo[word]));
  });
}

/** A new one is not ranked until it is attached or fired, since a subclass's fields are not there yet. */
function assign(schedulable: Schedulable, scheduler: Scheduler, isNew = false): void {
  const policy = policyOf(scheduler);
  const eligibility = isNew ? (scheduler.admit(schedulable), 0) : checkAdmission(schedulable, scheduler);
  if (policy > Policy.MASK) remember(schedulable);
  if (isRankedBy(schedulable, scheduler)) followChanges();
  withRecord(refOf(schedulable), (index) => {
    if (schedulables.get(index, SchedWord.POLICY) !== policy)
      schedulables.store(index, SchedWord.FEASIBLE, 0);
    schedulables.setFloat(index, SchedWide.ELIGIBILITY, eligibility);
    schedulables.store(index, SchedWord.POLICY, policy);
  });
}

/** What handlers and threads share. Every method works from any thread, and a setter acts at once. */
export abstract class Schedulable extends Handle<SchedulableIndex> {
  /** The `name` option, or the numbered name that it got without one. */
  abstract getName(): string;

  /** Its own, from 1 to 40, without any that a Lock's waiters have lent it. */
  getPriority(): number {
    const ref = refOf(this);
    const proposed =
      proposedValue<number>(ref, SchedWord.PRIORITY) ??
      proposedValue<PriorityParameters | null>(ref, SchedWord.SCHEDULING)?.getPriority();
    return proposed ?? withRecord(ref, priorityOf);
  }

  /** With a number, it stops sharing any `PriorityParameters` that it had. */
  setPriority(priority: number | PriorityParameters): void {
    const checked = checkScheduling(priority);
    if (typeof checked === 'number') relink(this, SchedWord.SCHEDULING, null, checked);
    else relink(this, SchedWord.SCHEDULING, checked);
  }

  /** If its priority was given as a number, this binds it to new parameters with that. */
  getSchedulingParameters(): PriorityParameters {
    const bound = linked<PriorityParameters>(this, SchedWord.SCHEDULING);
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
    return won ? (memoOf(this)[SchedWord.SCHEDULING] = parameters) : this.getSchedulingParameters();
  }

  /** From now on its priority follows these parameters, which others may share. */
  setSchedulingParameters(parameters: PriorityParameters): void {
    this.setPriority(parameters);
  }

  /** The parameters that it is bound to, not a copy; or null. */
  getReleaseParameters(): ReleaseParameters | null {
    return linked(this, SchedWord.RELEASE);
  }

  /** A running thread that becomes periodic counts its first period from now. */
  setReleaseParameters(parameters: ReleaseParameters | null): void {
    relink(this, SchedWord.RELEASE, checkRelease(parameters));
  }

  /** Its own heap limit; or null. */
  getMemoryParameters(): MemoryParameters | null {
    return linked(this, SchedWord.MEMORY);
  }

  /** Only for a thread or a bound handler, and only before its worker starts. */
  setMemoryParameters(parameters: MemoryParameters | null): void {
    relink(this, SchedWord.MEMORY, checkMemory(parameters, withRecord(refOf(this), kindOf)));
  }

  /** The group whose budget it shares; or null. */
  getProcessingGroupParameters(): ProcessingGroupParameters | null {
    return linked(this, SchedWord.GROUP);
  }

  /** Its jobs then draw on that group's budget. With null it leaves its group. */
  setProcessingGroupParameters(parameters: ProcessingGroupParameters | null): void {
    relink(this, SchedWord.GROUP, checkGroup(parameters));
  }

  /** The policy that ranks it, and whose feasibility set it can join. */
  getScheduler(): Scheduler {
    return schedulerWith(
      withRecord(refOf(this), (schedulable) => schedulables.get(schedulable, SchedWord.POLICY)),
    );
  }

  /** It leaves the feasibility set of the scheduler that it had. */
  setScheduler(scheduler: Scheduler): void {
    assign(this, checkSchedulerOption(scheduler ?? null));
    reschedule(refOf(this).index);
  }

  /** Puts it in its scheduler's feasibility set, whatever the verdict. Returns whether the set is now feasible. */
  addToFeasibility(): boolean {
    return this.getScheduler().addToFeasibility(this);
  }

  /** Returns whether the set is feasible without it. */
  removeFromFeasibility(): boolean {
    return this.getScheduler().removeFromFeasibility(this);
  }

  /** As its scheduler's `setIfFeasible`. */
  setIfFeasible(
    release: ReleaseParameters | null,
    memory?: MemoryParameters | null,
    group?: ProcessingGroupParameters | null,
  ): boolean {
    return this.getScheduler().setIfFeasible(this, release, memory, group);
  }

  /** Its counts and times so far. It can be asked while it runs, and a thread also after its end. */
  getStats(): SchedulableStats {
    return withRecord(refOf(this), statsOf);
  }
}
