/**
 * Workers that Escapement did not start.
 *
 * Such a worker has a supervisor of its own, which dies with it. So a thread with buffers to close is
 * announced to all who bury workers, and whoever buries it ends its record in its supervisor's place.
 */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { IllegalStateError, runtimeId, show, typeError } from '../base/index.ts';
import { reapWorker } from '../memory/index.ts';
import { type RecordMemory, ThreadRecord } from './record.ts';

const CHANNEL = `escapement:closers:${runtimeId}`;

let inbox: BroadcastChannel | undefined;
let closers: ThreadRecord[] = [];

export function announceCloser(record: ThreadRecord): void {
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(record.memory);
  channel.close();
}

/** Asking whether an orphaned thread has ended is what ends it (THREAD-2). */
function review(...news: RecordMemory[]): void {
  closers = [...closers, ...news.map((memory) => new ThreadRecord(memory))].filter(
    (record) => !record.hasEnded(),
  );
}

/** Repairs a worker's death when it comes, ahead of any other listener for its exit. */
export function reapOnExit(worker: Worker): void {
  if (inbox === undefined) {
    inbox = new BroadcastChannel(CHANNEL);
    inbox.onmessage = (event) => review((event as MessageEvent).data);
    inbox.unref();
  }
  const port = inbox as unknown as MessagePort;
  const { threadId } = worker;
  worker.prependOnceListener('exit', () => {
    reapWorker(threadId);
    for (let last; (last = receiveMessageOnPort(port)) !== undefined;) review(last.message);
    review();
  });
}

/**
 * Has the death of a worker that Escapement did not start repaired: whatever it held is released, and nobody goes
 * on waiting for it. Node reports the exit to this thread's event loop, so the repair happens when that loop runs.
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
