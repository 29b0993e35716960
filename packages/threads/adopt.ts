/**
 * Reaping workers when they exit, including workers that Escapement did not start.
 *
 * A worker that Escapement did not start has its own supervisor, which dies with the worker. That supervisor's threads
 * would then never close their buffers. So the record of each thread that has `closes` is broadcast to all threads that
 * reap workers, and the thread that reaps it ends the record in place of the dead supervisor.
 */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { IllegalStateError, runtimeId, show, typeError } from '../base/index.ts';
import { reapWorker } from '../memory/index.ts';
import { type RecordMemory, ThreadRecord } from './record.ts';

const CHANNEL = `escapement:closers:${runtimeId}`;

let inbox: BroadcastChannel | undefined;
/** The broadcast records of threads that have buffers to close, and that have not ended. */
let closers: ThreadRecord[] = [];

export function announceCloser(record: ThreadRecord): void {
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(record.memory);
  channel.close();
}

/** Appends `added` to `closers`, and drops the records that have ended. `hasEnded` itself ends an orphaned record (THREAD-2). */
function updateClosers(...added: RecordMemory[]): void {
  closers = [...closers, ...added.map((memory) => new ThreadRecord(memory))].filter(
    (record) => !record.hasEnded(),
  );
}

/** Reaps the worker when it exits, before any other listener for its exit runs. */
export function reapOnExit(worker: Worker): void {
  if (inbox === undefined) {
    inbox = new BroadcastChannel(CHANNEL);
    inbox.onmessage = (event) => updateClosers((event as MessageEvent).data);
    inbox.unref();
  }
  const port = inbox as unknown as MessagePort;
  const { threadId } = worker;
  worker.prependOnceListener('exit', () => {
    reapWorker(threadId);
    for (let last; (last = receiveMessageOnPort(port)) !== undefined;) updateClosers(last.message);
    updateClosers();
  });
}

/**
 * Makes Escapement clean up after a worker that it did not start. When the worker exits, all that it held is released,
 * and no thread goes on waiting for it. Node reports the exit to this thread's event loop, so the cleanup happens when
 * that loop runs. Returns `worker`.
 */
export function adopt<W extends Worker>(worker: W): W {
  if (!(worker instanceof Worker)) throw typeError(`adopt() takes a Worker, not ${show(worker)}.`);
  if (worker.threadId < 0) {
    throw new IllegalStateError(
      'This worker has already exited. Call adopt() as soon as you have created it.',
    );
  }
  reapOnExit(worker);
  return worker;
}
