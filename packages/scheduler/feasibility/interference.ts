/** Works out which loads can delay a given load, by the rules of the lanes and of the OS. */
import type { Load, System } from './model.ts';

export interface Interferers {
  /** Whenever a job has been released and is not running, its interferers are running on this many cores. */
  readonly cores: number;
  /** The loads whose every job can interfere. */
  readonly recurring: readonly Load[];
  /** Less urgent handlers. Each interferes only with one job, which had already started. */
  readonly once: readonly Load[];
}

export function interferersOf(load: Load, { loads, queued, cores, lanes, preempt }: System): Interferers {
  const others = loads.filter((other) => other !== load);
  if (!load.queuesForLane)
    return { cores, recurring: others.filter(({ osPriority }) => osPriority >= load.osPriority), once: [] };

  const waitsForLane =
    !preempt || others.some(({ queuesForLane, rank }) => queuesForLane && rank >= load.rank);
  // While the load waits for a lane, anything that delays the handlers on the lanes also delays the load.
  const minPriority = waitsForLane
    ? queued.reduce((lowest, { osPriority }) => Math.min(lowest, osPriority), load.osPriority)
    : load.osPriority;
  const candidates = others.filter(({ osPriority }) => osPriority >= minPriority);
  // Once the load's job has started, less urgent handlers may keep starting on other lanes, and those in the same band
  // may take the job's core.
  const threads = candidates.filter(
    ({ queuesForLane, osPriority }) => !queuesForLane && osPriority >= load.osPriority,
  ).length;
  const contended = lanes > 1 && (preempt || lanes + threads > cores);
  const isRecurring = ({ queuesForLane, rank, osPriority }: Load): boolean =>
    !queuesForLane || rank >= load.rank || (contended && osPriority === load.osPriority);
  const once = candidates.filter((other) => !isRecurring(other)).sort((a, b) => Number(b.cost - a.cost));
  return {
    cores: waitsForLane ? Math.min(lanes, cores) : cores,
    recurring: candidates.filter(isRecurring),
    once: preempt ? once : once.slice(0, lanes),
  };
}

/**
 * The maximum CPU time that an interferer can use within `span`, if each of its jobs ends within `response`. An
 * interferer with a budget is charged the budget of its whole group.
 */
export function workload({ cost, period, budget }: Load, response: number, span: number): number {
  if (budget !== null)
    return Math.ceil((span + Number(budget.jitter)) / Number(budget.period)) * Number(budget.cost);
  if (period === null) return Infinity;
  return Math.ceil((span + response - Number(cost)) / Number(period)) * Number(cost);
}
