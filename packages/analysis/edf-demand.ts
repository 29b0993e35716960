/**
 * The work in an EDF busy window on one core. The window opens at time 0, and holds the jobs that are due by some
 * deadline, with one piece of less urgent work (MODEL-4).
 *
 * DEMAND-1  The work never falls as the deadline grows. A task that can no longer block has a whole job in the window.
 */
import type { Budget } from './budget.ts';
import { ascending, divideUp, max, min } from './integers.ts';
import { hyperperiodOf, Load, WHOLE } from './load.ts';
import { catchesInstant, costWithin, type Model, overhang, type Task } from './model.ts';

export interface Due {
  readonly task: Task;
  readonly deadline: bigint;
  /** The earliest that a job which is released in the window can be due. */
  readonly lead: bigint;
}

interface Stall {
  readonly length: bigint;
  readonly catchesInstant: boolean;
}

/** From one lead to the next, the work is at most (1 − spare) × deadline + surplus. In fixed point. */
interface Slope {
  readonly spare: bigint;
  readonly surplus: bigint;
}

export class Demand {
  /** The tasks that have deadlines, by lead. */
  readonly dues: readonly Due[];
  readonly load: Load;
  readonly #budget: Budget;
  /** By the number of tasks that have a job in the window. */
  readonly #stalls: readonly Stall[];
  /** One for each lead. */
  readonly #slopes: readonly Slope[];
  readonly #roomyFrom: (bigint | null)[] = [];
  #hyperperiod: bigint | null | undefined;

  constructor(tasks: readonly Task[], model: Model, budget: Budget) {
    this.#budget = budget;
    this.dues = tasks
      .flatMap((task) => {
        const { deadline, jitter } = task;
        return deadline === null ? [] : [{ task, deadline, lead: deadline - jitter }];
      })
      .sort((a, b) => ascending(a.lead, b.lead));
    const urgent = this.dues.map(({ task }) => task);
    this.load = new Load([], budget);
    this.#stalls = stallsOf(
      urgent,
      tasks.filter(({ deadline }) => deadline === null),
      model,
    );
    let surplus = 0n;
    this.#slopes = this.dues.map(({ task, lead }, index) => {
      const { cost, period } = task;
      this.load.add(task);
      surplus += period === null ? cost * WHOLE : divideUp(cost * (period - lead) * WHOLE, period);
      return { spare: WHOLE - this.load.high, surplus: surplus + this.#stalls[index + 1].length * WHOLE };
    });
  }

  /**
   * The earliest deadline that is seen to be met along with this one and all between, or null if this one is missed.
   * The load must be at most 1.
   */
  metFrom(deadline: bigint): bigint | null {
    const count = this.#enter(deadline);
    let work = this.#stalls[count].length;
    for (let i = 0; i < count; i++) work += costWithin(this.dues[i].task, deadline - this.dues[i].lead);
    if (work > deadline) return null;
    return min(work, (this.#roomyFrom[count] ??= this.#caughtUp(count - 1, 0n)) ?? work); // DEMAND-1
  }

  /** As much of it as is released before `end`. */
  releasedBefore(deadline: bigint, end: bigint): bigint {
    const count = this.#enter(deadline);
    return this.#stalls[count].length + this.#released(count, deadline, end - 1n, null);
  }

  /** As much of it as runs no later than the last job of `own`, if that cannot be preempted and ends at `end`. */
  aheadOf(own: Due, deadline: bigint, end: bigint): bigint {
    const count = this.#enter(deadline);
    const stall = this.#stalls[count];
    const lastRelease = max(0n, end - own.task.cost - (stall.catchesInstant ? 0n : 1n));
    const others = this.#released(count, deadline, lastRelease, own);
    return stall.length + others + costWithin(own.task, deadline - own.lead);
  }

  /** The last instant, up to this one, at which a job is due. */
  lastDeadline(instant: bigint): bigint {
    const count = this.#enter(instant);
    let last = this.dues[count - 1].lead;
    for (let i = 0; i < count; i++) {
      const { task, lead } = this.dues[i];
      if (task.period !== null) last = max(last, instant - ((instant - lead) % task.period));
    }
    return last;
  }

  /**
   * A deadline past which no window is the first to have less than this slack, or null if none is in reach. The load
   * must be at most 1.
   */
  horizon(slack: bigint): bigint | null {
    const lastLead = this.dues.at(-1)!.lead;
    const caughtUp = this.#caughtUp(this.dues.length - 1, slack);
    if (this.#hyperperiod === undefined) {
      this.#hyperperiod = hyperperiodOf(
        this.dues.map(({ task }) => task),
        this.#budget,
      );
    }
    const repeat = this.#hyperperiod === null ? null : lastLead + this.#hyperperiod;
    return repeat === null ? caughtUp : min(repeat, caughtUp ?? repeat);
  }

  /** Where, from one lead on, its slope leaves this much slack; or null if it never does. */
  #caughtUp(index: number, slack: bigint): bigint | null {
    const { spare, surplus } = this.#slopes[index];
    const shortfall = surplus + slack * WHOLE;
    if (shortfall <= 0n) return this.dues[index].lead;
    return spare > 0n ? max(this.dues[index].lead, divideUp(shortfall, spare)) : null;
  }

  #released(count: number, deadline: bigint, lastRelease: bigint, except: Due | null): bigint {
    this.#budget.spend(count >> 1);
    let work = 0n;
    for (let i = 0; i < count; i++) {
      const due = this.dues[i];
      if (due !== except)
        work += costWithin(due.task, min(deadline - due.lead, lastRelease + due.task.jitter));
    }
    return work;
  }

  /** Counts the tasks that have a job due by the deadline, and pays for a pass over them. */
  #enter(deadline: bigint): number {
    let [low, high] = [0, this.dues.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.dues[middle].lead <= deadline) low = middle + 1;
      else high = middle;
    }
    this.#budget.spend(low + 3);
    return low;
  }
}

function stallsOf(urgent: readonly Task[], background: readonly Task[], model: Model): Stall[] {
  const overhangs = [background.reduce((longest, { cost }) => max(longest, overhang(cost, model)), 0n)];
  for (const { cost } of urgent.toReversed()) overhangs.push(max(overhangs.at(-1)!, overhang(cost, model)));
  let blocking = 0n;
  return overhangs.reverse().map((longest, count) => {
    if (count > 0) blocking = max(model.blockersAreTasks ? 0n : blocking, urgent[count - 1].blocking);
    return { length: max(blocking, longest), catchesInstant: catchesInstant(blocking, longest, model) };
  });
}
