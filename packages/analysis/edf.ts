/**
 * EDF on one core, exactly.
 *
 * The verdict is that no window holds more work than it is long. A task's response time is its deadline less its least
 * slack, over every deadline in the window that a job of it could have. Both searches run backwards: by DEMAND-1, a window
 * whose work ends early clears all the shorter ones down to that end, so few are looked at.
 */
import type { Budget } from './budget.ts';
import { Demand, type Due } from './edf-demand.ts';
import { FixedPriority } from './fixed-priority.ts';
import { max, min } from './integers.ts';
import type { Method, Model, Task } from './model.ts';

/** The work that must be done by `end`, if the window for `deadline` lasts that long. It never falls as either grows. */
type Work = (deadline: bigint, end: bigint) => bigint;

/** The first end, from `earliest` on, by which the work is done. */
function endOf(work: Work, deadline: bigint, earliest: bigint): bigint {
  for (let end = earliest; ;) {
    const next = work(deadline, end);
    if (next <= end) return end;
    end = next;
  }
}

/** Ranges, each twice as long as the last, so that what lies near is found even if the horizon is out of reach. */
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
  readonly #budget: Budget;
  readonly #demand: Demand;

  constructor(tasks: readonly Task[], model: Model, budget: Budget) {
    this.#tasks = tasks;
    this.#model = model;
    this.#budget = budget;
    this.#demand = new Demand(tasks, model, budget);
  }

  decide(): boolean {
    const demand = this.#demand;
    if (demand.dues.length === 0) return true;
    const [first, last] = [demand.dues[0].lead, demand.dues.at(-1)!.lead];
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
    const { dues, load } = this.#demand;
    if (load.compare(1) > 0) return;
    if (dues.length < this.#tasks.length) this.#boundBackground();
    const slacks = this.#boundByWindows();
    if (this.#model.preemptive) return;
    for (const [index, own] of dues.entries()) this.#tighten(own, index, slacks);
  }

  /** Tasks with no deadline yield to all others, as if by priority, and feel whatever blocks those. */
  #boundBackground(): void {
    const blocking = this.#tasks.reduce((longest, task) => max(longest, task.blocking), 0n);
    const copies = this.#tasks.map((task) => ({ ...task, blocking }));
    new FixedPriority(copies, this.#model, this.#budget).findResponses(({ deadline }) => deadline === null);
    for (const [index, { response }] of copies.entries()) this.#tasks[index].response = response;
  }

  /**
   * A job ends with its window at the latest, and with preemption it may be the very last. Windows are the same for
   * every task, so one search serves all. Returns the least slack of the windows from each lead on.
   */
  #boundByWindows(): bigint[] {
    const demand = this.#demand;
    const { dues } = demand;
    const work: Work = (deadline, end) => demand.releasedBefore(deadline, end);
    const ends: bigint[] = [];
    for (const { lead } of dues) ends.push(endOf(work, lead, ends.at(-1) ?? 1n));
    const slacks = dues.map(({ lead }, index) => lead - ends[index]);
    for (let index = dues.length - 1; index >= 0; index--) {
      const { task, deadline, lead } = dues[index];
      const known = min(slacks[index], slacks[index + 1] ?? slacks[index]);
      slacks[index] = this.#leastSlack(work, lead, dues.at(index + 1)?.lead, ends[index], known);
      task.response = deadline - slacks[index];
    }
    return slacks;
  }

  /** Without preemption, what is released after a job has started does not delay it. */
  #tighten(own: Due, index: number, slacks: readonly bigint[]): void {
    const work: Work = (deadline, end) => this.#demand.aheadOf(own, deadline, end);
    const end = endOf(work, own.lead, own.task.cost);
    const known = own.lead - end;
    let roomy = index;
    while (roomy < slacks.length && slacks[roomy] < known) roomy++;
    const slack = this.#leastSlack(work, own.lead, this.#demand.dues.at(roomy)?.lead, end, known);
    own.task.response = own.deadline - slack;
  }

  /** The least of `known` and the slacks of the deadlines between `after` and `before`, which end no sooner than `earliest`. */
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
        // Work that is done by some instant shows, in one pass, that the window ends no later.
        const done = work(to, to - least);
        const isCleared = done <= to - least;
        const end = isCleared ? done : visit(to, floor);
        to = end + least - 1n;
        if (isCleared || to < from) continue;
        // Slack tends to grow with the deadline, so going on backwards would break the record at every step.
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
