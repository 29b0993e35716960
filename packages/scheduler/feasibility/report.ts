/** The verdict with its reasons, as data. */
import { quote } from '../../base/index.ts';
import { rivalsOf, workload } from './interference.ts';
import { type Load, meetsDeadlines, type Member, type Platform } from './model.ts';
import { bytes, count, formatReport, milliseconds } from './report-text.ts';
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
  /** Its own priority, from 1 to 40. A pooled handler is analysed at its band's. */
  priority: number;
  /** The CPU time of one job, as declared or as measured. */
  cost: number;
  /** The least time between its releases; 0 if nothing bounds them. */
  period: number;
  /** `Infinity` if it has none. */
  deadline: number;
  /** The longest from a release to the end of its job; `Infinity` if there is no bound, and null if it was not counted. */
  responseTime: number | null;
  /** The deadline less the response time. Negative if it may miss. */
  slack: number | null;
  /**
   * What its response time is mostly due to, beyond its `'cost'`: `'interference'` from work that is as urgent, `'blocking'`
   * by a less urgent job that has started, its own unbounded `'arrivals'`, or its `'group'` running out. `'uncounted'` is for
   * one that has no cost.
   */
  limit: 'cost' | 'interference' | 'blocking' | 'arrivals' | 'group' | 'uncounted';
  /** For interference and blocking, the name of the schedulable that gives the most. */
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
  /** How many the analysis counted on: `configure({ cores })`, or all usable ones. */
  cores: number;
  /** How many pooled handlers run at once. */
  lanes: number;
  /** How many cores the set would keep busy. */
  utilization: number;
  /** The sum of the heap limits. */
  heapBytes: number;
  /** The machine's memory, or the container's limit. `heapBytes` must fit in it. */
  memoryBytes: number;
  /** What must be true for the verdict to be. */
  assumptions: string[];
  /** One entry for each member of the set. */
  tasks: FeasibilityEntry[];
  /** The verdict, a table of the members, and the assumptions. */
  toString(): string;
}

type Limit = Pick<FeasibilityEntry, 'limit' | 'limitedBy'>;

function limitOf(load: Load, response: bigint | null, { system }: Analysis): Limit {
  const { always, once } = rivalsOf(load, system);
  const alone = (limit: Limit['limit']): Limit => ({ limit, limitedBy: null });
  if (load.member.period === null && (load.deadline !== null || load.budget === null))
    return alone('arrivals');
  if (load.budget !== null) return alone('group');
  if (response === load.cost || always.length + once.length === 0) return alone('cost');
  const span = Number(response ?? load.deadline);
  const byDeadline = (rival: Load): boolean => system.order === 'deadline' && load.queues && rival.queues;
  const isLower = (rival: Load): boolean =>
    byDeadline(rival)
      ? (rival.deadline ?? Infinity) > Math.max(span, Number(load.deadline))
      : system.order === 'priority' && rival.member.priority < load.member.priority && rival.queues;
  const delays = [
    ...always.map((rival) => ({ rival, time: workload(rival, Number(rival.cost), span) })),
    ...once.map((rival) => ({ rival, time: Number(rival.cost) })),
  ];
  const { rival } = delays.reduce((most, each) => (each.time > most.time ? each : most));
  return { limit: isLower(rival) ? 'blocking' : 'interference', limitedBy: rival.member.name };
}

function entriesOf(members: readonly Member[], analysis: Analysis): FeasibilityEntry[] {
  const places = new Map(analysis.system.loads.map((load, i) => [load.member, i]));
  const ms = (ns: bigint | null): number => Number(ns ?? Infinity) / 1e6;
  return members.map((member) => {
    const { name, priority, cost, period, deadline } = member;
    const given = { name, priority, cost: ms(cost), period: ms(period ?? 0n), deadline: ms(deadline) };
    const place = places.get(member);
    if (place === undefined)
      return { ...given, responseTime: null, slack: null, limit: 'uncounted', limitedBy: null };
    const response = analysis.responses[place];
    const slack = deadline === null ? Infinity : response === null ? -Infinity : ms(deadline - response);
    return {
      ...given,
      responseTime: ms(response),
      slack,
      ...limitOf(analysis.system.loads[place], response, analysis),
    };
  });
}

function describeObstacle(obstacle: Obstacle, members: readonly Member[], platform: Platform): string {
  const need = (those: readonly Member[]): string => String(Number(utilizationOf(those).toPrecision(6)));
  switch (obstacle.kind) {
    case 'memory':
      return `The heap limits come to ${bytes(heapBytesOf(members, platform))}, and there is ${bytes(platform.memoryBytes)} of memory.`;
    case 'arrivals':
      return `${quote(obstacle.member.name)} has a deadline, and nothing bounds its arrivals. Give it SporadicParameters.`;
    case 'cost':
      return `${quote(obstacle.member.name)} costs more than its deadline or its period.`;
    case 'cores':
      return `A utilisation of ${need(members)} is more than ${count(platform.cores, 'core')} can do.`;
    case 'lanes':
      return `The handlers' utilisation of ${need(members.filter(({ home }) => home === 'lane'))} is more than ${count(platform.lanes, 'lane')} can do.`;
  }
}

function describeTightest(tasks: readonly FeasibilityEntry[], { exact, gaveUp }: Analysis): string {
  const timed = tasks.filter(({ slack }) => slack !== null && slack < Infinity);
  if (tasks.length === 0) return 'The set is empty. Fill it with addToFeasibility() or setIfFeasible().';
  if (timed.length === 0) return 'Nothing in the set has both a cost and a deadline.';
  const { name, slack, limit } = timed.reduce((worst, each) => (each.slack! < worst.slack! ? each : worst));
  const unchecked = tasks.some(({ limit, deadline }) => limit === 'uncounted' && deadline < Infinity);
  if (slack! >= 0)
    return `Every deadline ${unchecked ? 'of a member with a cost ' : ''}is met. ${quote(name)} has the least slack, ${milliseconds(slack)} ms.`;
  if (gaveUp) return 'The analysis reached its bound on work.';
  if (limit === 'group') return `The group of ${quote(name)} may run out of budget.`;
  if (slack === -Infinity) return `No bound was found on the response time of ${quote(name)}.`;
  return `${quote(name)} ${exact ? 'can' : 'may'} miss its deadline by ${exact ? '' : 'up to '}${milliseconds(-slack!)} ms.`;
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
