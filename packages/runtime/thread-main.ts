/** The life of a thread that the supervisor started. */
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { receiveMessageOnPort, threadId } from 'node:worker_threads';
import { MAX_BYTES, postsFinished } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import {
  attachAsync,
  introduce,
  own,
  plainIdentity,
  registerSupervised,
  RTInterrupted,
  self,
  type Token,
} from '../core/index.ts';
import { arrive, depart } from '../kernel/index.ts';
import { connectToParent, explainFailure } from './launch.ts';
import { RecordWord } from './layout.ts';
import { redirectOutput } from './output.ts';
import type { ThreadData } from './protocol.ts';
import { ThreadRecord } from './record.ts';
import { loadTask } from './task.ts';

let current: ThreadRecord | undefined;

export function currentRecord(): ThreadRecord {
  if (current !== undefined) return current;
  current = ThreadRecord.forPlainThread(plainIdentity(threadId).name, self.status);
  introduce(own.identity.kind, own.identity.name, current.watchers.key);
  return current;
}

/** Sees out what a task has left behind: its async posts, and unhandled rejections, which Node reports between turns. */
export async function finishTurn(): Promise<void> {
  await postsFinished();
  await setImmediate();
}

/** The thread ends when its task and its async posts have, whatever timers or handles it leaves behind. */
export async function runThread(data: ThreadData): Promise<void> {
  const record = (current = new ThreadRecord(data.record));
  const [schedulable] = data.record.schedulable;
  introduce('thread', data.record.name, record.watchers.key, schedulable);
  connectToParent(data.control);
  const exit = process.exit.bind(process);
  const fail = (error: unknown): void => {
    if (record.get(RecordWord.STOP)) return exit(); // See `stopWorker`.
    if (!(error instanceof RTInterrupted)) explainFailure(inspect(error));
    record.fail(error);
    depart(schedulable, !(error instanceof RTInterrupted));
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
    if (record.get(RecordWord.STOP)) return exit();
    arrive(schedulable);
    const result = await run(...args);
    await finishTurn();
    const frame = result === undefined ? null : new Frame();
    if (frame !== null) encode(defaultCodec, result, frame, MAX_BYTES, "a thread's result");
    depart(schedulable, false);
    record.outcome.set(frame, false);
  } catch (error) {
    fail(error);
  }
  exit();
}
