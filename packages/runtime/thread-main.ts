/** The life of a thread that the supervisor started. */
import { inspect } from 'node:util';
import { isMainThread, receiveMessageOnPort, threadId } from 'node:worker_threads';
import { MAX_BYTES } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { attachAsync, registerSupervised, RTInterrupted, self, type Token } from '../core/index.ts';
import { connectToParent } from './launch.ts';
import { redirectOutput } from './output.ts';
import type { ThreadData } from './protocol.ts';
import { ThreadRecord } from './record.ts';
import { loadTask } from './task.ts';

let current: ThreadRecord | undefined;

export function currentRecord(): ThreadRecord {
  return (current ??= ThreadRecord.forPlainThread(isMainThread ? 'main' : `worker-${threadId}`, self.status));
}

/** The thread ends when its task does, whatever timers or handles it leaves behind. */
export async function runThread(data: ThreadData): Promise<void> {
  const record = (current = new ThreadRecord(data.record));
  const supervisor = connectToParent(data.control);
  const exit = process.exit.bind(process);
  const fail = (error: unknown): void => {
    if (!(error instanceof RTInterrupted)) void supervisor.explain(inspect(error));
    record.fail(error);
    exit();
  };
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') === 1) fail(error); // Otherwise the task has its own handler.
  });

  try {
    registerSupervised(data.hostThreadId, record.memory.status);
    redirectOutput();
    const token = receiveMessageOnPort(data.args)!.message as Token<unknown[]>;
    const run = await loadTask(data.task);
    const result = await run(...(await attachAsync(token)));
    const frame = result === undefined ? null : new Frame();
    if (frame !== null) encode(defaultCodec, result, frame, MAX_BYTES, "a thread's result");
    record.outcome.set(frame, false);
  } catch (error) {
    fail(error);
  }
  exit();
}
