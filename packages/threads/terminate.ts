/**
 * Terminating a worker. From Node 22, a termination that arrives while a CommonJS module is being imported ends only that
 * module. Its importers go on, with undefined exports, until the event loop would turn. So it is repeated, and a thread
 * that has been told to stop does not report what it then runs into.
 */
import type { Worker } from 'node:worker_threads';
import { after } from '../base/index.ts';

const FIRST_REPEAT_MS = 50;
const MAX_REPEAT_MS = 2000;

/** Resolves when it has exited. */
export async function terminateWorker(worker: Worker): Promise<void> {
  let cancel: () => void;
  const repeatAfter = (delayMs: number): void => {
    cancel = after(delayMs, () => {
      worker.setMaxListeners(0); // Each call adds one, and a system call can hold the worker up for long.
      void worker.terminate();
      repeatAfter(Math.min(2 * delayMs, MAX_REPEAT_MS));
    });
  };
  repeatAfter(FIRST_REPEAT_MS);
  await worker.terminate();
  cancel!();
}
