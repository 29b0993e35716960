/**
 * A response-time bound that relies on only one core. Loads are put in priority classes such that, while any load of a
 * given class or a higher class has work, some core runs that work or a job that blocks it. This is the textbook model
 * of one preemptive core.
 */
import { type ExactTask, solve } from '../../analysis/index.ts';
import { type Budget, type Load, MAX_RANK, type Responses, sum, type System } from './model.ts';

export interface Bounds {
  readonly responses: Responses;
  /** Whether each bound is a response time that can really occur. */
  readonly exact: boolean;
  /** Whether the analysis stopped at its limit on work. */
  readonly gaveUp: boolean;
}

/** A load with unbounded arrivals can at most keep one core busy, so its period is taken to be its cost. */
export function taskOf({ cost, period, deadline }: Load, priority: number, blocking = 0n): ExactTask {
  return { cost, period: period ?? (cost || null), deadline, priority, jitter: 0n, blocking };
}

/** A load with unbounded arrivals waits behind its own earlier jobs, so its response time has no bound. */
export function responsesOf(loads: readonly Load[], found: Responses): Responses {
  return loads.map(({ period }, i) => (period === null ? null : found[i]));
}

/**
 * Whether two queued loads have the same rank. Such loads start in the order of their fires, which is better than the
 * worst order that the analysis allows for, so the bounds are then not exact.
 */
export function hasTies({ order, queued }: System): boolean {
  return order !== 'deadline' && new Set(queued.map(({ rank }) => rank)).size < queued.length;
}

/**
 * For each of `peers`, the time that it can be blocked by less urgent peers that have already started. A preempting job
 * runs at the same OS priority as the job that it preempts, and so may have to wait for that job. If preemptions nest
 * (`nests`), the blocking is one job of each lower urgency. Otherwise it is the longest such job.
 */
function blockingAmong(
  peers: readonly Load[],
  urgency: (load: Load) => number,
  nests: boolean,
): Map<Load, bigint> {
  const longest = new Map<number, bigint>();
  for (const load of peers)
    if (load.cost >= (longest.get(urgency(load)) ?? 0n)) longest.set(urgency(load), load.cost);
  const below = new Map<number, bigint>();
  let blocking = 0n;
  for (const [key, cost] of [...longest].sort(([a], [b]) => a - b)) {
    below.set(key, blocking);
    blocking = nests ? blocking + cost : cost > blocking ? cost : blocking;
  }
  return new Map(peers.map((load) => [load, below.get(urgency(load))!]));
}

function byDeadline(system: System, verdictOnly: boolean): Bounds {
  const { loads } = system;
  const blocking = blockingAmong(loads, ({ deadline }) => -Number(deadline ?? Infinity), system.preempt);
  const tasks = loads.map((load) => taskOf(load, 0, blocking.get(load)));
  const model = {
    policy: 'edf',
    preemptive: true,
    cores: 1,
    time: 'continuous',
    blockersAreTasks: true,
  } as const;
  const { responses, gaveUp } = solve(tasks, model, { verdictOnly });

  return { responses: responsesOf(loads, responses), exact: false, gaveUp };
}

function byPriority(system: System): Bounds {
  const { loads, queued, lanes, preempt } = system;
  // Without preemption, a handler can wait for the lane of a handler in the lowest band, and therefore for everything
  // that delays that handler.
  const osPriorities = [...new Set(queued.map(({ osPriority }) => osPriority))];
  const [lowest, highest] = [Math.min(...osPriorities), Math.max(...osPriorities)];
  const effectivePriorityOf = ({ osPriority }: Load): number =>
    !preempt && osPriority >= lowest && osPriority <= highest ? lowest : osPriority;

  // Ranks matter only with one lane. With more lanes, a less urgent handler can start beside a more urgent handler, and
  // the two have the same OS priority.
  const blocking = new Map<Load, bigint>();
  for (const osPriority of new Set(queued.map(effectivePriorityOf))) {
    const peers = loads.filter((load) => effectivePriorityOf(load) === osPriority);
    if (lanes > 1 || system.order !== 'priority' || !peers.every((load) => load.queuesForLane)) continue;
    for (const [load, time] of blockingAmong(peers, ({ rank }) => rank, preempt)) blocking.set(load, time);
  }
  const classOf = (load: Load): number =>
    (MAX_RANK + 1) * effectivePriorityOf(load) + (blocking.has(load) ? load.rank : 0);

  const budgets = new Map<Budget, number>();
  for (const load of loads)
    if (load.budget !== null)
      budgets.set(load.budget, Math.max(classOf(load), budgets.get(load.budget) ?? 0));
  const tasks = [
    ...loads.map((load) =>
      taskOf(load.budget ? { ...load, cost: 0n } : load, classOf(load), blocking.get(load)),
    ),
    ...[...budgets].map(([budget, priority]) => ({ ...budget, deadline: null, priority, blocking: 0n })),
  ];
  const { responses, exact, gaveUp } = solve(tasks, {
    policy: 'fp',
    preemptive: true,
    cores: 1,
    time: 'continuous',
  });
  const matchesRuntime =
    system.cores === 1 &&
    budgets.size === 0 &&
    (queued.length === 0 || (preempt && blocking.size === queued.length && !hasTies(system))) &&
    sum(blocking.values()) === 0n;
  return { responses: responsesOf(loads, responses), exact: exact && matchesRuntime, gaveUp };
}

export function singleCoreBound(system: System, verdictOnly: boolean): Bounds {
  const { order, lanes, loads, queued } = system;
  const isPureEdf =
    order === 'deadline' &&
    lanes === 1 &&
    queued.length === loads.length &&
    loads.every(({ cost }) => cost > 0n);
  return isPureEdf ? byDeadline(system, verdictOnly) : byPriority(system);
}
