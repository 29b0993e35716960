/**
 * The task model that every analysis method assumes.
 *
 * MODEL-1  Jobs of a task arrive at least `period` apart. Each job is released at most `jitter` after it arrives, runs
 *          for at most `cost`, and is due `deadline` after it arrives.
 * MODEL-2  Jobs of a task are released and run in order, one at a time.
 * MODEL-3  Ties, of priority or of deadline, may be broken in any way, at any time.
 * MODEL-4  On one core, at most one piece of less urgent work gets into a busy window: a task's `blocking`, or a job
 *          that cannot be preempted. On several cores, any job may hold its core for its cost plus `blocking`.
 */

/** Times are whole numbers of any one unit. */
export interface ExactTask {
  readonly cost: bigint;
  /** More than 0. Null for a task that has only one job. */
  readonly period: bigint | null;
  /** Null for a task that cannot miss. */
  readonly deadline: bigint | null;
  readonly priority: number;
  readonly jitter: bigint;
  readonly blocking: bigint;
}

export interface Model {
  readonly policy: 'fp' | 'edf';
  readonly preemptive: boolean;
  readonly cores: number;
  readonly time: 'continuous' | 'discrete';
  /**
   * For EDF on one core: true if all `blocking` comes from jobs of tasks with later deadlines. A longer window then has
   * less blocking.
   */
  readonly blockersAreTasks?: boolean;
}

/** A task with a cost above 0. Under EDF its priority says only whether it has a deadline. */
export interface Task extends ExactTask {
  /** Always a proven bound or null, so that a method may be stopped at any step. */
  response: bigint | null;
}

export interface Method {
  /** Whether the method can prove that no job misses its deadline. Called only if the necessary conditions hold. */
  decide(): boolean;
  /** Finds the response times that `decide` did not need. */
  findResponses(): void;
}

/** The tasks in groups of equal priority, most urgent first. */
export function levelsOf<T extends { readonly priority: number }>(tasks: readonly T[]): T[][] {
  const levels: T[][] = [];
  for (const task of tasks.toSorted((a, b) => b.priority - a.priority)) {
    const last = levels.at(-1);
    if (last?.[0].priority === task.priority) last.push(task);
    else levels.push([task]);
  }
  return levels;
}

/** How long a job that started just before a more urgent job was released can keep the core. With preemption it is 0. */
export function residualCost(cost: bigint, { preemptive, time }: Model): bigint {
  if (preemptive) return 0n;
  return time === 'discrete' ? cost - 1n : cost;
}

/**
 * Whether a job that is released at the exact instant when the core would become free gets the core. In continuous
 * time, `residualCost` is a limit that is never reached, so everything that waits for such a job happens just before
 * that instant.
 */
export function releaseWinsTie(blocking: bigint, longestResidual: bigint, { time }: Model): boolean {
  return time === 'discrete' || blocking >= longestResidual;
}

/** The cost of the jobs that can arrive in a span, both ends included. */
export function costWithin({ cost, period }: ExactTask, span: bigint): bigint {
  return period === null || span < period ? cost : (span / period + 1n) * cost;
}

export function timesOf({ cost, period, deadline, jitter, blocking }: ExactTask): bigint[] {
  return [cost, period ?? 0n, deadline ?? 0n, jitter, blocking];
}
