// The worker of the bare wake-up: it sleeps in Atomics.wait, and records the time at which it wakes.
import { parentPort, workerData } from 'node:worker_threads';
import { nowNs } from './now.ts';

const { wakeWord, start } = workerData as { wakeWord: Int32Array; start: Float64Array };
parentPort!.postMessage('ready');
for (let wakeUps = 0; ; wakeUps++) {
  Atomics.wait(wakeWord, 0, wakeUps);
  start[1] = nowNs();
}
