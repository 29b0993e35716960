/**
 * Terminating a worker. From Node 22, a termination that arrives during the import of a CommonJS module ends only that
 * module. The module's importers keep running, with undefined exports, until the next turn of the event loop. So the
 * termination is repeated, and a thread whose STOP flag is set does not report the errors that follow.
 */
import type { Worker } from 'node:worker_threads';
import { after } from '../base/index.ts';

const FIRST_REPEAT_MS = 50;
const MAX_REPEAT_MS = 2000;

/** Resolves when the worker has exited. */
export async function terminateWorker(worker: Worker): Promise<void> {
  let cancel: () => void;
  const repeatAfter = (delayMs: number): void => {
    cancel = after(delayMs, () => {
      // Each `terminate()` adds a listener, and a system call can delay the worker's exit for a long time.
      worker.setMaxListeners(0);
      void worker.terminate();
      repeatAfter(Math.min(2 * delayMs, MAX_REPEAT_MS));
    });
  };
  repeatAfter(FIRST_REPEAT_MS);
  await worker.terminate();
  cancel!();
}
