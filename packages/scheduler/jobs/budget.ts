/**
 * Enforces a job's cost and its group's budget. The runner reads its own CPU time exactly at the start and the end of a
 * job, and the scheduler worker reads the runner's CPU time in between. The caller holds the schedulable's lock.
 */
import { TraceType, tracing } from '../../memory/index.ts';
import { inPhase, type Moment, stampOn, storable, timeOn } from '../state/clocks.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet } from '../state/global-layout.ts';
import {
  JobFlag,
  ParamWide,
  ParamWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { resources, schedulables } from '../state/memory.ts';
import { clockOf, releaseWide } from '../state/parameters.ts';
import { hasFlag, setFlag } from './deadlines.ts';
import { budgetLeftNs, charge, closedUntil, groupClock } from './group.ts';
import { following, isPeriodic, periodOf } from './periodic.ts';
import { releaseFaultHandler } from './release.ts';
import { traceFault } from './tracing.ts';

function startMetering(schedulable: SchedulableIndex, cpuNs: number, group: number): void {
  for (const wide of [SchedWide.CPU_CHARGED, SchedWide.CPU_REFILLED])
    schedulables.setFloat(schedulable, wide, cpuNs);
  if (group !== 0) schedulables.setFloat(schedulable, SchedWide.GROUP_SINCE, stampOn(groupClock(group)));
  setFlag(schedulable, JobFlag.METERED);
}

function costLeftNs(schedulable: SchedulableIndex, cpuNs: number): number {
  const cost = Number(releaseWide(schedulable, ParamWide.COST));
  if (cost === 0 || hasFlag(schedulable, JobFlag.SPENT)) return Infinity;
  return cost - (cpuNs - schedulables.getFloat(schedulable, SchedWide.CPU_REFILLED));
}

function countOverrun(schedulable: SchedulableIndex): void {
  schedulables.count(schedulable, SchedWide.OVERRUNS);
  if (tracing) traceFault(TraceType.OVERRUN, schedulable, 1);
}

function overrun(schedulable: SchedulableIndex): void {
  if (isPeriodic(schedulable)) {
    const next = inPhase(following(schedulable), periodOf(schedulable), timeOn(clockOf(schedulable)) + 1n);
    schedulables.storeBig(schedulable, SchedWide.THROTTLED_UNTIL, storable(next));
    schedulables.store(schedulable, SchedWord.THROTTLED, 1);
  }
  setFlag(schedulable, JobFlag.SPENT);
  if (hasFlag(schedulable, JobFlag.OVERRAN)) return;
  setFlag(schedulable, JobFlag.OVERRAN);
  countOverrun(schedulable);
  releaseFaultHandler(
    schedulable,
    schedulables.get(schedulable, SchedWord.RELEASE),
    ParamWord.OVERRUN_HANDLER,
  );
}

/**
 * Accounts for a reading of the runner's CPU time. A job's first reading starts the count. A NaN reading counts
 * nothing.
 */
export function meter(schedulable: SchedulableIndex, cpuNs: number): void {
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  if (!hasFlag(schedulable, JobFlag.METERED)) startMetering(schedulable, cpuNs, group);
  if (costLeftNs(schedulable, cpuNs) < 0) overrun(schedulable);
  const usedNs = cpuNs - schedulables.getFloat(schedulable, SchedWide.CPU_CHARGED);
  if (usedNs > 0) schedulables.setFloat(schedulable, SchedWide.CPU_CHARGED, cpuNs);
  if (group === 0) return;
  if (usedNs > 0 && charge(group, usedNs)) {
    countOverrun(schedulable);
    releaseFaultHandler(schedulable, group, ParamWord.OVERRUN_HANDLER);
  }
  if (closedUntil(group) !== null) schedulables.store(schedulable, SchedWord.THROTTLED, 1);
}

/** The shortest real time before another reading can matter, if `cores` threads may be using the group's budget. */
export function nextReadingNs(schedulable: SchedulableIndex, cpuNs: number, cores: number): number {
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  const ownCostLeftNs = costLeftNs(schedulable, cpuNs);
  if (group === 0) return ownCostLeftNs;
  // With several readings in each period, CPU time is charged to roughly the period in which it was used.
  const maxIntervalNs = Number(resources.loadBig(group, ParamWide.PERIOD)) / 8;
  return Math.min(ownCostLeftNs, maxIntervalNs, budgetLeftNs(group) / cores);
}

/**
 * For a checkpoint: returns when the job may continue. If the job may continue now, refills its cost and returns null.
 */
export function throttledUntil(schedulable: SchedulableIndex, cpuNs: number): Moment | null {
  if (hasFlag(schedulable, JobFlag.SPENT) && isPeriodic(schedulable)) {
    const [clock, time] = [
      clockOf(schedulable),
      schedulables.loadBig(schedulable, SchedWide.THROTTLED_UNTIL),
    ];
    if (timeOn(clock) < time && releaseWide(schedulable, ParamWide.COST) > 0n) return { clock, time };
    notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
    schedulables.setFloat(schedulable, SchedWide.CPU_REFILLED, cpuNs);
    schedulables.set(
      schedulable,
      SchedWord.JOB,
      schedulables.get(schedulable, SchedWord.JOB) & ~JobFlag.SPENT,
    );
  }
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  const time = group === 0 ? null : closedUntil(group);
  if (time !== null) return { clock: groupClock(group), time };
  schedulables.store(schedulable, SchedWord.THROTTLED, 0);
  return null;
}
