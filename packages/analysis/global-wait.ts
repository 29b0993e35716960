/**
 * Bounds how long a job can wait for one of several cores.
 *
 * A ready job waits only while every core runs another task, and a task runs on one core at a time (MODEL-2). So to
 * keep the job waiting for a span of time, the other tasks must supply cores × span of interference, and no task counts
 * for more than the span. The bound is the first wait after which the other tasks cannot fill one more tick.
 */
import type { StepBudget } from './step-budget.ts';
import { ascending, divideUp, max, min } from './integers.ts';
import { type Model, residualCost, type Task } from './model.ts';

export interface GlobalTask {
  readonly task: Task;
  readonly priority: number;
  /** How long a job can hold a core (MODEL-4). */
  readonly cost: bigint;
  /** The response time that is assumed for the task's jobs. Null if their backlog may grow without limit. */
  bound: bigint | null;
}

export interface Platform extends Model {
  /** Every time is a multiple of `grain`. In continuous time `grain` is so large that one tick stands for an instant. */
  readonly grain: bigint;
}

/** How much of the span one task can fill. For at least `rise` more ticks, `amount` grows as fast as the span. */
interface Interference {
  readonly amount: bigint;
  readonly rise: bigint;
}

/** A task that can delay the job, by more urgent jobs or by a less urgent job that has started. */
interface Interferer {
  readonly globalTask: GlobalTask;
  /** The most that the task's more urgent jobs can run, however long the span. Null if there is no such limit. */
  readonly maxWork: bigint | null;
  /** What may be left of a less urgent job of the task that has already started. */
  readonly residualCost: bigint;
}

const NO_INTERFERENCE: Interference = { amount: 0n, rise: 0n };
const STEPS_PER_INTERFERER = 5;

/** The most that a task's jobs can run in a span that begins with an arrival. */
function workIn({ cost, task: { period } }: GlobalTask, span: bigint): bigint {
  if (period === null || span < period) return min(cost, span);
  return (span / period) * cost + min(cost, span % period);
}

function interferenceOf(work: bigint, reach: bigint, span: bigint): Interference {
  const amount = min(work, span);
  return { amount, rise: reach - amount };
}

/** The `count` largest items whose size is above 0, in descending order. */
function keepLargest<T>(items: T[], count: number, sizeOf: (item: T) => bigint): T[] {
  const kept: T[] = [];
  const trim = (): void => void kept.sort((a, b) => ascending(sizeOf(b), sizeOf(a))).splice(count);
  let floor = 0n;
  for (const item of items) {
    if (sizeOf(item) <= floor || kept.push(item) < 2 * count) continue;
    trim();
    floor = sizeOf(kept[count - 1]);
  }
  trim();
  return kept;
}

export class WaitBound {
  readonly #own: GlobalTask;
  readonly #platform: Platform;
  readonly #budget: StepBudget;
  readonly #interferers: Interferer[] = [];
  /**
   * Whether at most cores − 1 interfering tasks can carry work into the window. The proof extends the window back to
   * the last instant at which a core had nothing more urgent to do. It fails if the task's own previous job may have
   * held that core on a tie.
   */
  readonly #limitsCarryIn: boolean;

  constructor(own: GlobalTask, tasks: readonly GlobalTask[], platform: Platform, budget: StepBudget) {
    this.#own = own;
    this.#platform = platform;
    this.#budget = budget;
    budget.spend(tasks.length);
    let isTied = false;
    for (const globalTask of tasks) {
      if (globalTask === own || (platform.preemptive && globalTask.priority < own.priority)) continue;
      isTied ||= globalTask.priority === own.priority;
      this.#interferers.push(this.#interfererOf(globalTask));
    }
    this.#limitsCarryIn = platform.preemptive && !isTied;
  }

  /**
   * Returns the bound on the wait, which the caller knows to be at least `from`. Returns null if the bound is above
   * `limit`.
   */
  longest(from: bigint, limit: bigint): bigint | null {
    const { cores, grain } = this.#platform;
    for (let wait = from; wait <= limit;) {
      const interferences = this.#interferences(wait, limit);
      const excess =
        interferences.reduce((sum, { amount }) => sum + amount, 1n) - BigInt(cores) * (wait + 1n);
      if (excess <= 0n) return wait;
      wait += divideUp(this.#timeToAbsorb(excess, interferences), grain) * grain;
    }
    return null;
  }

  #interfererOf(globalTask: GlobalTask): Interferer {
    const own = this.#own;
    const residual = residualCost(globalTask.cost, this.#platform);
    if (globalTask.priority < own.priority) return { globalTask, maxWork: 0n, residualCost: residual };
    if (this.#platform.policy === 'fp' || own.task.deadline === null || globalTask.bound === null) {
      return { globalTask, maxWork: null, residualCost: 0n };
    }
    // Under EDF only jobs that arrive by `lastArrival` go first. The window opens at the job's latest release.
    this.#budget.spend(STEPS_PER_INTERFERER);
    const lastArrival = own.task.deadline - own.task.jitter - globalTask.task.deadline!;
    const maxWork = workIn(globalTask, max(0n, lastArrival + globalTask.bound));
    return { globalTask, maxWork, residualCost: lastArrival < 0n ? residual : 0n };
  }

  #interferences(wait: bigint, limit: bigint): Interference[] {
    const { cores, preemptive } = this.#platform;
    // The last term is for sorting.
    const steps = STEPS_PER_INTERFERER * (this.#limitsCarryIn ? 2 : 1) + Math.ceil(Math.log2(cores));
    this.#budget.spend((this.#interferers.length + 2) * steps);
    const span = wait + 1n;
    const window = preemptive ? wait + this.#own.cost : span;
    const interferences: Interference[] = [];
    const swaps: { index: number; alternative: Interference; gain: bigint }[] = [];
    for (const { globalTask, maxWork, residualCost } of this.#interferers) {
      const { cost, bound, task } = globalTask;
      /** The interference if the task's first job arrived `age` before the window, and has all its cost left. */
      const interferenceAt = (age: bigint | null): Interference => {
        if (task.period === null) return interferenceOf(maxWork ?? cost, maxWork ?? cost, span);
        if (age === null) return { amount: span, rise: limit + 1n };
        const [stretch, phase] = [window + age, (window + age) % task.period];
        const work = workIn(globalTask, stretch);
        const reach = phase < cost ? work + cost - phase : work;
        return maxWork === null
          ? interferenceOf(work, reach, span)
          : interferenceOf(min(work, maxWork), min(reach, maxWork), span);
      };
      const withCarryIn =
        maxWork === 0n ? NO_INTERFERENCE : interferenceAt(bound === null ? null : bound - cost);
      const baseline = this.#limitsCarryIn ? interferenceAt(task.jitter) : withCarryIn;
      const alternative = this.#limitsCarryIn
        ? withCarryIn
        : interferenceOf(residualCost, residualCost, span);
      if (alternative.amount > baseline.amount)
        swaps.push({ index: interferences.length, alternative, gain: alternative.amount - baseline.amount });
      interferences.push(baseline);
    }
    const allowed = this.#limitsCarryIn ? cores - 1 : cores;
    for (const { index, alternative } of keepLargest(swaps, allowed, ({ gain }) => gain))
      interferences[index] = alternative;
    return interferences;
  }

  /**
   * The least that the span must grow for the cores to absorb `excess`, and all the interference that grows with the
   * span.
   */
  #timeToAbsorb(excess: bigint, interferences: Interference[]): bigint {
    let cores = BigInt(this.#platform.cores);
    let work = interferences.reduce((sum, { rise }) => sum + rise, excess);
    let least = divideUp(work, cores);
    // A task whose interference keeps growing throughout takes one core, and no more.
    for (const { rise } of keepLargest(interferences, this.#platform.cores - 1, ({ rise }) => rise)) {
      work -= rise;
      least = min(least, divideUp(work, --cores));
    }
    return least;
  }
}
