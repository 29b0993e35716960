/**
 * The exact analysis of fixed priority on one core. The worst case is a busy window that opens at time 0 with the
 * longest blocking, and with a release of every task that is at least as urgent, each as late as its jitter allows. Any
 * job in the window may have the worst response time, and not only the first.
 */
import type { StepBudget } from './step-budget.ts';
import { max } from './integers.ts';
import { hyperperiodOf, Utilization, shareOf, ONE_CORE } from './utilization.ts';
import {
  releaseWinsTie,
  costWithin,
  levelsOf,
  type Method,
  type Model,
  residualCost,
  type Task,
} from './model.ts';

/**
 * The time by which a window's first job, and all the work released meanwhile, is done; and the blocking in that
 * window.
 */
interface Completion {
  readonly blocking: bigint;
  readonly time: bigint;
}

/** The busy window of one task. */
class BusyWindow {
  firstCompletion: Completion | null = null;
  readonly #task: Task;
  /** The task itself, and every task that is at least as urgent. */
  readonly #level: readonly Task[];
  readonly #budget: StepBudget;
  /** An upper bound on the share of the core that the other tasks leave. */
  readonly #spare: bigint;
  readonly #blocking: bigint;
  /** A release can delay a job only if it comes at least this long before the job's end. */
  readonly #finalRegion: bigint;

  constructor(
    task: Task,
    level: readonly Task[],
    utilization: Utilization,
    residualBelow: bigint,
    model: Model,
    budget: StepBudget,
  ) {
    this.#task = task;
    this.#level = level;
    this.#budget = budget;
    this.#spare = ONE_CORE - utilization.low + shareOf(task);
    this.#blocking = max(task.blocking, residualBelow);
    this.#finalRegion = model.preemptive
      ? 1n
      : task.cost + (releaseWinsTie(task.blocking, residualBelow, model) ? 0n : 1n);
  }

  /**
   * The work in the window, apart from the other tasks', that is done before releases can no longer delay the first
   * job.
   */
  get initialWork(): bigint {
    return this.#blocking + this.#task.cost - this.#finalRegion + 1n;
  }

  /**
   * The worst response time, or null as soon as it is known to exceed `limit`. The caller knows that releases can delay
   * the first job until `earliest` at least.
   */
  worstResponse(earliest: bigint, limit: bigint | null): bigint | null {
    const { period, jitter } = this.#task;
    let from = earliest + this.#finalRegion - 1n;
    let worst = 0n;
    let hyperperiod: bigint | null | undefined;
    // Skips `stride` jobs at a time, as long as the time from the first one's arrival to the last one's end does not
    // exceed `worst`.
    for (let done = 0n, stride = 1n; ;) {
      const jobs = done + stride;
      const arrival = done * (period ?? 0n) - jitter;
      const allowed = stride > 1n ? worst : limit;
      const end = this.#end(jobs, this.#finalRegion, from, allowed === null ? null : arrival + allowed);
      if (end === null) {
        if (stride === 1n) return null;
        stride /= 2n;
        continue;
      }
      worst = max(worst, end - arrival);
      if (period === null) return worst;
      from = this.#finalRegion === 1n ? end : this.#end(jobs, 1n, end, null)!;
      if (done === 0n) this.firstCompletion = { blocking: this.#blocking, time: from };
      if (from + jitter <= jobs * period) return worst;
      // At utilisation 1 the window may never close, but no job fares worse than the one a hyperperiod before it.
      if (hyperperiod === undefined) hyperperiod = hyperperiodOf(this.#level, this.#budget);
      if (hyperperiod !== null && jobs * period >= hyperperiod) return worst;
      done = jobs;
      stride *= 2n;
    }
  }

  /** The time at which `jobs` jobs have ended, which is not before `from`. Null if that time is after `latest`. */
  #end(jobs: bigint, finalRegion: bigint, from: bigint, latest: bigint | null): bigint | null {
    const task = this.#task;
    const own = this.#blocking + jobs * task.cost;
    // The other tasks take at least their utilisation. Starting from that estimate saves many iterations when they
    // leave little of the core.
    const fluid = ((own - finalRegion) * ONE_CORE) / this.#spare + finalRegion;
    for (let end = max(from, fluid); latest === null || end <= latest;) {
      this.#budget.spend(this.#level.length + 2);
      const lastRelease = end - finalRegion;
      let work = own;
      for (const other of this.#level) {
        if (other !== task) work += costWithin(other, lastRelease + other.jitter);
      }
      if (work <= end) return end;
      end = work;
    }
    return null;
  }
}

export class FixedPriority implements Method {
  readonly #levels: readonly Task[][];
  readonly #model: Model;
  readonly #budget: StepBudget;

  constructor(tasks: readonly Task[], model: Model, budget: StepBudget) {
    this.#levels = levelsOf(tasks);
    this.#model = model;
    this.#budget = budget;
  }

  decide(): boolean {
    for (const task of this.#sweep(({ deadline }) => deadline !== null, true)) {
      if (task.response === null) return false;
    }
    return true;
  }

  findResponses(isWanted = (task: Task): boolean => task.response === null): void {
    Array.from(this.#sweep(isWanted, false));
  }

  /** Yields each task for which `isWanted` is true, most urgent first, after setting its response time. */
  *#sweep(isWanted: (task: Task) => boolean, stopsAtDeadline: boolean): Generator<Task> {
    const residuals = this.#residualsBelow();
    const utilization = new Utilization([], this.#budget);
    const above: Task[] = [];
    let completion: Completion | null = null;
    for (const [rank, level] of this.#levels.entries()) {
      for (const task of level) {
        above.push(task);
        utilization.add(task);
      }
      const higher: Completion | null = completion;
      for (const task of level.filter(isWanted)) {
        const excess = utilization.compare(1);
        if (excess < 0 || (excess === 0 && task.period !== null)) {
          const window: BusyWindow = new BusyWindow(
            task,
            above,
            utilization,
            residuals[rank],
            this.#model,
            this.#budget,
          );
          // This window holds all the work of a more urgent task's window, unless that task is blocked for longer.
          const earliest = higher !== null && higher.blocking <= window.initialWork ? higher.time : 1n;
          task.response = window.worstResponse(earliest, stopsAtDeadline ? task.deadline : null);
          completion = window.firstCompletion ?? completion;
        }
        yield task;
      }
    }
  }

  #residualsBelow(): bigint[] {
    const residuals = this.#levels.map(() => 0n);
    for (let rank = residuals.length - 1; rank > 0; rank--) {
      residuals[rank - 1] = this.#levels[rank].reduce(
        (longest, { cost }) => max(longest, residualCost(cost, this.#model)),
        residuals[rank],
      );
    }
    return residuals;
  }
}
