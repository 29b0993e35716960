/** Connects the scheduler to the threads layer, which comes before it and so cannot import it. */
import { isMainThread } from 'node:worker_threads';
import { lifecycle, type Scheduling } from '../threads/index.ts';
import { setStage } from './jobs/schedulable-record.ts';
import { keepAliveIfBusy } from './service/keep-alive.ts';
import { openService } from './service/service.ts';
import { forgetStarted } from './state/ensure-started.ts';
import { SchedWord, Stage } from './state/layout.ts';
import { schedulables } from './state/memory.ts';
import { arrive, depart } from './thread-jobs.ts';
import { reset, stopAllTimers } from './timers/activity.ts';

export const scheduling: Scheduling = {
  openService,
  heapLimitMib: (schedulable) => schedulables.load(schedulable, SchedWord.HEAP_MIB),
  beforeTask: arrive,
  afterTask: depart,
};

lifecycle
  .on('threadRequested', (schedulable) => setStage(schedulable, Stage.REQUESTED))
  .on('threadStarting', (schedulable) => setStage(schedulable, Stage.STARTING))
  .on('threadEnded', (schedulable) => setStage(schedulable, Stage.ENDED))
  .on('idle', keepAliveIfBusy)
  .on('supervisorStopping', () => isMainThread && stopAllTimers())
  .on('supervisorStopped', () => isMainThread && reset())
  .on('supervisorExited', forgetStarted);
