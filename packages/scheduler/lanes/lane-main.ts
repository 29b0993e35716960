/** The life of a lane: a worker that runs handlers. A bound handler has one to itself. */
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
import { connectToParent, redirectOutput } from '../../threads/index.ts';
import { closeJob } from '../jobs/job.ts';
import { makeRunnableIfWaiting } from '../jobs/offer.ts';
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

/** A place in a band, or a bound handler and its descriptor. */
export type LaneAssignment =
  | { readonly band: number; readonly number: number }
  | { readonly index: SchedulableIndex; readonly generation: number; readonly descriptor: number };

export interface LaneData {
  readonly post: LaneAssignment;
  /** `LaneWord`s. */
  readonly words: Words;
  readonly status: Words;
  readonly control: MessagePort;
  readonly mail: MessagePort;
}

/** Returns when the handler has been destroyed or freed, or the lane has been dismissed. */
async function serveBound(
  handler: SchedulableRef,
  desk: LocalRunQueue,
  words: Words,
  library: TaskCache,
  idling: LaneIdleStrategy,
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
  const isOver = (): boolean =>
    awaiting === 0 && (!isCurrent(handler) || load(words, LaneWord.STOP_REQUESTED) === 1);
  const wait = { ...desk.wait, attempt: () => isOver() || desk.wait.attempt(), blocker: WORK_BLOCKER };
  while (!isOver()) {
    const job = desk.take();
    if (job === null) {
      if (idling.spin(wait)) continue;
      if (!((await idling.turn()) && awaiting === 0 && idling.block(wait))) await idling.waitAsync(wait);
      continue;
    }
    storePlain(words, LaneWord.JOBS, loadPlain(words, LaneWord.JOBS) + 1);
    const call = localCall(job) ?? library.callFor(job) ?? (await library.awaitCall(job));
    if (awaiting === 0) clearInterrupt(); // It was meant for an earlier job.
    const pending = runJob(job, call, job.index === schedulable);
    if (pending !== null) {
      awaiting++;
      void pending.then(() => (awaiting--, wakeThread(selfId())));
    }
    if (idling.isTurnDue(job) || pending !== null) await idling.turn();
  }
}

export async function runLane({ post, words, status, control, mail }: LaneData): Promise<never> {
  const exit = process.exit.bind(process);
  setThreadIdentity(
    'lane',
    'band' in post ? `lane ${post.band}.${post.number}` : `lane of ${readNameUnlocked(post.index)}`,
  );
  registerSupervised(status);
  store(words, LaneWord.THREAD, selfId());
  store(words, LaneWord.OS_THREAD, osThread());
  connectToParent(control);
  redirectOutput();
  ownCpuNs(); // The first reading is slow.
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') > 1) return; // A handler's module has its own listener.
    process.stderr.write(`A callback or a promise that a handler left behind failed:\n${inspect(error)}\n`);
  });

  const [library, idling] = [new TaskCache(mail, words), new LaneIdleStrategy()];
  await idling.turn();
  if ('band' in post) {
    await library.obeyMail();
    manageThisThread();
    setThreadPriority(selfId(), BAND_PRIORITIES[post.band]);
    await new PooledLane(post.band, post.number, words, library, idling).serve();
  } else {
    const desk = takeLocalRunQueue();
    const handler = { table: schedulables, index: post.index, generation: post.generation };
    const gone = {
      attempt: () => !isCurrent(handler) || PENDING,
      sets: [],
      exclusive: false,
      background: true,
    };
    await Promise.race([
      library.awaitDescriptor(post.descriptor),
      waitFor(gone, undefined, 'Watching a handler'),
    ]);
    manageThisThread();
    await serveBound(handler, desk, words, library, idling);
    store(words, LaneWord.STATE, LaneState.RETIRING);
  }
  return exit();
}
