/** Connects the scheduler to the threads layer, which comes before it and so cannot import it. */
import { isMainThread } from 'node:worker_threads';
import { lifecycle, type Scheduling } from '../threads/index.ts';
import { setPhase } from './jobs/schedulable-record.ts';
import { keepAliveIfBusy } from './service/keep-alive.ts';
import { openService } from './service/service.ts';
import { forgetStarted } from './state/ensure-started.ts';
import { type SchedulableIndex, SchedWord, ThreadPhase } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { beginThread, endThread } from './thread-jobs.ts';
import { resetAfterShutdown, stopAllTimers } from './timers/activity.ts';

export const scheduling: Scheduling = {
  openService,
  heapLimitMib: (schedulable) => schedulables.load(schedulable, SchedWord.HEAP_MIB),
  beforeTask: beginThread,
  afterTask: endThread,
};

lifecycle
  .on('threadRequested', (schedulable) => setPhase(schedulable as SchedulableIndex, ThreadPhase.REQUESTED))
  .on('threadStarting', (schedulable) => setPhase(schedulable as SchedulableIndex, ThreadPhase.STARTING))
  .on('threadEnded', (schedulable) => setPhase(schedulable as SchedulableIndex, ThreadPhase.ENDED))
  .on('idle', keepAliveIfBusy)
  .on('supervisorStopping', () => isMainThread && stopAllTimers())
  .on('supervisorStopped', () => isMainThread && resetAfterShutdown())
  .on('supervisorExited', forgetStarted);
