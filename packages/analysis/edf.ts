/**
 * The exact analysis of EDF on one core.
 *
 * A set is feasible if no busy window holds more work than its length. A task's response time is its deadline minus its
 * least slack, over every deadline in the window that one of its jobs could have. Both searches run backwards. By
 * DEMAND-1, a window whose work ends early proves every shorter window down to that end, so few windows are checked.
 */
import type { StepBudget } from './step-budget.ts';
import { Demand, type DueTask } from './edf-demand.ts';
import { FixedPriority } from './fixed-priority.ts';
import { max, min } from './integers.ts';
import type { Method, Model, Task } from './model.ts';

/**
 * The work that must be done by `end`, if the window for `deadline` lasts that long. It never falls as either argument
 * grows.
 */
type Work = (deadline: bigint, end: bigint) => bigint;

/** The first end, from `earliest` on, by which the work is done. */
function endOf(work: Work, deadline: bigint, earliest: bigint): bigint {
  for (let end = earliest; ;) {
    const next = work(deadline, end);
    if (next <= end) return end;
    end = next;
  }
}

/**
 * Yields ranges of deadlines, each twice as long as the last, so that early deadlines are checked even if the horizon
 * is out of reach.
 */
function* rangesTo(from: bigint, first: bigint, horizon: () => bigint | null): Generator<[bigint, bigint]> {
  for (let length = max(1n, first); ; length *= 2n) {
    const last = horizon();
    if (last !== null && last < from) return;
    const to = last === null ? from + length : min(from + length, last);
    yield [from, to];
    from = to + 1n;
  }
}

export class Edf implements Method {
  readonly #tasks: readonly Task[];
  readonly #model: Model;
  readonly #budget: StepBudget;
  readonly #demand: Demand;

  constructor(tasks: readonly Task[], model: Model, budget: StepBudget) {
    this.#tasks = tasks;
    this.#model = model;
    this.#budget = budget;
    this.#demand = new Demand(tasks, model, budget);
  }

  decide(): boolean {
    const demand = this.#demand;
    if (demand.dueTasks.length === 0) return true;
    const [first, last] = [demand.dueTasks[0].firstDue, demand.dueTasks.at(-1)!.firstDue];
    for (const [from, to] of rangesTo(first, last, () => demand.horizon(0n))) {
      for (let deadline = to; deadline >= from;) {
        const metFrom = demand.metFrom(deadline);
        if (metFrom === null) return false;
        deadline = metFrom - 1n;
      }
    }
    return true;
  }

  findResponses(): void {
    const { dueTasks, utilization } = this.#demand;
    if (utilization.compare(1) > 0) return;
    if (dueTasks.length < this.#tasks.length) this.#boundBackground();
    const slacks = this.#boundByWindows();
    if (this.#model.preemptive) return;
    for (const [index, own] of dueTasks.entries()) this.#tighten(own, index, slacks);
  }

  /**
   * Bounds the tasks that have no deadline. They yield to all other tasks, as if by fixed priority, and are delayed by
   * whatever blocks those tasks.
   */
  #boundBackground(): void {
    const blocking = this.#tasks.reduce((longest, task) => max(longest, task.blocking), 0n);
    const copies = this.#tasks.map((task) => ({ ...task, blocking }));
    new FixedPriority(copies, this.#model, this.#budget).findResponses(({ deadline }) => deadline === null);
    for (const [index, { response }] of copies.entries()) this.#tasks[index].response = response;
  }

  /**
   * Bounds each response time by the busy windows. A job ends no later than its window, and with preemption it may be
   * the last job to end. The windows are the same for every task, so one search serves all tasks. Returns, for each
   * `firstDue`, the least slack of the windows from there on.
   */
  #boundByWindows(): bigint[] {
    const demand = this.#demand;
    const { dueTasks } = demand;
    const work: Work = (deadline, end) => demand.releasedBefore(deadline, end);
    const ends: bigint[] = [];
    for (const { firstDue } of dueTasks) ends.push(endOf(work, firstDue, ends.at(-1) ?? 1n));
    const slacks = dueTasks.map(({ firstDue }, index) => firstDue - ends[index]);
    for (let index = dueTasks.length - 1; index >= 0; index--) {
      const { task, deadline, firstDue } = dueTasks[index];
      const known = min(slacks[index], slacks[index + 1] ?? slacks[index]);
      slacks[index] = this.#leastSlack(work, firstDue, dueTasks.at(index + 1)?.firstDue, ends[index], known);
      task.response = deadline - slacks[index];
    }
    return slacks;
  }

  /**
   * Tightens a bound when there is no preemption: work that is released after a job has started does not delay that
   * job.
   */
  #tighten(own: DueTask, index: number, slacks: readonly bigint[]): void {
    const work: Work = (deadline, end) => this.#demand.aheadOf(own, deadline, end);
    const end = endOf(work, own.firstDue, own.task.cost);
    const known = own.firstDue - end;
    let firstWithEnoughSlack = index;
    while (firstWithEnoughSlack < slacks.length && slacks[firstWithEnoughSlack] < known)
      firstWithEnoughSlack++;
    const slack = this.#leastSlack(
      work,
      own.firstDue,
      this.#demand.dueTasks.at(firstWithEnoughSlack)?.firstDue,
      end,
      known,
    );
    own.task.response = own.deadline - slack;
  }

  /**
   * The minimum of `known` and the slacks of the deadlines between `after` and `before`. Their windows end no sooner
   * than `earliest`.
   */
  #leastSlack(
    work: Work,
    after: bigint,
    before: bigint | undefined,
    earliest: bigint,
    known: bigint,
  ): bigint {
    let least = known;
    const horizon = (): bigint | null => (before === undefined ? this.#demand.horizon(least) : before - 1n);
    const visit = (deadline: bigint, floor: bigint): bigint => {
      const end = endOf(work, deadline, floor);
      least = min(least, this.#demand.lastDeadline(deadline) - end);
      return end;
    };
    const search = (from: bigint, to: bigint, floor: bigint): void => {
      while (from <= to) {
        // If the work is done by `to - least`, then one pass has shown that the window ends no later.
        const done = work(to, to - least);
        const isCleared = done <= to - least;
        const end = isCleared ? done : visit(to, floor);
        to = end + least - 1n;
        if (isCleared || to < from) continue;
        // Slack tends to grow with the deadline, so continuing backwards would find a new minimum at every step. Bisect
        // instead.
        const middle = (from + to) / 2n;
        const middleEnd = visit(middle, floor);
        search(from, middleEnd + least - 1n, floor);
        [from, floor] = [middle + 1n, middleEnd];
      }
    };
    for (const [from, to] of rangesTo(after + 1n, after, horizon)) search(from, to, earliest);
    return least;
  }
}
