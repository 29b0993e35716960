/**
 * The processor demand in an EDF busy window on one core. The window opens at time 0. It holds the jobs that are due by
 * a given deadline, and one piece of less urgent work (MODEL-4).
 *
 * DEMAND-1  The demand never falls as the deadline grows, because a task that can no longer block has a whole job in
 *           the window.
 */
import type { StepBudget } from './step-budget.ts';
import { ascending, divideUp, max, min } from './integers.ts';
import { hyperperiodOf, Utilization, ONE_CORE } from './utilization.ts';
import { releaseWinsTie, costWithin, type Model, residualCost, type Task } from './model.ts';

export interface DueTask {
  readonly task: Task;
  readonly deadline: bigint;
  /** The earliest time at which a job of this task that is released in the window can be due. */
  readonly firstDue: bigint;
}

interface BlockingTerm {
  readonly length: bigint;
  readonly releaseWinsTie: boolean;
}

/** From one task's `firstDue` to the next, the demand is at most (1 − spare) × deadline + surplus. In fixed point. */
interface LinearBound {
  readonly spare: bigint;
  readonly surplus: bigint;
}

export class Demand {
  /** The tasks that have deadlines, in order of `firstDue`. */
  readonly dueTasks: readonly DueTask[];
  readonly utilization: Utilization;
  readonly #budget: StepBudget;
  /** Indexed by the number of tasks that have a job in the window. */
  readonly #blockingTerms: readonly BlockingTerm[];
  /** One for each of `dueTasks`. */
  readonly #linearBounds: readonly LinearBound[];
  readonly #metByLinearBoundFrom: (bigint | null)[] = [];
  #hyperperiod: bigint | null | undefined;

  constructor(tasks: readonly Task[], model: Model, budget: StepBudget) {
    this.#budget = budget;
    this.dueTasks = tasks
      .flatMap((task) => {
        const { deadline, jitter } = task;
        return deadline === null ? [] : [{ task, deadline, firstDue: deadline - jitter }];
      })
      .sort((a, b) => ascending(a.firstDue, b.firstDue));
    const withDeadline = this.dueTasks.map(({ task }) => task);
    this.utilization = new Utilization([], budget);
    this.#blockingTerms = blockingTermsOf(
      withDeadline,
      tasks.filter(({ deadline }) => deadline === null),
      model,
    );
    let surplus = 0n;
    this.#linearBounds = this.dueTasks.map(({ task, firstDue }, index) => {
      const { cost, period } = task;
      this.utilization.add(task);
      surplus += period === null ? cost * ONE_CORE : divideUp(cost * (period - firstDue) * ONE_CORE, period);
      return {
        spare: ONE_CORE - this.utilization.high,
        surplus: surplus + this.#blockingTerms[index + 1].length * ONE_CORE,
      };
    });
  }

  /**
   * Returns null if `deadline` is missed. Otherwise returns a time from which every deadline up to `deadline` is known
   * to be met. The utilisation must be at most 1.
   */
  metFrom(deadline: bigint): bigint | null {
    const count = this.#countDueBy(deadline);
    let work = this.#blockingTerms[count].length;
    for (let i = 0; i < count; i++)
      work += costWithin(this.dueTasks[i].task, deadline - this.dueTasks[i].firstDue);
    if (work > deadline) return null;
    return min(work, (this.#metByLinearBoundFrom[count] ??= this.#linearHorizon(count - 1, 0n)) ?? work); // DEMAND-1
  }

  /** The part of the demand for `deadline` that is released before `end`. */
  releasedBefore(deadline: bigint, end: bigint): bigint {
    const count = this.#countDueBy(deadline);
    return this.#blockingTerms[count].length + this.#released(count, deadline, end - 1n, null);
  }

  /**
   * The part of the demand for `deadline` that runs no later than the last job of `own`, if that job cannot be
   * preempted and ends at `end`.
   */
  aheadOf(own: DueTask, deadline: bigint, end: bigint): bigint {
    const count = this.#countDueBy(deadline);
    const term = this.#blockingTerms[count];
    const lastRelease = max(0n, end - own.task.cost - (term.releaseWinsTie ? 0n : 1n));
    const others = this.#released(count, deadline, lastRelease, own);
    return term.length + others + costWithin(own.task, deadline - own.firstDue);
  }

  /** The latest time, up to `instant`, at which a job is due. */
  lastDeadline(instant: bigint): bigint {
    const count = this.#countDueBy(instant);
    let last = this.dueTasks[count - 1].firstDue;
    for (let i = 0; i < count; i++) {
      const { task, firstDue } = this.dueTasks[i];
      if (task.period !== null) last = max(last, instant - ((instant - firstDue) % task.period));
    }
    return last;
  }

  /**
   * The last deadline that a search must check: if any window has less than `slack`, one up to this deadline does. Null
   * if no such limit is in reach. The utilisation must be at most 1.
   */
  horizon(slack: bigint): bigint | null {
    const lastFirstDue = this.dueTasks.at(-1)!.firstDue;
    const linear = this.#linearHorizon(this.dueTasks.length - 1, slack);
    if (this.#hyperperiod === undefined) {
      this.#hyperperiod = hyperperiodOf(
        this.dueTasks.map(({ task }) => task),
        this.#budget,
      );
    }
    const periodic = this.#hyperperiod === null ? null : lastFirstDue + this.#hyperperiod;
    return periodic === null ? linear : min(periodic, linear ?? periodic);
  }

  /**
   * The first deadline, from `dueTasks[index].firstDue` on, at which that task's linear bound leaves `slack`. Null if
   * the bound never does.
   */
  #linearHorizon(index: number, slack: bigint): bigint | null {
    const { spare, surplus } = this.#linearBounds[index];
    const shortfall = surplus + slack * ONE_CORE;
    if (shortfall <= 0n) return this.dueTasks[index].firstDue;
    return spare > 0n ? max(this.dueTasks[index].firstDue, divideUp(shortfall, spare)) : null;
  }

  #released(count: number, deadline: bigint, lastRelease: bigint, except: DueTask | null): bigint {
    this.#budget.spend(count >> 1);
    let work = 0n;
    for (let i = 0; i < count; i++) {
      const due = this.dueTasks[i];
      if (due !== except)
        work += costWithin(due.task, min(deadline - due.firstDue, lastRelease + due.task.jitter));
    }
    return work;
  }

  /** Counts the tasks that have a job due by `deadline`, and charges the budget for one pass over them. */
  #countDueBy(deadline: bigint): number {
    let [low, high] = [0, this.dueTasks.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.dueTasks[middle].firstDue <= deadline) low = middle + 1;
      else high = middle;
    }
    this.#budget.spend(low + 3);
    return low;
  }
}

function blockingTermsOf(
  withDeadline: readonly Task[],
  background: readonly Task[],
  model: Model,
): BlockingTerm[] {
  const residuals = [background.reduce((longest, { cost }) => max(longest, residualCost(cost, model)), 0n)];
  for (const { cost } of withDeadline.toReversed())
    residuals.push(max(residuals.at(-1)!, residualCost(cost, model)));
  let blocking = 0n;
  return residuals.reverse().map((longest, count) => {
    if (count > 0) blocking = max(model.blockersAreTasks ? 0n : blocking, withDeadline[count - 1].blocking);
    return { length: max(blocking, longest), releaseWinsTie: releaseWinsTie(blocking, longest, model) };
  });
}
