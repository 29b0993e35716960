/** A recurring piece of work. All times are in any one unit. */
export interface AnalysisTask {
  /** For results and errors. The default is `task 0`, `task 1` and so on. */
  readonly name?: string;
  /** The longest that one job runs. */
  readonly cost: number;
  /** The minimum time between arrivals. `Infinity` means that the task has only one job. */
  readonly period: number;
  /** The deadline, measured from arrival. The default is the period. `Infinity` means no deadline. */
  readonly deadline?: number;
  /**
   * Larger is more urgent. Give every task a priority, or none: shorter deadlines are then more urgent. EDF ignores
   * priorities.
   */
  readonly priority?: number;
  /** The longest time from a job's arrival to its release. The default is 0. */
  readonly jitter?: number;
  /** The longest that less urgent work can delay a job, for example by holding a lock. The default is 0. */
  readonly blocking?: number;
}

/** The machine and the policy that `analyze()` assumes. */
export interface AnalysisOptions {
  /** Fixed priority, which is the default, or earliest deadline first. */
  readonly policy?: 'fp' | 'edf';
  /** Whether a more urgent job takes the core from a job that has started. The default is true. */
  readonly preemptive?: boolean;
  /** The number of cores. Any job may run on any core. The default is 1. */
  readonly cores?: number;
  /** With `'discrete'`, everything happens at whole numbers. The default is `'continuous'`. */
  readonly time?: 'continuous' | 'discrete';
  /**
   * With false, only the verdict is computed: each response time is the deadline if the set is feasible, and otherwise
   * `Infinity`. The default is true.
   */
  readonly responseTimes?: boolean;
}

/** One task's worst case, in the unit that its times were given in. */
export interface TaskAnalysis {
  /** The task's `name`, or else `task 0`, `task 1` and so on. */
  readonly name: string;
  /** No job takes longer from arrival to end. `Infinity` if there is no bound, or none was found. */
  readonly responseTime: number;
  /** The deadline minus the response time. `Infinity` if there is no deadline. */
  readonly slack: number;
}

/** The verdict of `analyze()`, and a bound for each task. */
export interface Analysis {
  /** True is always a proof that no job misses its deadline. */
  readonly feasible: boolean;
  /**
   * If the set is not feasible, true means that a job can miss its deadline, and false means only "not proven". If the
   * set is feasible, true means that the test accepts every schedulable set, and false that the test and its response
   * times are pessimistic.
   */
  readonly exact: boolean;
  /** The sum of cost / period over all tasks, in cores. */
  readonly utilization: number;
  /** A result for each task, in the order in which the tasks were given. */
  readonly tasks: TaskAnalysis[];
}
