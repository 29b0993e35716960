/** A recurring piece of work. All times are in any one unit. */
export interface AnalysisTask {
  /** For results and errors. The default is `task 0`, `task 1` and so on. */
  readonly name?: string;
  /** The longest that one job runs. */
  readonly cost: number;
  /** The least time between arrivals. `Infinity` means one job ever. */
  readonly period: number;
  /** From arrival. The default is the period. `Infinity` means none. */
  readonly deadline?: number;
  /** Larger is more urgent. Give it for every task, or for none to have the shortest deadline first. EDF ignores it. */
  readonly priority?: number;
  /** The longest from a job's arrival to its release. The default is 0. */
  readonly jitter?: number;
  /** The longest that less urgent work can hold a job up, as by holding a lock. The default is 0. */
  readonly blocking?: number;
}

/** The machine and the policy that `analyze()` assumes. */
export interface AnalysisOptions {
  /** Fixed priority, which is the default, or earliest deadline first. */
  readonly policy?: 'fp' | 'edf';
  /** Whether a more urgent job takes the core from one that has started. The default is true. */
  readonly preemptive?: boolean;
  /** Any job may run on any of them. The default is 1. */
  readonly cores?: number;
  /** With `'discrete'`, everything happens at whole numbers. The default is `'continuous'`. */
  readonly time?: 'continuous' | 'discrete';
  /** With false, only the verdict is worked out: each response time is the deadline if feasible, and else `Infinity`. */
  readonly responseTimes?: boolean;
}

/** One task's worst case, in the unit that its times were given in. */
export interface TaskAnalysis {
  /** As given, or else `task 0`, `task 1` and so on. */
  readonly name: string;
  /** No job takes longer from arrival to end. `Infinity` if there is no bound, or none was found. */
  readonly responseTime: number;
  /** The deadline less the response time. `Infinity` if there is no deadline. */
  readonly slack: number;
}

/** The verdict of `analyze()`, and a bound for each task. */
export interface Analysis {
  /** True is always a proof that no job misses its deadline. */
  readonly feasible: boolean;
  /**
   * If not feasible: true means that a job can miss, and false only "not proven". If feasible: true means that the test
   * refuses no set that works, and false that it is cautious, as are its response times.
   */
  readonly exact: boolean;
  /** The sum of costs over periods, in cores. */
  readonly utilization: number;
  /** In the order given. */
  readonly tasks: TaskAnalysis[];
}
