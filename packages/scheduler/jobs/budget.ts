/**
 * Holding a job to its cost, and to its group's. The runner reads its own CPU time exactly at each end of a job, and the
 * scheduler worker reads it in between. The caller holds the schedulable's lock.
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

function startMetering(schedulable: SchedulableIndex, cpu: number, group: number): void {
  for (const wide of [SchedWide.CPU_CHARGED, SchedWide.CPU_REFILLED])
    schedulables.setFloat(schedulable, wide, cpu);
  if (group !== 0) schedulables.setFloat(schedulable, SchedWide.GROUP_SINCE, stampOn(groupClock(group)));
  setFlag(schedulable, JobFlag.METERED);
}

function costLeftNs(schedulable: SchedulableIndex, cpu: number): number {
  const cost = Number(releaseWide(schedulable, ParamWide.COST));
  if (cost === 0 || hasFlag(schedulable, JobFlag.SPENT)) return Infinity;
  return cost - (cpu - schedulables.getFloat(schedulable, SchedWide.CPU_REFILLED));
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

/** Takes a reading of the runner's CPU time. The first of a job starts the count, and NaN counts nothing. */
export function meter(schedulable: SchedulableIndex, cpu: number): void {
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  if (!hasFlag(schedulable, JobFlag.METERED)) startMetering(schedulable, cpu, group);
  if (costLeftNs(schedulable, cpu) < 0) overrun(schedulable);
  const used = cpu - schedulables.getFloat(schedulable, SchedWide.CPU_CHARGED);
  if (used > 0) schedulables.setFloat(schedulable, SchedWide.CPU_CHARGED, cpu);
  if (group === 0) return;
  if (used > 0 && charge(group, used)) {
    countOverrun(schedulable);
    releaseFaultHandler(schedulable, group, ParamWord.OVERRUN_HANDLER);
  }
  if (closedUntil(group) !== null) schedulables.store(schedulable, SchedWord.THROTTLED, 1);
}

/** The least real time before the next reading can matter, when `cores` threads may be drawing on its group. */
export function nextReadingNs(schedulable: SchedulableIndex, cpu: number, cores: number): number {
  const group = schedulables.get(schedulable, SchedWord.GROUP);
  const own = costLeftNs(schedulable, cpu);
  if (group === 0) return own;
  // Reading several times a period charges the use to about the right one.
  const often = Number(resources.loadBig(group, ParamWide.PERIOD)) / 8;
  return Math.min(own, often, budgetLeftNs(group) / cores);
}

/** At a checkpoint: until when the job is held. If it may go on, refills its cost and returns null. */
export function throttledUntil(schedulable: SchedulableIndex, cpu: number): Moment | null {
  if (hasFlag(schedulable, JobFlag.SPENT) && isPeriodic(schedulable)) {
    const [clock, time] = [
      clockOf(schedulable),
      schedulables.loadBig(schedulable, SchedWide.THROTTLED_UNTIL),
    ];
    if (timeOn(clock) < time && releaseWide(schedulable, ParamWide.COST) > 0n) return { clock, time };
    notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
    schedulables.setFloat(schedulable, SchedWide.CPU_REFILLED, cpu);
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
