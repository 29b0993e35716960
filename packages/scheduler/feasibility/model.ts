/** The runtime as the analysis sees it. Times are nanoseconds. Nothing in this layer touches shared memory. */

export interface Group {
  readonly cost: bigint;
  readonly period: bigint;
}

export interface Member {
  readonly name: string;
  /** Where its jobs run: on a thread of its own, on the lanes, or on the event loop of the thread that made it. */
  readonly home: 'thread' | 'lane' | 'loop';
  readonly priority: number;
  /** The priority at which the OS runs it. */
  readonly level: number;
  /** Whose lanes run it, if it is a pooled handler. */
  readonly band: number;
  readonly cost: bigint;
  /** Null if nothing bounds its arrivals. */
  readonly period: bigint | null;
  readonly deadline: bigint | null;
  /** The same object for all its members; null for one with no limit. */
  readonly group: Group | null;
  /** 0 for no limit, and for a member that has no heap of its own. */
  readonly heapBytes: number;
}

export interface Platform {
  /** How waiting handlers are ranked. */
  readonly order: 'priority' | 'deadline' | 'unknown';
  readonly cores: number;
  readonly lanes: number;
  readonly preempt: boolean;
  readonly memoryBytes: number;
  /** 0 for no limit. */
  readonly laneHeapBytes: number;
}

/** The most CPU time that the members of a group can use in one of its periods, however they arrive. */
export interface Budget {
  readonly cost: bigint;
  readonly period: bigint;
  /** How late in a period all of it can still be used. */
  readonly jitter: bigint;
}

/** A member that asks for CPU time. */
export interface Load extends Pick<Member, 'level' | 'cost' | 'period' | 'deadline'> {
  readonly member: Member;
  /** Whether there are more handlers than lanes, and it is one of them. */
  readonly queues: boolean;
  /** Among those that queue, a job of a higher rank starts before one of a lower. */
  readonly rank: number;
  /** Whether it may share an event loop with another load, so that the two never run at once. */
  readonly serial: boolean;
  /** Set if its group, and not its own period, is what bounds it. Its period is then null. */
  readonly budget: Budget | null;
}

export interface System extends Platform {
  readonly loads: readonly Load[];
  /** Those of them that queue. */
  readonly queued: readonly Load[];
}

/** A bound on each load's response time, in their order; null where there is none. */
export type Responses = readonly (bigint | null)[];

/** Above any priority. */
export const TOP_RANK = 63;

export function least(a: bigint, b: bigint): bigint {
  return a < b ? a : b;
}

export function sum(values: Iterable<bigint>): bigint {
  let total = 0n;
  for (const value of values) total += value;
  return total;
}

export function meetsDeadlines(loads: readonly Load[], responses: Responses): boolean {
  return loads.every(({ deadline }, i) => deadline === null || (responses[i] ?? Infinity) <= deadline);
}

/** A handler that starts with any budget left runs to its end, so each member can add one job to the group's cost. */
function budgetOf(group: Group, members: readonly Member[], cores: number): Budget {
  const cost = group.cost + sum(members.map((member) => member.cost));
  const quickest = cost / BigInt(Math.min(members.length, cores));
  return { cost, period: group.period, jitter: group.period - least(quickest, group.period) };
}

/** How many different urgencies they have. */
export function urgenciesOf(members: readonly Member[], { order }: Platform): number {
  if (order === 'unknown') return members.length;
  return new Set(members.map((member) => member[order])).size;
}

/** `limiting` are the groups that may run out. `preempt` in the result says whether any handler can in fact preempt. */
export function systemOf(
  members: readonly Member[],
  platform: Platform,
  limiting: ReadonlySet<Group>,
): System {
  const asking = members.filter(({ cost, group }) => cost > 0n || group !== null);
  const budgets = new Map<Group | null, Budget>();
  for (const group of limiting) {
    const its = asking.filter((member) => member.group === group);
    budgets.set(group, budgetOf(group, its, platform.cores));
  }
  const count = (home: Member['home']): number => asking.filter((member) => member.home === home).length;
  const [crowded, sharing] = [count('lane') > platform.lanes, count('loop') > 1];
  const loads = asking.map((member): Load => {
    const { home, priority, level, cost, period, deadline, group } = member;
    const budget = budgets.get(group) ?? null;
    // With no cost, nothing says how long a job keeps its lane, so it delays the others as if it came first.
    const rank =
      cost === 0n ? TOP_RANK : { priority, deadline: deadline === null ? 0 : 1, unknown: 0 }[platform.order];
    const [queues, serial] = [crowded && home === 'lane', sharing && home === 'loop'];
    return { member, level, cost, period: budget ? null : period, deadline, queues, rank, serial, budget };
  });
  const queued = loads.filter((load) => load.queues);
  const kinds = urgenciesOf(
    queued.map(({ member }) => member),
    platform,
  );
  const preempt = platform.preempt && kinds > 1;
  return { ...platform, preempt, loads, queued };
}
