/**
 * How one of Escapement's workers ends when it is not terminated. Threads, pipeline workers and lanes all end here.
 *
 * END-1  No interrupt reaches a clean-up. A stop's interrupt may arrive at any time, and is meant for the task.
 * END-2  The clean-ups run before the wait for writes, since a clean-up may be what stops a source of writes.
 * END-3  Only a termination cuts the exit short. So 'exit' listeners run to their end, and Node writes the worker's
 *        coverage and profiles, before the supervisor reports the end.
 */
import { inspect } from 'node:util';
import { annotate } from '../base/index.ts';
import { ignoreInterrupts } from '../memory/index.ts';
import { hasCleanups, runCleanups } from './cleanups.ts';
import { finishWrites } from './pending-writes.ts';
import { closeSignals } from './signal.ts';

/** Read now, since a task may replace `process.exit`. */
const { exit } = process;

/** True once `endWorker` has been called. */
export let isEnding = false;

/**
 * Runs the clean-ups, and waits for the writes that have been begun. The caller then calls `exitWorker`.
 *
 * Only a normal end passes `finishWork`, which waits for what the clean-ups have started and not awaited. A normal end
 * also calls the 'beforeExit' listeners, as the end of a plain Worker does.
 */
export async function endWorker(
  onError: (error: unknown) => void,
  finishWork?: () => Promise<void>,
): Promise<void> {
  isEnding = true;
  closeSignals();
  ignoreInterrupts(); // END-1
  // Node would call these listeners each time that one of the waits below lets the event loop empty.
  const listeners = process.rawListeners('beforeExit');
  process.removeAllListeners('beforeExit');
  const settle = async (): Promise<void> => {
    do {
      if (hasCleanups()) {
        await runCleanups(onError); // END-2
        await finishWork?.().catch(onError);
      }
      await finishWrites();
    } while (hasCleanups());
  };
  await settle();
  if (finishWork === undefined || listeners.length === 0) return;
  for (const listener of listeners) {
    try {
      listener.call(process, 0);
    } catch (error) {
      onError(error);
    }
  }
  await settle();
}

/** END-3 */
export function exitWorker(): never {
  try {
    return exit.call(process);
  } catch (error) {
    process.stderr.write(`An 'exit' listener failed:\n${inspect(error)}\n`);
    return exit.call(process); // Node does not call the listeners again.
  }
}

/** Removes and returns the errors that `withCleanupErrors` has added to `error`. */
export function takeCleanupErrors(error: unknown): unknown[] {
  const errors: unknown = Object(error).cleanupErrors;
  return Array.isArray(errors) && Reflect.deleteProperty(error as object, 'cleanupErrors') ? errors : [];
}

/** Only one error can be thrown. So the first is, and it lists the later errors of clean-ups in `cleanupErrors`. */
export function withCleanupErrors(error: unknown, later: readonly unknown[]): unknown {
  return later.length === 0
    ? error
    : annotate(error, { cleanupErrors: [...takeCleanupErrors(error), ...later] });
}
