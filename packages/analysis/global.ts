/**
 * Global scheduling on several cores: sufficient tests.
 *
 * GLOBAL-1  A job that waits and runs for no longer than its period ends by the latest release of the next. So the next is
 *           ready by then, and its own task does not delay it further.
 * GLOBAL-2  Bounds that depend on each other are raised together until each follows from the rest. They then all hold, as no
 *           job can be the first to pass its bound.
 */
import type { Budget } from './budget.ts';
import { type Platform, type Runner, Wait } from './global-wait.ts';
import { max, min } from './integers.ts';
import { Load } from './load.ts';
import { levelsOf, type Method, overhang, type Task } from './model.ts';

export class Global implements Method {
  readonly #runners: readonly Runner[];
  readonly #platform: Platform;
  readonly #budget: Budget;
  /** The levels whose bounds are not yet proven, most urgent first. */
  readonly #unsettled: Runner[][];
  /** Where to stop looking for the wait of a task that has one job. */
  readonly #farthest: bigint;
  #fitsByDensity = false;

  constructor(tasks: readonly Task[], platform: Platform, budget: Budget) {
    this.#platform = platform;
    this.#budget = budget;
    this.#runners = tasks.map((task) => {
      const cost = task.cost + task.blocking;
      return { task, priority: task.priority, cost, bound: task.jitter + cost };
    });
    this.#unsettled = levelsOf(this.#runners);
    this.#farthest = 1n << BigInt(64 * budget.words + 32);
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
    for (const runner of this.#runners.filter(isAside)) runner.task.response = this.#boundOf(runner, false);
  }

  /** Returns false, and leaves the level unsettled, if it stops at a deadline. */
  #settleNext(stopsAtDeadline: boolean): boolean {
    const level = this.#unsettled[0].filter((runner) => !isAside(runner));
    for (let rose = true; rose;) {
      rose = false;
      for (const runner of level) {
        if (runner.bound === null) continue;
        const bound = this.#boundOf(runner, stopsAtDeadline);
        if (bound === null && stopsAtDeadline && runner.task.deadline !== null) return false;
        rose ||= bound !== runner.bound && level.length > 1; // GLOBAL-2
        runner.bound = bound;
      }
    }
    for (const { task, bound } of level) task.response = bound;
    this.#unsettled.shift();
    return true;
  }

  #boundOf(runner: Runner, stopsAtDeadline: boolean): bigint | null {
    const { period, deadline, jitter } = runner.task;
    const unhindered = jitter + runner.cost;
    let limit = period === null ? this.#farthest : period - runner.cost; // GLOBAL-1
    if (deadline !== null && (stopsAtDeadline || this.#fitsByDensity))
      limit = min(limit, deadline - unhindered);
    if (this.#runners.length <= this.#platform.cores) return limit < 0n ? null : unhindered;
    const waiting = new Wait(runner, this.#runners, this.#platform, this.#budget);
    const wait = waiting.longest(runner.bound! - unhindered, limit);
    if (wait !== null) return unhindered + wait;
    return this.#fitsByDensity ? deadline : null;
  }

  /**
   * EDF meets deadlines within periods if the densities, and cores − 1 more of the greatest, fit the cores. A density
   * counts from when the job is sure to be released, and no less urgent job can still keep a core from it.
   */
  #testDensity(): boolean {
    const { policy, cores } = this.#platform;
    if (policy !== 'edf') return false;
    const held = this.#runners.reduce((most, { cost }) => max(most, overhang(cost, this.#platform)), 0n);
    const densities: { cost: bigint; period: bigint }[] = [];
    for (const { cost, task } of this.#runners) {
      if (task.deadline === null) continue;
      const span = task.deadline - task.jitter - held;
      if (span < cost || (task.period !== null && task.deadline > task.period)) return false;
      densities.push({ cost, period: span });
    }
    if (densities.length === 0) return true;
    const densest = densities.reduce((a, b) => (a.cost * b.period >= b.cost * a.period ? a : b));
    densities.push({ cost: densest.cost * BigInt(cores - 1), period: densest.period });
    return new Load(densities, this.#budget).compare(cores) <= 0;
  }
}

/** One job with no deadline: neither the verdict nor any other bound depends on when it ends. */
function isAside({ task }: Runner): boolean {
  return task.period === null && task.deadline === null;
}
