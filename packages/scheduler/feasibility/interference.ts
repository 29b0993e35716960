/** Who can delay whom, by the rules of the lanes and of the OS. */
import type { Load, System } from './model.ts';

export interface Rivals {
  /** Whenever a job has been released and is not running, its rivals are running on this many cores. */
  readonly cores: number;
  /** Those whose every job counts. */
  readonly always: readonly Load[];
  /** Less urgent handlers, which count only for a job that had started. */
  readonly once: readonly Load[];
}

export function rivalsOf(load: Load, { loads, queued, cores, lanes, preempt }: System): Rivals {
  const others = loads.filter((other) => other !== load);
  if (!load.queues) return { cores, always: others.filter(({ level }) => level >= load.level), once: [] };

  const waits = !preempt || others.some(({ queues, rank }) => queues && rank >= load.rank);
  // While it waits for a lane, whatever delays the handlers that have them delays it.
  const floor = waits
    ? queued.reduce((lowest, { level }) => Math.min(lowest, level), load.level)
    : load.level;
  const near = others.filter(({ level }) => level >= floor);
  // Once it has started, lower handlers may go on starting beside it, and those of its band may take its core.
  const threads = near.filter(({ queues, level }) => !queues && level >= load.level).length;
  const contended = lanes > 1 && (preempt || lanes + threads > cores);
  const isAlways = ({ queues, rank, level }: Load): boolean =>
    !queues || rank >= load.rank || (contended && level === load.level);
  const once = near.filter((other) => !isAlways(other)).sort((a, b) => Number(b.cost - a.cost));
  return {
    cores: waits ? Math.min(lanes, cores) : cores,
    always: near.filter(isAlways),
    once: preempt ? once : once.slice(0, lanes),
  };
}

/** The most that a rival can run in a span, if its own jobs end within `response`. One with a budget gets that of its whole group. */
export function workload({ cost, period, budget }: Load, response: number, span: number): number {
  if (budget !== null)
    return Math.ceil((span + Number(budget.jitter)) / Number(budget.period)) * Number(budget.cost);
  if (period === null) return Infinity;
  return Math.ceil((span + response - Number(cost)) / Number(period)) * Number(cost);
}
