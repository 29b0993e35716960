/** The entry point of a lane, which is a worker that runs handlers. A bound handler has a lane to itself. */
import { inspect } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import {
  clearInterrupt,
  load,
  loadPlain,
  PENDING,
  registerSupervised,
  selfId,
  setThreadIdentity,
  store,
  storePlain,
  waitFor,
  wakeThread,
  type Words,
  WORK_BLOCKER,
} from '../../memory/index.ts';
import { manageThisThread, osThread, ownCpuNs, setThreadPriority } from '../../os/index.ts';
import {
  connectToParent,
  endWorker,
  exitWorker,
  finishTurn,
  isEnding,
  redirectOutput,
  reportCleanupError,
  setSignalSource,
} from '../../threads/index.ts';
import { jobSignal } from '../jobs/current-job.ts';
import { closeJob } from '../jobs/job.ts';
import { makeRunnableIfWaiting } from '../jobs/runnable.ts';
import { applyPriority } from '../jobs/schedulable-record.ts';
import { BAND_PRIORITIES } from '../state/bands.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import { type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { isCurrent, type SchedulableRef } from '../state/lifetime.ts';
import { schedulables, statusChanged } from '../state/memory.ts';
import { readNameUnlocked } from '../state/names.ts';
import { locked } from '../state/record-lock.ts';
import { hasLiveRunner } from '../timers/activity.ts';
import { LaneIdleStrategy } from './lane-idle.ts';
import { localCall, type LocalRunQueue, takeLocalRunQueue } from './local-run-queue.ts';
import { PooledLane } from './pooled-lane.ts';
import { runJob } from './run-job.ts';
import { TaskCache } from './task-cache.ts';

/** What a lane serves: a band, in which it has a number; or one bound handler, with its descriptor. */
export type LaneAssignment =
  | { readonly band: number; readonly number: number }
  | { readonly index: SchedulableIndex; readonly generation: number; readonly descriptor: number };

export interface LaneData {
  readonly assignment: LaneAssignment;
  /** `LaneWord`s. */
  readonly words: Words;
  readonly status: Words;
  readonly control: MessagePort;
  readonly messagePort: MessagePort;
}

/** Returns when the handler has been destroyed or freed, or the lane has been asked to stop. */
async function serveBound(
  handler: SchedulableRef,
  runQueue: LocalRunQueue,
  words: Words,
  taskCache: TaskCache,
  idleStrategy: LaneIdleStrategy,
): Promise<void> {
  const schedulable = handler.index;
  locked(schedulables, schedulable, () => {
    if (!isCurrent(handler) || load(words, LaneWord.STOP_REQUESTED) === 1) return;
    if (schedulables.get(schedulable, SchedWord.RUNNER) !== 0 && !hasLiveRunner(schedulable))
      closeJob(schedulable, true);
    schedulables.store(schedulable, SchedWord.HOME_THREAD, selfId());
    makeRunnableIfWaiting(schedulable);
  });
  applyPriority(schedulable);
  statusChanged.wakeAll();
  let awaiting = 0;
  const isDone = (): boolean =>
    awaiting === 0 && (!isCurrent(handler) || load(words, LaneWord.STOP_REQUESTED) === 1);
  const wait = {
    ...runQueue.wait,
    attempt: () => isDone() || runQueue.wait.attempt(),
    blocker: WORK_BLOCKER,
  };
  while (!isDone()) {
    const job = runQueue.take();
    if (job === null) {
      if (idleStrategy.spin(wait)) continue;
      if (!((await idleStrategy.turn()) && awaiting === 0 && idleStrategy.block(wait)))
        await idleStrategy.waitAsync(wait);
      continue;
    }
    storePlain(words, LaneWord.JOBS, loadPlain(words, LaneWord.JOBS) + 1);
    const call = localCall(job) ?? taskCache.callFor(job) ?? (await taskCache.awaitCall(job));
    if (awaiting === 0) clearInterrupt(); // Any pending interrupt was meant for an earlier job.
    const pending = runJob(job, call, job.index === schedulable);
    if (pending !== null) {
      awaiting++;
      void pending.then(() => (awaiting--, wakeThread(selfId())));
    }
    if (idleStrategy.isTurnDue(job) || pending !== null) await idleStrategy.turn();
  }
}

export async function runLane({ assignment, words, status, control, messagePort }: LaneData): Promise<never> {
  setThreadIdentity(
    'lane',
    'band' in assignment
      ? `lane ${assignment.band}.${assignment.number}`
      : `lane of ${readNameUnlocked(assignment.index)}`,
  );
  registerSupervised(status);
  store(words, LaneWord.THREAD, selfId());
  store(words, LaneWord.OS_THREAD, osThread());
  connectToParent(control);
  redirectOutput();
  setSignalSource(jobSignal);
  ownCpuNs(); // The first reading is slow.
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') > 1) return; // A handler's module has its own listener.
    if (isEnding) return reportCleanupError(error);
    process.stderr.write(`A callback or a promise that a handler left behind failed:\n${inspect(error)}\n`);
  });

  const [taskCache, idleStrategy] = [new TaskCache(messagePort, words), new LaneIdleStrategy()];
  await idleStrategy.turn();
  if ('band' in assignment) {
    await taskCache.processMessages();
    manageThisThread();
    setThreadPriority(selfId(), BAND_PRIORITIES[assignment.band]);
    await new PooledLane(assignment.band, assignment.number, words, taskCache, idleStrategy).serve();
  } else {
    const runQueue = takeLocalRunQueue();
    const handler = { table: schedulables, index: assignment.index, generation: assignment.generation };
    const handlerEnded = {
      attempt: () => !isCurrent(handler) || PENDING,
      sets: [],
      exclusive: false,
      background: true,
    };
    await Promise.race([
      taskCache.awaitDescriptor(assignment.descriptor),
      waitFor(handlerEnded, undefined, 'Watching a handler'),
    ]);
    manageThisThread();
    await serveBound(handler, runQueue, words, taskCache, idleStrategy);
    store(words, LaneWord.STATE, LaneState.RETIRING);
  }
  await endWorker(reportCleanupError, finishTurn);
  return exitWorker();
}
