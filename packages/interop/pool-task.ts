/** The worker's side of a pool that Escapement did not start. */
import { checkType } from '../base/index.ts';
import { postsFinished, RTEventBuffer } from '../buffer/index.ts';
import { attachAsync } from '../codec/index.ts';
import { contentsOf } from './contents.ts';
import { payloadOf, wrap, wrapError, tokenIn } from './envelope.ts';

/** How many tasks this worker is running. */
let running = 0;

async function runTask<Argument>(fn: (argument: Argument) => unknown, message: unknown): Promise<unknown> {
  const token = tokenIn(message);
  const objects: object[][] = [];
  running++;
  try {
    const argument = token === undefined ? message : await attachAsync(token);
    if (token !== undefined) objects.push(contentsOf(argument).runtimeObjects);
    const result = await fn(argument as Argument);
    const payload = payloadOf(result);
    const { runtimeObjects } = contentsOf(payload.value);
    objects.push(runtimeObjects);
    return token === undefined && runtimeObjects.length === 0 ? result : wrap(payload);
  } finally {
    // The next task that uses these buffers may run on another worker.
    const handOver = (): void => {
      for (const object of objects.flat()) if (object instanceof RTEventBuffer) object.handOver();
    };
    const posted = postsFinished().then(handOver); // A waiting post would claim its SPSC end again.
    // The pool stops the event loop of a worker that has no task, so the last running task waits for the posts. An
    // earlier task does not wait, because the posts may be another task's.
    if (--running === 0) await posted;
    else handOver();
  }
}

/**
 * Wraps the function that a pool's worker file exports, for a pool that has been passed to `adoptPool`. Runtime objects
 * in the function's argument and result then arrive live, and an error that it throws keeps its class and fields.
 *
 * The task ends once its async posts are in their buffers. It then hands over its ends of the SPSC buffers in its
 * argument and result.
 */
export function poolTask<Argument, Result>(
  fn: (argument: Argument) => Result,
): (argument: Argument) => Promise<Awaited<Result>> {
  checkType(fn, 'function', 'The argument of poolTask()');
  return (message) =>
    runTask(fn, message).catch((error) => {
      throw error instanceof Error ? wrapError(error) : error;
    }) as Promise<Awaited<Result>>;
}
