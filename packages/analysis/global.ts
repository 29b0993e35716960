/**
 * Sufficient tests for global scheduling on several cores.
 *
 * GLOBAL-1  A job that waits and runs for no longer than its period ends by the latest release of the task's next job.
 *           So the next job is ready by then, and its own task does not delay it further.
 * GLOBAL-2  Bounds that depend on each other are raised together until each follows from the rest. They then all hold,
 *           because no job can be the first to exceed its bound.
 */
import type { StepBudget } from './step-budget.ts';
import { type Platform, type GlobalTask, WaitBound } from './global-wait.ts';
import { max, min } from './integers.ts';
import { Utilization } from './utilization.ts';
import { levelsOf, type Method, residualCost, type Task } from './model.ts';

export class GlobalScheduling implements Method {
  readonly #tasks: readonly GlobalTask[];
  readonly #platform: Platform;
  readonly #budget: StepBudget;
  /** The levels whose bounds are not yet proven, most urgent first. */
  readonly #unsettled: GlobalTask[][];
  /** The longest wait that is searched for, for a task that has only one job. */
  readonly #maxSingleJobWait: bigint;
  #fitsByDensity = false;

  constructor(tasks: readonly Task[], platform: Platform, budget: StepBudget) {
    this.#platform = platform;
    this.#budget = budget;
    this.#tasks = tasks.map((task) => {
      const cost = task.cost + task.blocking;
      return { task, priority: task.priority, cost, bound: task.jitter + cost };
    });
    this.#unsettled = levelsOf(this.#tasks);
    this.#maxSingleJobWait = 1n << BigInt(64 * budget.words + 32);
  }

  decide(): boolean {
    this.#fitsByDensity = this.#testDensity();
    if (this.#fitsByDensity) return true;
    const needed = this.#unsettled.findLastIndex((level) => level.some(({ task }) => task.deadline !== null));
    for (let rank = 0; rank <= needed; rank++) if (!this.#settleNext(true)) return false;
    return true;
  }

  findResponses(): void {
    while (this.#unsettled.length > 0) this.#settleNext(false);
    for (const globalTask of this.#tasks.filter(isSingleBackgroundJob))
      globalTask.task.response = this.#boundOf(globalTask, false);
  }

  /**
   * Proves the bounds of the most urgent unsettled level. Returns false, and leaves the level unsettled, if a bound
   * exceeds a deadline and `stopsAtDeadline` is set.
   */
  #settleNext(stopsAtDeadline: boolean): boolean {
    const level = this.#unsettled[0].filter((globalTask) => !isSingleBackgroundJob(globalTask));
    for (let changed = true; changed;) {
      changed = false;
      for (const globalTask of level) {
        if (globalTask.bound === null) continue;
        const bound = this.#boundOf(globalTask, stopsAtDeadline);
        if (bound === null && stopsAtDeadline && globalTask.task.deadline !== null) return false;
        changed ||= bound !== globalTask.bound && level.length > 1; // GLOBAL-2
        globalTask.bound = bound;
      }
    }
    for (const { task, bound } of level) task.response = bound;
    this.#unsettled.shift();
    return true;
  }

  #boundOf(globalTask: GlobalTask, stopsAtDeadline: boolean): bigint | null {
    const { period, deadline, jitter } = globalTask.task;
    const withoutWaiting = jitter + globalTask.cost;
    let limit = period === null ? this.#maxSingleJobWait : period - globalTask.cost; // GLOBAL-1
    if (deadline !== null && (stopsAtDeadline || this.#fitsByDensity))
      limit = min(limit, deadline - withoutWaiting);
    if (this.#tasks.length <= this.#platform.cores) return limit < 0n ? null : withoutWaiting;
    const waitBound = new WaitBound(globalTask, this.#tasks, this.#platform, this.#budget);
    const wait = waitBound.longest(globalTask.bound! - withoutWaiting, limit);
    if (wait !== null) return withoutWaiting + wait;
    return this.#fitsByDensity ? deadline : null;
  }

  /**
   * The density test. EDF meets deadlines that are no longer than their periods if the sum of the densities, plus cores
   * − 1 times the greatest density, is at most `cores`. A density is measured from the time when the job is sure to
   * have been released, and no less urgent job can still keep a core from it.
   */
  #testDensity(): boolean {
    const { policy, cores } = this.#platform;
    if (policy !== 'edf') return false;
    const longestResidual = this.#tasks.reduce(
      (most, { cost }) => max(most, residualCost(cost, this.#platform)),
      0n,
    );
    const densities: { cost: bigint; period: bigint }[] = [];
    for (const { cost, task } of this.#tasks) {
      if (task.deadline === null) continue;
      const span = task.deadline - task.jitter - longestResidual;
      if (span < cost || (task.period !== null && task.deadline > task.period)) return false;
      densities.push({ cost, period: span });
    }
    if (densities.length === 0) return true;
    const densest = densities.reduce((a, b) => (a.cost * b.period >= b.cost * a.period ? a : b));
    densities.push({ cost: densest.cost * BigInt(cores - 1), period: densest.period });
    return new Utilization(densities, this.#budget).compare(cores) <= 0;
  }
}

/**
 * Whether the task is a single job with no deadline. Neither the verdict nor any other bound depends on when such a job
 * ends.
 */
function isSingleBackgroundJob({ task }: GlobalTask): boolean {
  return task.period === null && task.deadline === null;
}
