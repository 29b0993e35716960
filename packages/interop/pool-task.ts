/** The worker's side of a pool that Escapement did not start. */
import { checkType } from '../base/index.ts';
import { postsFinished, RTEventBuffer } from '../buffer/index.ts';
import { attachAsync } from '../codec/index.ts';
import { contentsOf } from './contents.ts';
import { cargoOf, seal, sealError, tokenIn } from './envelope.ts';

/** How many tasks this worker is running. */
let running = 0;

async function runTask<Argument>(fn: (argument: Argument) => unknown, message: unknown): Promise<unknown> {
  const token = tokenIn(message);
  const objects: object[][] = [];
  running++;
  try {
    const argument = token === undefined ? message : await attachAsync(token);
    if (token !== undefined) objects.push(contentsOf(argument).special);
    const result = await fn(argument as Argument);
    const cargo = cargoOf(result);
    const { special } = contentsOf(cargo.value);
    objects.push(special);
    return token === undefined && special.length === 0 ? result : seal(cargo);
  } finally {
    // The next task that uses them may run on another worker.
    const handOver = (): void => {
      for (const object of objects.flat()) if (object instanceof RTEventBuffer) object.handOver();
    };
    const posted = postsFinished().then(handOver); // A post that is waiting takes its end again.
    // The pool stops the event loop of a worker that has no task. Until then, the posts may be another task's.
    if (--running === 0) await posted;
    else handOver();
  }
}

/**
 * Wraps the function that a pool's worker file exports, for a pool that has been passed to `adoptPool`. Runtime objects in
 * its argument and its result then arrive live, and what it throws keeps its class and fields.
 *
 * The task ends once its async posts have gone in, and gives up its ends of the SPSC buffers in its argument and result.
 */
export function poolTask<Argument, Result>(
  fn: (argument: Argument) => Result,
): (argument: Argument) => Promise<Awaited<Result>> {
  checkType(fn, 'function', 'The argument of poolTask()');
  return (message) =>
    runTask(fn, message).catch((error) => {
      throw error instanceof Error ? sealError(error) : error;
    }) as Promise<Awaited<Result>>;
}
