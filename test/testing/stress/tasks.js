// Tasks for pools that get faults. As a worker's own file, it interrupts the workers of the pool that it is given.
import { parentPort, workerData } from 'node:worker_threads';
import { attach, CountDown, RealtimeThread, task } from 'escapement';
import { memory } from '../../../dist/internals.js';

export const sleep = task(import.meta.url, (ms) => RealtimeThread.sleep(ms));

export const waitAnHour = task(import.meta.url, () => new CountDown(1).attempt(3_600_000));

export const untilTimeoutIsPending = task(import.meta.url, () => {
  while (Atomics.load(memory.self.status, memory.StatusWord.EXPIRED) === 0);
});

if (workerData?.poolToInterrupt) {
  const { injectFaults } = await import('escapement/testing');
  injectFaults([attach(workerData.poolToInterrupt)], { faults: ['interrupt'] });
  parentPort.on('message', () => {}); // An injector does not keep its thread alive.
}
