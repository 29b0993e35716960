import { Worker } from 'node:worker_threads';
import { RealtimeThread, share, shutdown, task } from 'escapement';
import { ParseError } from './classes.js';
import { postRange } from './common.js';

const here = import.meta.url;

export const ENDINGS = {
  throwsOwn: task(here, function parseLine() {
    throw new ParseError(12);
  }),
  throwsText: task(here, () => Promise.reject('just text')),
  throwsNothing: task(here, () => Promise.reject()),
  throwsHuge: task(here, () =>
    Promise.reject(Object.assign(new Error('huge'), { blob: Buffer.alloc(2 ** 22) })),
  ),
  throwsLater: task(here, () => new Promise(() => setImmediate(() => null.field))),
  leavesRejection: task(here, () => void Promise.reject(new Error('left behind'))),
  returnsFunction: task(here, () => () => {}),
  exits: task(here, () => process.exit(3)),
  neverSettles: task(here, () => new Promise(() => {})),
  shutsDown: task(here, () => shutdown()),
  joinsItself: task(here, () => RealtimeThread.currentThread().join()),
  terminatesItself: task(here, () => void RealtimeThread.currentThread().terminate()),
  leavesTimer: task(here, () => void setInterval(() => {}, 1000)),
};

export const exhaustHeap = task(here, () => {
  for (const retained = []; ;) retained.push(Array.from({ length: 10_000 }, Math.random));
});

export const spinAtCheckpoints = task(here, (started) => {
  started.post(RealtimeThread.currentThread().getName());
  try {
    for (;;) RealtimeThread.checkpoint();
  } catch (error) {
    return [error.name, RealtimeThread.interrupted()];
  }
});

export const startProducer = task(here, (out, count) => {
  new RealtimeThread(postRange, { args: [out, count], closes: [out] }).start();
});

export const postWithoutAwaiting = task(here, (out, count) => {
  for (let i = 0; i < count; i++) void out.postAsync(i);
});

export function plainWorker(value, stay = false) {
  return new Worker(new URL('plain-worker.js', here), { workerData: { token: share(value), stay } });
}

export const makePlainWorker = task(here, (value) => {
  plainWorker(value, true);
  RealtimeThread.sleep(Infinity);
});

export const useTransferred = task(here, (port, memory) => port.postMessage(memory.byteLength));
