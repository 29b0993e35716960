import { RealtimeThread, type RTEventBuffer, task } from 'escapement';
import { nowNs } from './now.ts';

/** `starts[0]` counts the runs, and the rest are the times at which they began. */
export const recordStart = task(import.meta.url, (starts: Float64Array) => {
  const now = nowNs();
  if (++starts[0] < starts.length) starts[starts[0]] = now;
});

/** `counters[0]` counts the handler's runs, and `counters[1]` is the count at which the handler reports to `done`. */
export const countRun = task(import.meta.url, (counters: Int32Array, done: RTEventBuffer<number>) => {
  if (++counters[0] === counters[1]) done.post(counters[0]);
});

/** The task of very many handlers, each with its own `index`. `runs[0]` counts down the runs that are still expected. */
export const countRunAt = task(import.meta.url, (runs: Int32Array, index: number) => {
  runs[index + 1]++;
  if (Atomics.sub(runs, 0, 1) === 1) Atomics.notify(runs, 0);
});

export const spin = task(import.meta.url, (started: RTEventBuffer<boolean>) => {
  started.post(true);
  for (;;) RealtimeThread.checkpoint();
});
