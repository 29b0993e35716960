/**
 * How long a job can wait for one of several cores.
 *
 * A job that is ready waits only while every core runs another task, and a task runs on one core at a time (MODEL-2). So to
 * keep it waiting for a span, the others must fill cores × span, and none counts for more than the span. The bound is
 * the first wait after which they cannot fill one more tick.
 */
import type { Budget } from './budget.ts';
import { ascending, divideUp, max, min } from './integers.ts';
import { type Model, overhang, type Task } from './model.ts';

export interface Runner {
  readonly task: Task;
  readonly priority: number;
  /** How long a job can hold a core (MODEL-4). */
  readonly cost: bigint;
  /** The response time that its jobs are supposed to keep to. Null if they may be behind without end. */
  bound: bigint | null;
}

export interface Platform extends Model {
  /** Every time is a multiple of this. In continuous time it is so large that a tick stands for an instant. */
  readonly grain: bigint;
}

/** What one task can fill of the span. It fills `rise` more, at least, as fast as the span grows. */
interface Fill {
  readonly amount: bigint;
  readonly rise: bigint;
}

/** A task that can delay the job, in one of two ways. */
interface Rival {
  readonly runner: Runner;
  /** The most that its more urgent jobs can run, however long the span. */
  readonly most: bigint | null;
  /** What may be left of a less urgent job of it, which has started. */
  readonly overhang: bigint;
}

const NOTHING: Fill = { amount: 0n, rise: 0n };
const STEPS_PER_RIVAL = 5;

/** The most that the jobs can run in a span that begins with an arrival. */
function workIn({ cost, task: { period } }: Runner, span: bigint): bigint {
  if (period === null || span < period) return min(cost, span);
  return (span / period) * cost + min(cost, span % period);
}

function fillOf(work: bigint, reach: bigint, span: bigint): Fill {
  const amount = min(work, span);
  return { amount, rise: reach - amount };
}

/** The `count` largest of those above 0, in descending order. */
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

export class Wait {
  readonly #own: Runner;
  readonly #platform: Platform;
  readonly #budget: Budget;
  readonly #rivals: Rival[] = [];
  /**
   * Whether all but cores − 1 rivals begin with no backlog. The window is then taken back to the last instant at which a
   * core had nothing more urgent to do. That shows nothing if the task's own last job may have held it on a tie.
   */
  readonly #limitsBacklog: boolean;

  constructor(own: Runner, runners: readonly Runner[], platform: Platform, budget: Budget) {
    this.#own = own;
    this.#platform = platform;
    this.#budget = budget;
    budget.spend(runners.length);
    let isTied = false;
    for (const runner of runners) {
      if (runner === own || (platform.preemptive && runner.priority < own.priority)) continue;
      isTied ||= runner.priority === own.priority;
      this.#rivals.push(this.#rivalOf(runner));
    }
    this.#limitsBacklog = platform.preemptive && !isTied;
  }

  /** The bound, which is known not to be below `from`; or null if it is above `limit`. */
  longest(from: bigint, limit: bigint): bigint | null {
    const { cores, grain } = this.#platform;
    for (let wait = from; wait <= limit;) {
      const fills = this.#fills(wait, limit);
      const excess = fills.reduce((sum, { amount }) => sum + amount, 1n) - BigInt(cores) * (wait + 1n);
      if (excess <= 0n) return wait;
      wait += divideUp(this.#timeToAbsorb(excess, fills), grain) * grain;
    }
    return null;
  }

  #rivalOf(runner: Runner): Rival {
    const own = this.#own;
    const left = overhang(runner.cost, this.#platform);
    if (runner.priority < own.priority) return { runner, most: 0n, overhang: left };
    if (this.#platform.policy === 'fp' || own.task.deadline === null || runner.bound === null) {
      return { runner, most: null, overhang: 0n };
    }
    // Under EDF only jobs that arrive by `lastArrival` go first. The window opens at the job's latest release.
    this.#budget.spend(STEPS_PER_RIVAL);
    const lastArrival = own.task.deadline - own.task.jitter - runner.task.deadline!;
    const most = workIn(runner, max(0n, lastArrival + runner.bound));
    return { runner, most, overhang: lastArrival < 0n ? left : 0n };
  }

  #fills(wait: bigint, limit: bigint): Fill[] {
    const { cores, preemptive } = this.#platform;
    const steps = STEPS_PER_RIVAL * (this.#limitsBacklog ? 2 : 1) + Math.ceil(Math.log2(cores)); // The last is for sorting.
    this.#budget.spend((this.#rivals.length + 2) * steps);
    const span = wait + 1n;
    const window = preemptive ? wait + this.#own.cost : span;
    const fills: Fill[] = [];
    const swaps: { index: number; fill: Fill; gain: bigint }[] = [];
    for (const { runner, most, overhang } of this.#rivals) {
      const { cost, bound, task } = runner;
      /** Its first job arrived `age` before the window, and has all its cost left. */
      const fillAt = (age: bigint | null): Fill => {
        if (task.period === null) return fillOf(most ?? cost, most ?? cost, span);
        if (age === null) return { amount: span, rise: limit + 1n };
        const [stretch, phase] = [window + age, (window + age) % task.period];
        const work = workIn(runner, stretch);
        const reach = phase < cost ? work + cost - phase : work;
        return most === null ? fillOf(work, reach, span) : fillOf(min(work, most), min(reach, most), span);
      };
      const behind = most === 0n ? NOTHING : fillAt(bound === null ? null : bound - cost);
      const usual = this.#limitsBacklog ? fillAt(task.jitter) : behind;
      const fill = this.#limitsBacklog ? behind : fillOf(overhang, overhang, span);
      if (fill.amount > usual.amount)
        swaps.push({ index: fills.length, fill, gain: fill.amount - usual.amount });
      fills.push(usual);
    }
    const allowed = this.#limitsBacklog ? cores - 1 : cores;
    for (const { index, fill } of keepLargest(swaps, allowed, ({ gain }) => gain)) fills[index] = fill;
    return fills;
  }

  /** The least that the span must grow for the cores to take in the excess, and all that rises with the span. */
  #timeToAbsorb(excess: bigint, fills: Fill[]): bigint {
    let cores = BigInt(this.#platform.cores);
    let work = fills.reduce((sum, { rise }) => sum + rise, excess);
    let least = divideUp(work, cores);
    // A task that goes on rising throughout takes one core, and no more.
    for (const { rise } of keepLargest(fills, this.#platform.cores - 1, ({ rise }) => rise)) {
      work -= rise;
      least = min(least, divideUp(work, --cores));
    }
    return least;
  }
}
