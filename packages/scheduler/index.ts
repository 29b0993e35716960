import './thread-hooks.ts';

export { type Capabilities, capabilities } from './capabilities.ts';
export { CpuClock, ManualClock } from './clocks.ts';
export { configure, type Settings } from './configure.ts';
export { AsyncEvent } from './event.ts';
export type { FeasibilityEntry, FeasibilityReport } from './feasibility/report.ts';
export { AsyncEventHandler, BoundAsyncEventHandler, type HandlerOptions } from './handler.ts';
export { registerHappening } from './happenings.ts';
export type { SchedulableStats } from './jobs/stats.ts';
export { serveLane } from './lanes/piscina.ts';
export { checkScheduling, MemoryParameters, PriorityParameters } from './parameters.ts';
export { RealtimeThread, recordOf, type ThreadOptions, type ThreadState } from './realtime-thread.ts';
export {
  AperiodicParameters,
  type ExcessPolicy,
  type LatePolicy,
  PeriodicParameters,
  ProcessingGroupParameters,
  ReleaseParameters,
  SporadicParameters,
} from './release-parameters.ts';
export { Schedulable, type SchedulingOptions } from './schedulable.ts';
export { EDFScheduler, PriorityScheduler, Scheduler } from './scheduler.ts';
export { disableKeepAlive } from './service/keep-alive.ts';
export { RecordKind, type SchedulableIndex, SchedWide, SchedWord, ThreadPhase } from './state/layout.ts';
export { schedulables, schedulerMemories } from './state/memory.ts';
export { readNameUnlocked } from './state/names.ts';
export { isHandler, kindOf } from './state/parameters.ts';
export { scheduling } from './thread-hooks.ts';
export { OneShotTimer, PeriodicTimer, Timer } from './timer.ts';
export { runScheduler } from './timers/scheduler-worker.ts';
export type { Time } from './time-arguments.ts';

// Only the tests use these from outside the layer.
export { reportOn } from './feasibility/report.ts';
export { isFeasibleOn } from './feasibility/verdict.ts';
export { currentSchedulable } from './jobs/current-job.ts';
export { releaseAll } from './jobs/events.ts';
export { requestLanes } from './jobs/runnable.ts';
export { DIRECT } from './jobs/release.ts';
export { createSchedulable } from './jobs/schedulable-record.ts';
export { ReadyQueue } from './lanes/ready-queue.ts';
export { alertWatchdog, ANY_LEVEL, dispatch, laneAt, pauseLanes, resumeLanes } from './state/bands.ts';
export { drainDirty, markDirty } from './state/dirty-set.ts';
export { DirtySet, GlobalWord, LaneState, LaneWord } from './state/global-layout.ts';
export { EventWide, EventWord, ParamWide, ParamWord, Policy, TimerState } from './state/layout.ts';
export { create } from './state/lifetime.ts';
export { addMember } from './state/members.ts';
export { chunks, events, globals, resources } from './state/memory.ts';
export { lock, locked } from './state/record-lock.ts';
export { hasFailed } from './state/service-status.ts';
export { SchedulerWorker } from './timers/scheduler-worker.ts';
