// Libraries that run a task on another thread and give a promise.
import { MessageChannel, Worker } from 'node:worker_threads';
import { type Endpoint, wrap } from 'comlink';
import { Piscina } from 'piscina';
import { Tinypool } from 'tinypool';
import { calls } from '../calls.ts';
import type { Side } from '../measure.ts';
import { SLOTS } from '../rates/items.ts';

const filename = new URL('./pool-task.js', import.meta.url).href;

/** Every task goes straight to one worker, with no wait in the pool's own queue. */
const TUNED = { minThreads: 1, maxThreads: 1, concurrentTasksPerWorker: SLOTS };

function piscinaWith(options: Partial<typeof TUNED>): Side {
  const pool = new Piscina<number, number>({
    filename,
    recordTiming: false,
    idleTimeout: 60_000, // Otherwise piscina would start a new worker for each sample.
    ...options,
  });
  return calls(
    (n) => pool.run(n),
    SLOTS,
    () => pool.destroy(),
  );
}

export const piscina = (): Side => piscinaWith(TUNED);
export const untunedPiscina = (): Side => piscinaWith({});

export function tinypool(): Side {
  const pool = new Tinypool({ filename, ...TUNED });
  return calls(
    (n) => pool.run(n),
    SLOTS,
    () => pool.destroy(),
  );
}

export function comlink(): Side {
  const { port1, port2 } = new MessageChannel();
  const worker = new Worker(new URL('./comlink-worker.js', import.meta.url), {
    workerData: port2,
    transferList: [port2],
  });
  const addHalf = wrap<(n: number) => number>(port1 as unknown as Endpoint);
  return calls(
    (n) => addHalf(n),
    SLOTS,
    () => worker.terminate(),
  );
}
