// Two threads that get no inputs and send no results. They share only a counter, so that they finish together.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Side } from '../measure.ts';
import { stepsIn50Us } from '../rates/fixed-work.ts';

export function independentThreads(): Side {
  const workerData = { steps: stepsIn50Us(), next: new Int32Array(new SharedArrayBuffer(4)) };
  const workers = [0, 1].map(
    () => new Worker(new URL('./independent-worker.js', import.meta.url), { workerData }),
  );
  return {
    async run(count) {
      Atomics.store(workerData.next, 0, 0);
      for (const worker of workers) worker.postMessage(count);
      const [[first], [second]] = await Promise.all(workers.map((worker) => once(worker, 'message')));
      return first + second;
    },
    close: () => Promise.all(workers.map((worker) => worker.terminate())),
  };
}
