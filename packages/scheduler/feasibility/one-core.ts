/**
 * A bound that counts on one core only. Loads are put in classes such that, while any load of a class or a higher one has
 * work, some core runs such work or a job that blocks it. That is the textbook model of one preemptive core.
 */
import { type ExactTask, solve } from '../../analysis/index.ts';
import { type Budget, type Load, type Responses, sum, type System, TOP_RANK } from './model.ts';

export interface Bounds {
  readonly responses: Responses;
  /** Whether each is a response time that can happen. */
  readonly exact: boolean;
  /** Whether the bound on work was reached. */
  readonly gaveUp: boolean;
}

/** Arrivals with no bound can keep a core busy, and no more. */
export function taskOf({ cost, period, deadline }: Load, priority: number, blocking = 0n): ExactTask {
  return { cost, period: period ?? (cost || null), deadline, priority, jitter: 0n, blocking };
}

/** A load that nothing bounds waits behind its own earlier jobs. */
export function responsesOf(loads: readonly Load[], found: Responses): Responses {
  return loads.map(({ period }, i) => (period === null ? null : found[i]));
}

/** Equals start in the order of their fires, which is better than the worst order that the analysis allows for. */
export function hasTies({ order, queued }: System): boolean {
  return order !== 'deadline' && new Set(queued.map(({ rank }) => rank)).size < queued.length;
}

/**
 * For each of `peers`, the work of less urgent ones that have started. A job that preempts runs at the same OS priority as
 * the one before it and so may have to wait for it, and preemptions nest: one job of each lower urgency.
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
  // Without preemption, a handler can wait for the lane of one in the lowest band, and so for all that delays that one.
  const levels = [...new Set(queued.map(({ level }) => level))];
  const [lowest, highest] = [Math.min(...levels), Math.max(...levels)];
  const levelOf = ({ level }: Load): number =>
    !preempt && level >= lowest && level <= highest ? lowest : level;

  // Ranks count only with one lane. With more, a lower handler can start beside a higher one, and is its equal in the OS.
  const blocking = new Map<Load, bigint>();
  for (const level of new Set(queued.map(levelOf))) {
    const peers = loads.filter((load) => levelOf(load) === level);
    if (lanes > 1 || system.order !== 'priority' || !peers.every((load) => load.queues)) continue;
    for (const [load, time] of blockingAmong(peers, ({ rank }) => rank, preempt)) blocking.set(load, time);
  }
  const classOf = (load: Load): number =>
    (TOP_RANK + 1) * levelOf(load) + (blocking.has(load) ? load.rank : 0);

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
  const faithful =
    system.cores === 1 &&
    budgets.size === 0 &&
    (queued.length === 0 || (preempt && blocking.size === queued.length && !hasTies(system))) &&
    sum(blocking.values()) === 0n;
  return { responses: responsesOf(loads, responses), exact: exact && faithful, gaveUp };
}

export function boundOnOneCore(system: System, verdictOnly: boolean): Bounds {
  const { order, lanes, loads, queued } = system;
  const isPureEdf =
    order === 'deadline' &&
    lanes === 1 &&
    queued.length === loads.length &&
    loads.every(({ cost }) => cost > 0n);
  return isPureEdf ? byDeadline(system, verdictOnly) : byPriority(system);
}
