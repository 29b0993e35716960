import {
  type Group,
  least,
  type Load,
  meetsDeadlines,
  type Member,
  type Platform,
  type Responses,
  sum,
  type System,
  systemOf,
  urgenciesOf,
} from './model.ts';
import type { Bounds } from './one-core.ts';
import { boundResponses } from './responses.ts';

type Share = readonly [cost: bigint, period: bigint];

/** A reason why no order of jobs could do. */
export type Obstacle =
  | { readonly kind: 'memory' | 'cores' | 'lanes' }
  | { readonly kind: 'arrivals' | 'cost'; readonly member: Member };

export interface Analysis extends Bounds {
  readonly system: System;
}

/** Groups with a member whose own parameters say nothing of how much it will ask for. */
function openEnded(members: readonly Member[]): Set<Group> {
  return new Set(members.flatMap(({ group, cost, period }) => (group && (!cost || !period) ? [group] : [])));
}

/** A group that is open-ended reserves its whole budget. */
function sharesOf(members: readonly Member[]): Share[] {
  const reserved = openEnded(members);
  return [
    ...members.flatMap(({ cost, period, group }): Share[] =>
      period === null || reserved.has(group!) ? [] : [[cost, period]],
    ),
    ...[...reserved].map(({ cost, period }): Share => [cost, period]),
  ];
}

function total(shares: readonly Share[]): number {
  return shares.reduce((all, [cost, period]) => all + Number(cost) / Number(period), 0);
}

function exceed(shares: readonly Share[], cores: number): boolean {
  const excess = total(shares) - cores;
  if (Math.abs(excess) > 1e-6) return excess > 0;
  const byPeriod = new Map<bigint, bigint>();
  for (const [cost, period] of shares) byPeriod.set(period, cost + (byPeriod.get(period) ?? 0n));
  let [top, bottom] = [0n, 1n];
  for (const [period, cost] of byPeriod) [top, bottom] = [top * period + cost * bottom, bottom * period];
  return top > BigInt(cores) * bottom;
}

export function utilizationOf(members: readonly Member[]): number {
  return total(sharesOf(members));
}

/** Each band has lanes of its own: one for each seat, as many again for each depth of preemption, and a spare. */
function lanesFor(members: readonly Member[], platform: Platform): number {
  const pooled = members.filter(({ home }) => home === 'lane');
  return [...new Set(pooled.map(({ band }) => band))].reduce((all, band) => {
    const its = pooled.filter((member) => member.band === band);
    const depth = platform.preempt ? urgenciesOf(its, platform) : 1;
    return all + Math.min(its.length, depth * platform.lanes + 1);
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
    if (cost > least(period, deadline)) return { kind: 'cost', member };
  }
  if (exceed(sharesOf(members), platform.cores)) return { kind: 'cores' };
  const handlers = members.filter(({ home }) => home === 'lane');
  return !platform.preempt && exceed(sharesOf(handlers), platform.lanes) ? { kind: 'lanes' } : null;
}

/** The most that it can run in a span: its first job as late as it can be, and the rest as early. */
function workWithin({ cost, period }: Load, response: bigint, span: bigint): bigint {
  const reach = span + response - cost;
  return (reach / period!) * cost + least(cost, reach % period!);
}

/** Groups that were taken never to run out, but may. */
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

/** The members of a group that may run out have no bound, and are to the others whatever its budget allows. */
export function analyzeMembers(
  members: readonly Member[],
  platform: Platform,
  verdictOnly = false,
): Analysis {
  const limiting = openEnded(members);
  const needsResponses = members.some(({ group }) => group !== null);
  for (;;) {
    const system = systemOf(members, platform, limiting);
    const bounds = boundResponses(system, verdictOnly && !needsResponses);
    const exhaustible = findExhaustible(system, bounds.responses);
    if (exhaustible.length === 0) return { ...bounds, system };
    if (verdictOnly) return { ...bounds, responses: system.loads.map(() => null), system };
    for (const group of exhaustible) limiting.add(group);
  }
}

/** True is a proof. */
export function isFeasibleOn(members: readonly Member[], platform: Platform): boolean {
  if (findObstacle(members, platform) !== null) return false;
  const { system, responses } = analyzeMembers(members, platform, true);
  return meetsDeadlines(system.loads, responses);
}
