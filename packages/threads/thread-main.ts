/** The main function of a thread that the supervisor started. */
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { receiveMessageOnPort } from 'node:worker_threads';
import { MAX_BYTES, postsFinished } from '../buffer/index.ts';
import { attachAsync, defaultCodec, encode, encodeError, Frame, type Token } from '../codec/index.ts';
import { registerSupervised, setThreadIdentity } from '../memory/index.ts';
import { loadTask } from '../modules/index.ts';
import { discardCleanups, hasCleanups } from './cleanups.ts';
import { endWorker, exitWorker, isEnding, withCleanupErrors } from './ending.ts';
import { connectToParent, explainFailure } from './launch.ts';
import { ThreadRecordWord } from './layout.ts';
import { redirectOutput } from './output.ts';
import type { Scheduling, ThreadData } from './protocol.ts';
import { ThreadRecord } from './record.ts';
import { isInterruption } from './signal.ts';

/** This thread's record, if a supervisor started this thread to run a task. `runThread` sets it from `workerData`. */
export let startedRecord: ThreadRecord | undefined;

/** Waits for a task's pending async posts, and then for one turn, because Node reports unhandled rejections between turns. */
export async function finishTurn(): Promise<void> {
  await postsFinished();
  await setImmediate();
}

const pendingWork: (() => Promise<void> | undefined)[] = [];

/**
 * Registers work that this thread waits for once its task has returned, before its clean-ups. `pending` is called again
 * after each wait, since the end of some work may start more, so it must return undefined when nothing is pending.
 */
export function awaitBeforeNormalEnd(pending: () => Promise<void> | undefined): void {
  pendingWork.push(pending);
}

async function finishPendingWork(): Promise<void> {
  for (;;) {
    await finishTurn();
    const promises = pendingWork.flatMap((pending) => pending() ?? []);
    if (promises.length === 0) return;
    await Promise.all(promises);
  }
}

function encodeResult(result: unknown): Frame | null {
  if (result === undefined) return null;
  const frame = new Frame();
  encode(defaultCodec, result, frame, MAX_BYTES, "a thread's result");
  return frame;
}

/** Runs the task, and then ends the thread as `endWorker` describes. */
export async function runThread(data: ThreadData, scheduling: Scheduling): Promise<void> {
  const record = (startedRecord = new ThreadRecord(data.record));
  const [schedulable] = data.record.schedulable;
  setThreadIdentity('thread', data.record.name, record.watchers.key, schedulable);
  connectToParent(data.control);
  const isTerminated = (): boolean => record.get(ThreadRecordWord.STOP);
  let failure: { error: unknown } | undefined;

  // Each error is published at once, so that it survives if a later clean-up hangs and the thread is terminated.
  const onCleanupError = (error: unknown): void => {
    failure = { error: failure === undefined ? error : withCleanupErrors(failure.error, [error]) };
    explainFailure(inspect(failure.error));
    if (!record.fail(failure.error)) record.outcome.replaceError(encodeError(failure.error));
  };

  const fail = async (error: unknown): Promise<void> => {
    if (isTerminated()) return exitWorker(); // See `terminateWorker`.
    if (isEnding) return isInterruption(error) ? undefined : onCleanupError(error);
    failure = { error };
    if (!isInterruption(error)) explainFailure(inspect(error));
    record.fail(error);
    record.set(ThreadRecordWord.TASK_FAILED, true);
    scheduling.afterTask(schedulable, !isInterruption(error));
    // Other branches of a failed task run on for as long as the event loop turns. So without a reason to wait, the
    // thread exits at once, as a plain Worker does. A thread that has a grace is being stopped, which bounds its wait.
    if (hasCleanups() || isInterruption(error) || record.graceMs() > 0) await endWorker(onCleanupError);
    exitWorker();
  };

  const succeed = async (result: Frame | null): Promise<void> => {
    scheduling.afterTask(schedulable, false);
    const publish = (): boolean => record.outcome.set(result, false); // Does nothing if a clean-up has failed.
    // Exit-hook libraries call `process.exit(0)` from their 'beforeExit' listeners.
    process.prependListener('exit', (code) => code === 0 && !isTerminated() && publish());
    await endWorker(onCleanupError, finishPendingWork);
    publish();
    exitWorker();
  };

  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') === 1) void fail(error); // Otherwise the task has its own handler.
  });
  process.prependListener('exit', () => isTerminated() && discardCleanups());

  try {
    registerSupervised(record.memory.status);
    redirectOutput();
    const token = receiveMessageOnPort(data.args)!.message as Token<unknown[]>;
    const run = await loadTask(data.task);
    const args = await attachAsync(token);
    if (isTerminated()) return exitWorker();
    if (isEnding) return; // An uncaught exception has failed the thread.
    scheduling.beforeTask(schedulable);
    const result = await run(...args);
    await finishPendingWork();
    if (!isEnding) await succeed(encodeResult(result));
  } catch (error) {
    await fail(error);
  }
}
