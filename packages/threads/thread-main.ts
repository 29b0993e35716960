/** The main function of a thread that the supervisor started. */
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { receiveMessageOnPort } from 'node:worker_threads';
import { RTInterrupted } from '../base/index.ts';
import { MAX_BYTES, postsFinished } from '../buffer/index.ts';
import { attachAsync, defaultCodec, encode, Frame, type Token } from '../codec/index.ts';
import { registerSupervised, setThreadIdentity } from '../memory/index.ts';
import { loadTask } from '../modules/index.ts';
import { connectToParent, explainFailure } from './launch.ts';
import { ThreadRecordWord } from './layout.ts';
import { redirectOutput } from './output.ts';
import type { Scheduling, ThreadData } from './protocol.ts';
import { ThreadRecord } from './record.ts';

/** This thread's record, if a supervisor started this thread to run a task. `runThread` sets it from `workerData`. */
export let startedRecord: ThreadRecord | undefined;

/** Waits for a task's pending async posts, and then for one turn, because Node reports unhandled rejections between turns. */
export async function finishTurn(): Promise<void> {
  await postsFinished();
  await setImmediate();
}

/** Runs the task. The thread exits when the task and its async posts have finished, even if timers or handles remain. */
export async function runThread(data: ThreadData, scheduling: Scheduling): Promise<void> {
  const record = (startedRecord = new ThreadRecord(data.record));
  const [schedulable] = data.record.schedulable;
  setThreadIdentity('thread', data.record.name, record.watchers.key, schedulable);
  connectToParent(data.control);
  const exit = process.exit.bind(process);
  const fail = (error: unknown): void => {
    if (record.get(ThreadRecordWord.STOP)) return exit(); // See `terminateWorker`.
    if (!(error instanceof RTInterrupted)) explainFailure(inspect(error));
    record.fail(error);
    scheduling.afterTask(schedulable, !(error instanceof RTInterrupted));
    exit();
  };
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') === 1) fail(error); // Otherwise the task has its own handler.
  });

  try {
    registerSupervised(record.memory.status);
    redirectOutput();
    const token = receiveMessageOnPort(data.args)!.message as Token<unknown[]>;
    const run = await loadTask(data.task);
    const args = await attachAsync(token);
    if (record.get(ThreadRecordWord.STOP)) return exit();
    scheduling.beforeTask(schedulable);
    const result = await run(...args);
    await finishTurn();
    const frame = result === undefined ? null : new Frame();
    if (frame !== null) encode(defaultCodec, result, frame, MAX_BYTES, "a thread's result");
    scheduling.afterTask(schedulable, false);
    record.outcome.set(frame, false);
  } catch (error) {
    fail(error);
  }
  exit();
}
