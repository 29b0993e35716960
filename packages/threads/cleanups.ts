/**
 * The clean-ups that `onThreadEnd` registers.
 *
 * Escapement's own workers run them from `endWorker`. The listeners here cover the ends that do not pass through it: a
 * plain thread's end, a task that nothing is left to settle, and `process.exit()`.
 */
import { setImmediate } from 'node:timers';
import { checkType, IllegalStateError, isThenable, whenLoopEmpties } from '../base/index.ts';
import { reportCleanupError } from './failures.ts';

const cleanups: (() => unknown)[] = [];
let listening = false;
let running = false;

/**
 * Registers a clean-up for the calling thread, pipeline worker or lane. Clean-ups run last first, whenever the worker
 * ends without being terminated, and each is awaited. Interrupts do not reach them. `join` and a pipeline settle after
 * them, and throw their errors.
 *
 * On the main thread and in your own worker, they run when the event loop has nothing left to do.
 */
export function onThreadEnd(cleanup: () => unknown): void {
  cleanups.push(checkType(cleanup, 'function', 'The argument of onThreadEnd()'));
  if (listening) return;
  listening = true;
  process.on('beforeExit', onBeforeExit).on('exit', onExit);
}

export function hasCleanups(): boolean {
  return cleanups.length > 0;
}

/** For a thread that has been terminated, and exits by itself before the termination arrives. */
export function discardCleanups(): void {
  cleanups.length = 0;
}

/** Runs every clean-up, including those that the others register. A clean-up's error does not stop the rest. */
export async function runCleanups(onError: (error: unknown) => void): Promise<void> {
  running = true;
  for (let cleanup; (cleanup = cleanups.pop()) !== undefined;) {
    try {
      const result = cleanup();
      if (isThenable(result)) await rejectIfStuck(result);
    } catch (error) {
      onError(error);
    }
  }
  running = false;
}

/** Without this, Node would end the thread in silence when its event loop empties. */
function rejectIfStuck(result: PromiseLike<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const cancel = whenLoopEmpties(() =>
      reject(new IllegalStateError('A clean-up awaited something that nothing was left to settle.')),
    );
    void Promise.resolve(result).finally(cancel).then(resolve, reject);
  });
}

function onBeforeExit(): void {
  if (running || !hasCleanups()) return;
  setImmediate(() => {
    // Another 'beforeExit' listener may have found timers or handlers that keep this thread alive.
    if (!running && !process.getActiveResourcesInfo().includes('Timeout'))
      void runCleanups(reportCleanupError);
  });
}

function onExit(): void {
  for (let cleanup; (cleanup = cleanups.pop()) !== undefined;) {
    try {
      if (!isThenable(cleanup())) continue;
      throw new IllegalStateError(
        'An async clean-up could not be awaited, because its thread was already exiting, as after process.exit(). ' +
          'Let the thread end by itself, or make the clean-up synchronous.',
      );
    } catch (error) {
      reportCleanupError(error);
    }
  }
}
