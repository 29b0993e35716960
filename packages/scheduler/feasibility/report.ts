/** Builds the report that `explain()` returns: the verdict and its reasons, as data. */
import { quote } from '../../base/index.ts';
import { interferersOf, workload } from './interference.ts';
import { type Load, meetsDeadlines, type Member, type Platform } from './model.ts';
import { formatBytes, formatMs, formatReport, pluralize } from './report-text.ts';
import {
  type Analysis,
  analyzeMembers,
  findObstacle,
  heapBytesOf,
  type Obstacle,
  utilizationOf,
} from './verdict.ts';

/** One member of a feasibility set, and its worst case. Times are milliseconds. */
export interface FeasibilityEntry {
  /** The schedulable's `getName()`. */
  name: string;
  /** The member's own priority, from 1 to 40. A pooled handler is analysed at its band's priority. */
  priority: number;
  /** The CPU time of one job, as declared or as measured. */
  cost: number;
  /** The minimum time between releases, or 0 if there is no minimum. */
  period: number;
  /** The deadline, counted from a release, or `Infinity` if there is none. */
  deadline: number;
  /**
   * The worst-case time from a release to the end of its job. `Infinity` if there is no bound, and null if the member
   * was not counted.
   */
  responseTime: number | null;
  /** The deadline minus the response time. Negative if the member may miss its deadline. */
  slack: number | null;
  /**
   * The main cause of the response time: only the member's own `'cost'`, `'interference'` from work that is at least as
   * urgent, `'blocking'` by a less urgent job that has started, the member's own unbounded `'arrivals'`, or its
   * `'group'` running out of budget. A member that has no cost is `'uncounted'`.
   */
  limit: 'cost' | 'interference' | 'blocking' | 'arrivals' | 'group' | 'uncounted';
  /** For interference and blocking, the name of the schedulable that causes the most delay. */
  limitedBy: string | null;
}

/** What a scheduler's `explain()` returns: the verdict on its set, and the reasons. `String(report)` is a table. */
export interface FeasibilityReport {
  /** True is a proof that no member misses a deadline, given the `assumptions`. */
  feasible: boolean;
  /** If false, response times are upper bounds, and `feasible: false` means only "not proven". */
  exact: boolean;
  /** The verdict's cause, in a sentence. */
  reason: string;
  /** The scheduler's `getPolicyName()`. */
  policy: string;
  /** The number of cores that the analysis assumed: `configure({ cores })`, or all usable cores. */
  cores: number;
  /** How many pooled handlers run at once. */
  lanes: number;
  /** How many cores the set would keep busy. */
  utilization: number;
  /** The sum of the heap limits. */
  heapBytes: number;
  /** The machine's memory, or the container's limit. `heapBytes` must fit in it. */
  memoryBytes: number;
  /** The conditions on which the verdict depends. */
  assumptions: string[];
  /** One entry for each member of the set. */
  tasks: FeasibilityEntry[];
  /** The verdict, a table of the members, and the assumptions. */
  toString(): string;
}

type Limit = Pick<FeasibilityEntry, 'limit' | 'limitedBy'>;

function limitOf(load: Load, response: bigint | null, { system }: Analysis): Limit {
  const { recurring, once } = interferersOf(load, system);
  const withoutInterferer = (limit: Limit['limit']): Limit => ({ limit, limitedBy: null });
  if (load.member.period === null && (load.deadline !== null || load.budget === null))
    return withoutInterferer('arrivals');
  if (load.budget !== null) return withoutInterferer('group');
  if (response === load.cost || recurring.length + once.length === 0) return withoutInterferer('cost');
  const span = Number(response ?? load.deadline);
  const byDeadline = (interferer: Load): boolean =>
    system.order === 'deadline' && load.queuesForLane && interferer.queuesForLane;
  const isLower = (interferer: Load): boolean =>
    byDeadline(interferer)
      ? (interferer.deadline ?? Infinity) > Math.max(span, Number(load.deadline))
      : system.order === 'priority' &&
        interferer.member.priority < load.member.priority &&
        interferer.queuesForLane;
  const delays = [
    ...recurring.map((interferer) => ({
      interferer,
      time: workload(interferer, Number(interferer.cost), span),
    })),
    ...once.map((interferer) => ({ interferer, time: Number(interferer.cost) })),
  ];
  const { interferer } = delays.reduce((max, each) => (each.time > max.time ? each : max));
  return { limit: isLower(interferer) ? 'blocking' : 'interference', limitedBy: interferer.member.name };
}

function entriesOf(members: readonly Member[], analysis: Analysis): FeasibilityEntry[] {
  const loadIndexes = new Map(analysis.system.loads.map((load, i) => [load.member, i]));
  const ms = (ns: bigint | null): number => Number(ns ?? Infinity) / 1e6;
  return members.map((member) => {
    const { name, priority, cost, period, deadline } = member;
    const given = { name, priority, cost: ms(cost), period: ms(period ?? 0n), deadline: ms(deadline) };
    const loadIndex = loadIndexes.get(member);
    if (loadIndex === undefined)
      return { ...given, responseTime: null, slack: null, limit: 'uncounted', limitedBy: null };
    const response = analysis.responses[loadIndex];
    const slack = deadline === null ? Infinity : response === null ? -Infinity : ms(deadline - response);
    return {
      ...given,
      responseTime: ms(response),
      slack,
      ...limitOf(analysis.system.loads[loadIndex], response, analysis),
    };
  });
}

function describeObstacle(obstacle: Obstacle, members: readonly Member[], platform: Platform): string {
  const formatUtilization = (subset: readonly Member[]): string =>
    String(Number(utilizationOf(subset).toPrecision(6)));
  switch (obstacle.kind) {
    case 'memory':
      return `The heap limits come to ${formatBytes(heapBytesOf(members, platform))}, and there is ${formatBytes(platform.memoryBytes)} of memory.`;
    case 'arrivals':
      return `${quote(obstacle.member.name)} has a deadline, and nothing bounds its arrivals. Give it SporadicParameters.`;
    case 'cost':
      return `${quote(obstacle.member.name)} costs more than its deadline or its period.`;
    case 'cores':
      return `A utilisation of ${formatUtilization(members)} is more than ${pluralize(platform.cores, 'core')} can do.`;
    case 'lanes':
      return `The handlers' utilisation of ${formatUtilization(members.filter(({ runsOn }) => runsOn === 'lane'))} is more than ${pluralize(platform.lanes, 'lane')} can do.`;
  }
}

function describeTightest(tasks: readonly FeasibilityEntry[], { exact, gaveUp }: Analysis): string {
  const timed = tasks.filter(({ slack }) => slack !== null && slack < Infinity);
  if (tasks.length === 0) return 'The set is empty. Fill it with addToFeasibility() or setIfFeasible().';
  if (timed.length === 0) return 'Nothing in the set has both a cost and a deadline.';
  const { name, slack, limit } = timed.reduce((worst, each) => (each.slack! < worst.slack! ? each : worst));
  const unchecked = tasks.some(({ limit, deadline }) => limit === 'uncounted' && deadline < Infinity);
  if (slack! >= 0)
    return `Every deadline ${unchecked ? 'of a member with a cost ' : ''}is met. ${quote(name)} has the least slack, ${formatMs(slack)} ms.`;
  if (gaveUp) return 'The analysis reached its bound on work.';
  if (limit === 'group') return `The group of ${quote(name)} may run out of budget.`;
  if (slack === -Infinity) return `No bound was found on the response time of ${quote(name)}.`;
  return `${quote(name)} ${exact ? 'can' : 'may'} miss its deadline by ${exact ? '' : 'up to '}${formatMs(-slack!)} ms.`;
}

export function reportOn(
  members: readonly Member[],
  platform: Platform,
  policy: string,
  assumptions: string[],
): FeasibilityReport {
  const [obstacle, analysis] = [findObstacle(members, platform), analyzeMembers(members, platform)];
  const tasks = entriesOf(members, analysis);
  const report: FeasibilityReport = {
    feasible: obstacle === null && meetsDeadlines(analysis.system.loads, analysis.responses),
    exact: obstacle !== null || analysis.exact,
    reason:
      obstacle === null ? describeTightest(tasks, analysis) : describeObstacle(obstacle, members, platform),
    policy,
    cores: platform.cores,
    lanes: platform.lanes,
    utilization: utilizationOf(members),
    heapBytes: heapBytesOf(members, platform),
    memoryBytes: platform.memoryBytes,
    assumptions,
    tasks,
  };
  // Not enumerable, so that the report can be cloned and sent.
  return Object.defineProperty(report, 'toString', { value: () => formatReport(report) });
}
