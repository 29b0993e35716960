/** Decides whether a set is feasible: first by conditions that any schedule needs, and then by response times. */
import {
  countUrgencies,
  type Group,
  type Load,
  meetsDeadlines,
  type Member,
  minOf,
  type Platform,
  type Responses,
  sum,
  type System,
  systemOf,
} from './model.ts';
import type { Bounds } from './single-core-bound.ts';
import { boundResponses } from './response-times.ts';

type Share = readonly [cost: bigint, period: bigint];

/** A reason why the set is infeasible under any order of jobs. */
export type Obstacle =
  | { readonly kind: 'memory' | 'cores' | 'lanes' }
  | { readonly kind: 'arrivals' | 'cost'; readonly member: Member };

export interface Analysis extends Bounds {
  readonly system: System;
}

/** The groups that have a member with no cost or no period, whose demand only the group limits. */
function openEndedGroups(members: readonly Member[]): Set<Group> {
  return new Set(members.flatMap(({ group, cost, period }) => (group && (!cost || !period) ? [group] : [])));
}

/** A group that is open-ended reserves its whole budget. */
function sharesOf(members: readonly Member[]): Share[] {
  const reserved = openEndedGroups(members);
  return [
    ...members.flatMap(({ cost, period, group }): Share[] =>
      period === null || reserved.has(group!) ? [] : [[cost, period]],
    ),
    ...[...reserved].map(({ cost, period }): Share => [cost, period]),
  ];
}

function totalUtilization(shares: readonly Share[]): number {
  return shares.reduce((all, [cost, period]) => all + Number(cost) / Number(period), 0);
}

function exceedsCores(shares: readonly Share[], cores: number): boolean {
  const excess = totalUtilization(shares) - cores;
  if (Math.abs(excess) > 1e-6) return excess > 0;
  const byPeriod = new Map<bigint, bigint>();
  for (const [cost, period] of shares) byPeriod.set(period, cost + (byPeriod.get(period) ?? 0n));
  let [numerator, denominator] = [0n, 1n];
  for (const [period, cost] of byPeriod)
    [numerator, denominator] = [numerator * period + cost * denominator, denominator * period];
  return numerator > BigInt(cores) * denominator;
}

export function utilizationOf(members: readonly Member[]): number {
  return totalUtilization(sharesOf(members));
}

/**
 * Counts the lanes that may exist. Each band has its own: one for each permit, as many again for each level of nested
 * preemption, and one spare lane.
 */
function lanesFor(members: readonly Member[], platform: Platform): number {
  const pooled = members.filter(({ runsOn }) => runsOn === 'lane');
  return [...new Set(pooled.map(({ band }) => band))].reduce((all, band) => {
    const bandMembers = pooled.filter((member) => member.band === band);
    const depth = platform.preempt ? countUrgencies(bandMembers, platform) : 1;
    return all + Math.min(bandMembers.length, depth * platform.lanes + 1);
  }, 0);
}

export function heapBytesOf(members: readonly Member[], platform: Platform): number {
  return members.reduce(
    (all, { heapBytes }) => all + heapBytes,
    lanesFor(members, platform) * platform.laneHeapBytes,
  );
}

export function findObstacle(members: readonly Member[], platform: Platform): Obstacle | null {
  if (heapBytesOf(members, platform) > platform.memoryBytes) return { kind: 'memory' };
  for (const member of members) {
    const { cost, period, deadline } = member;
    if (cost === 0n || deadline === null) continue;
    if (period === null) return { kind: 'arrivals', member };
    if (cost > minOf(period, deadline)) return { kind: 'cost', member };
  }
  if (exceedsCores(sharesOf(members), platform.cores)) return { kind: 'cores' };
  const handlers = members.filter(({ runsOn }) => runsOn === 'lane');
  return !platform.preempt && exceedsCores(sharesOf(handlers), platform.lanes) ? { kind: 'lanes' } : null;
}

/**
 * The maximum CPU time that the load can use within `span`: its first job runs as late as possible, and the rest as
 * early as possible.
 */
function workWithin({ cost, period }: Load, response: bigint, span: bigint): bigint {
  const reach = span + response - cost;
  return (reach / period!) * cost + minOf(cost, reach % period!);
}

/** Finds the groups that the analysis assumed never run out of budget, but that may. */
function findExhaustible({ loads }: System, responses: Responses): Group[] {
  const demands = new Map<Group, bigint[]>();
  loads.forEach((load, i) => {
    const [{ group }, response] = [load.member, responses[i]];
    if (group === null || load.budget !== null) return;
    if (!demands.has(group)) demands.set(group, []);
    demands.get(group)!.push(response === null ? group.cost + 1n : workWithin(load, response, group.period));
  });
  return [...demands].filter(([group, works]) => sum(works) > group.cost).map(([group]) => group);
}

/**
 * If a group may run out of budget, its members' response times have no bound, and they interfere with other loads as
 * much as the budget allows.
 */
export function analyzeMembers(
  members: readonly Member[],
  platform: Platform,
  verdictOnly = false,
): Analysis {
  const limitingGroups = openEndedGroups(members);
  const needsResponses = members.some(({ group }) => group !== null);
  for (;;) {
    const system = systemOf(members, platform, limitingGroups);
    const bounds = boundResponses(system, verdictOnly && !needsResponses);
    const exhaustible = findExhaustible(system, bounds.responses);
    if (exhaustible.length === 0) return { ...bounds, system };
    if (verdictOnly) return { ...bounds, responses: system.loads.map(() => null), system };
    for (const group of exhaustible) limitingGroups.add(group);
  }
}

/** True is a proof of feasibility. False may mean only "not proven". */
export function isFeasibleOn(members: readonly Member[], platform: Platform): boolean {
  if (findObstacle(members, platform) !== null) return false;
  const { system, responses } = analyzeMembers(members, platform, true);
  return meetsDeadlines(system.loads, responses);
}
