/**
 * Holding a job to its cost, and to its group's. The runner reads its own CPU time exactly at each end of a job, and the
 * scheduler worker reads it in between. The caller holds the schedulable's lock.
 */
import { TraceType, tracing } from '../../memory/index.ts';
import { inPhase, type Moment, stampOn, storable, timeOn } from '../state/clocks.ts';
import { tellScheduler } from '../state/dirty-set.ts';
import { MarkSet } from '../state/global-layout.ts';
import { JobFlag, ParamWide, ParamWord, SchedWide, SchedWord } from '../state/layout.ts';
import { schedulables, settings } from '../state/memory.ts';
import { clockOf, releaseWide } from '../state/parameters.ts';
import { hasFlag, setFlag } from './deadlines.ts';
import { budgetLeftNs, charge, closedUntil, groupClock } from './group.ts';
import { following, isPeriodic, periodOf } from './periodic.ts';
import { raise } from './release.ts';
import { traceFault } from './tracing.ts';

function startMetering(s: number, cpu: number, group: number): void {
  for (const wide of [SchedWide.CPU_CHARGED, SchedWide.CPU_REFILLED]) schedulables.setFloat(s, wide, cpu);
  if (group !== 0) schedulables.setFloat(s, SchedWide.GROUP_SINCE, stampOn(groupClock(group)));
  setFlag(s, JobFlag.METERED);
}

function costLeftNs(s: number, cpu: number): number {
  const cost = Number(releaseWide(s, ParamWide.COST));
  if (cost === 0 || hasFlag(s, JobFlag.SPENT)) return Infinity;
  return cost - (cpu - schedulables.getFloat(s, SchedWide.CPU_REFILLED));
}

function countOverrun(s: number): void {
  schedulables.count(s, SchedWide.OVERRUNS);
  if (tracing) traceFault(TraceType.OVERRUN, s, 1);
}

function overrun(s: number): void {
  if (isPeriodic(s)) {
    const next = inPhase(following(s), periodOf(s), timeOn(clockOf(s)) + 1n);
    schedulables.storeBig(s, SchedWide.HELD_UNTIL, storable(next));
    schedulables.store(s, SchedWord.HELD, 1);
  }
  setFlag(s, JobFlag.SPENT);
  if (hasFlag(s, JobFlag.OVERRAN)) return;
  setFlag(s, JobFlag.OVERRAN);
  countOverrun(s);
  raise(s, schedulables.get(s, SchedWord.RELEASE), ParamWord.OVERRUN_HANDLER);
}

/** Takes a reading of the runner's CPU time. The first of a job starts the count, and NaN counts nothing. */
export function meter(s: number, cpu: number): void {
  const group = schedulables.get(s, SchedWord.GROUP);
  if (!hasFlag(s, JobFlag.METERED)) startMetering(s, cpu, group);
  if (costLeftNs(s, cpu) < 0) overrun(s);
  const used = cpu - schedulables.getFloat(s, SchedWide.CPU_CHARGED);
  if (used > 0) schedulables.setFloat(s, SchedWide.CPU_CHARGED, cpu);
  if (group === 0) return;
  if (used > 0 && charge(group, used)) {
    countOverrun(s);
    raise(s, group, ParamWord.OVERRUN_HANDLER);
  }
  if (closedUntil(group) !== null) schedulables.store(s, SchedWord.HELD, 1);
}

/** The least real time before the next reading can matter, when `cores` threads may be drawing on its group. */
export function nextReadingNs(s: number, cpu: number, cores: number): number {
  const group = schedulables.get(s, SchedWord.GROUP);
  const own = costLeftNs(s, cpu);
  if (group === 0) return own;
  // Reading several times a period charges the use to about the right one.
  const often = Number(settings.loadBig(group, ParamWide.PERIOD)) / 8;
  return Math.min(own, often, budgetLeftNs(group) / cores);
}

/** At a checkpoint: until when the job is held. If it may go on, refills its cost and returns null. */
export function holdOf(s: number, cpu: number): Moment | null {
  if (hasFlag(s, JobFlag.SPENT) && isPeriodic(s)) {
    const [clock, time] = [clockOf(s), schedulables.loadBig(s, SchedWide.HELD_UNTIL)];
    if (timeOn(clock) < time && releaseWide(s, ParamWide.COST) > 0n) return { clock, time };
    tellScheduler(MarkSet.SCHEDULABLES, s);
    schedulables.setFloat(s, SchedWide.CPU_REFILLED, cpu);
    schedulables.set(s, SchedWord.JOB, schedulables.get(s, SchedWord.JOB) & ~JobFlag.SPENT);
  }
  const group = schedulables.get(s, SchedWord.GROUP);
  const time = group === 0 ? null : closedUntil(group);
  if (time !== null) return { clock: groupClock(group), time };
  schedulables.store(s, SchedWord.HELD, 0);
  return null;
}
