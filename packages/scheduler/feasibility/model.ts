/**
 * The model of the runtime that the feasibility analysis works on. Times are nanoseconds. Neither this file nor the
 * bounds that are computed from it touch shared memory.
 */

export interface Group {
  readonly cost: bigint;
  readonly period: bigint;
}

export interface Member {
  readonly name: string;
  /**
   * Where the member's jobs run: on a dedicated thread, on the lanes, or on the event loop of the thread that created
   * it.
   */
  readonly runsOn: 'thread' | 'lane' | 'loop';
  readonly priority: number;
  /** The priority at which the OS runs the member. */
  readonly osPriority: number;
  /** The band whose lanes run the member, if it is a pooled handler. */
  readonly band: number;
  readonly cost: bigint;
  /** Null if nothing bounds its arrivals. */
  readonly period: bigint | null;
  readonly deadline: bigint | null;
  /** All members of a group share one object. Null if the member has no group, or the group has no cost limit. */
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
  /** How long after the start of a period the group can begin, and still use its whole cost in that period. */
  readonly jitter: bigint;
}

/** A member that needs CPU time, because it has a cost or a group. */
export interface Load extends Pick<Member, 'osPriority' | 'cost' | 'period' | 'deadline'> {
  readonly member: Member;
  /** Whether this is a pooled handler, and there are more pooled handlers than lanes. */
  readonly queuesForLane: boolean;
  /** Among the loads that queue for a lane, a job with a higher rank starts first. */
  readonly rank: number;
  /** Whether the load may share an event loop with another load, so that the two never run at once. */
  readonly sharesLoop: boolean;
  /** Set if the group's budget bounds this load, and the load's own period does not. `period` is then null. */
  readonly budget: Budget | null;
}

export interface System extends Platform {
  readonly loads: readonly Load[];
  /** The loads that queue for a lane. */
  readonly queued: readonly Load[];
}

/** A bound on each load's response time, in the order of the loads. Null means that there is no bound. */
export type Responses = readonly (bigint | null)[];

/** Above any priority. */
export const MAX_RANK = 63;

export function minOf(a: bigint, b: bigint): bigint {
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
  const minDuration = cost / BigInt(Math.min(members.length, cores));
  return { cost, period: group.period, jitter: group.period - minOf(minDuration, group.period) };
}

/** Counts the distinct priorities or deadlines among the members. Under an unknown order, every member counts. */
export function countUrgencies(members: readonly Member[], { order }: Platform): number {
  if (order === 'unknown') return members.length;
  return new Set(members.map((member) => member[order])).size;
}

/**
 * `limitingGroups` are the groups whose budget may run out. `preempt` in the result says whether any handler can in
 * fact preempt another.
 */
export function systemOf(
  members: readonly Member[],
  platform: Platform,
  limitingGroups: ReadonlySet<Group>,
): System {
  const demanding = members.filter(({ cost, group }) => cost > 0n || group !== null);
  const budgets = new Map<Group | null, Budget>();
  for (const group of limitingGroups) {
    const groupMembers = demanding.filter((member) => member.group === group);
    budgets.set(group, budgetOf(group, groupMembers, platform.cores));
  }
  const count = (runsOn: Member['runsOn']): number =>
    demanding.filter((member) => member.runsOn === runsOn).length;
  const [moreHandlersThanLanes, severalOnLoops] = [count('lane') > platform.lanes, count('loop') > 1];
  const loads = demanding.map((member): Load => {
    const { runsOn, priority, osPriority, cost, period, deadline, group } = member;
    const budget = budgets.get(group) ?? null;
    // Without a cost, nothing limits how long a job occupies its lane, so the job delays the others as if it had the
    // highest rank.
    const rank =
      cost === 0n ? MAX_RANK : { priority, deadline: deadline === null ? 0 : 1, unknown: 0 }[platform.order];
    const [queuesForLane, sharesLoop] = [
      moreHandlersThanLanes && runsOn === 'lane',
      severalOnLoops && runsOn === 'loop',
    ];
    return {
      member,
      osPriority,
      cost,
      period: budget ? null : period,
      deadline,
      queuesForLane,
      rank,
      sharesLoop,
      budget,
    };
  });
  const queued = loads.filter((load) => load.queuesForLane);
  const urgencies = countUrgencies(
    queued.map(({ member }) => member),
    platform,
  );
  const preempt = platform.preempt && urgencies > 1;
  return { ...platform, preempt, loads, queued };
}
