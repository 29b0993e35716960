/** The errors that a call or a Future fails with. */
import { IllegalStateError, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { arenaFull } from './arena.ts';
import type { Execution } from './execution.ts';
import { Outcome, PoolState, PoolWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

/** Like the errors with which Node's own functions answer an abort. */
function abortError(message: string): Error {
  const error = new Error(message);
  Object.defineProperty(error, 'name', { value: 'AbortError', writable: true, configurable: true });
  return Object.assign(error, { code: 'ABORT_ERR' });
}

const cancelledWithParent = new WeakSet<object>();

/**
 * A cancelled call may never come to await the promises of the calls that it has made. Their rejections are expected, and must
 * not crash the worker as unhandled ones. `promise` is a function because the promise may still be under construction.
 */
export function markHandledIfCancelled(
  promise: () => Promise<unknown>,
  error: unknown,
  parent: Execution | null,
): void {
  if (parent?.cancellation || cancelledWithParent.has(error as object))
    queueMicrotask(() => void promise().catch(() => {}));
}

/** For an outcome that has no payload. `pool` is null for a Future that is not a call's. */
export function errorOf(outcome: Outcome, pool: PoolMemory | null, timeoutMs?: number): Error {
  if (pool === null) return abortError('The Future was cancelled.');
  const { title } = pool;
  switch (outcome) {
    case Outcome.TIMED_OUT:
      return new TimeoutError(
        `${title}: the call timed out${timeoutMs === undefined ? '' : ` after ${Math.max(timeoutMs, 0)} ms`}.`,
      );
    case Outcome.PARENT_CANCELLED: {
      const error = abortError(`${title}: the call was cancelled along with the call that made it.`);
      cancelledWithParent.add(error);
      return error;
    }
    case Outcome.CLOSE_TIMED_OUT:
      return abortError(`${title}: the call was cancelled, because close() reached its timeout.`);
    case Outcome.SHUT_DOWN:
      return abortError(`${title}: the call was cancelled by shutdown().`);
    case Outcome.CALLER_DIED:
      return new ThreadDiedError(
        `${title}: the call was cancelled, because the thread that made it has ended.`,
      );
    case Outcome.NO_ROOM:
      return arenaFull();
    case Outcome.MANAGER_DIED:
      return new ThreadDiedError(`${title} ended along with the thread that created it.`);
    default:
      return abortError(`${title}: the call was cancelled.`);
  }
}

/** The outcome of the calls that a pool had not settled when it ended. */
export function outcomeOfEnd({ words }: PoolMemory): Outcome {
  return words[PoolWord.CANCEL_ALL] || Outcome.MANAGER_DIED;
}

export function closedError(pool: PoolMemory): IllegalStateError {
  const how =
    pool.words[PoolWord.CANCEL_ALL] === Outcome.SHUT_DOWN
      ? 'was closed by shutdown()'
      : pool.words[PoolWord.STATE] === PoolState.OPEN
        ? 'ended along with the thread that created it'
        : 'has been closed';
  return new IllegalStateError(`${pool.title} ${how}, and takes no more calls. Make a new Pool.`);
}

/**
 * Adds the stack frames of the code that is running, or that awaits it, to an error from another thread. Frames above `below`
 * are left out.
 */
export function addCallerStack(error: unknown, below: (...args: never[]) => unknown): void {
  if (!(error instanceof Error) || typeof error.stack !== 'string') return;
  const caller: { stack?: string } = {};
  Error.captureStackTrace(caller, below);
  const frames = String(caller.stack)
    .split('\n')
    .filter((line) => /^\s+at /.test(line) && !line.includes('node:internal/'));
  if (frames.length > 0) Reflect.set(error, 'stack', [error.stack, '    called from', ...frames].join('\n'));
}

/**
 * Returns a promise that rejects with `error`, after adding to its stack the async functions that await the promise.
 *
 * Capturing a stack at each call would cost more than the call. Instead V8 is asked only after a failure: inside a promise's
 * reaction, it lists the functions that await that promise. The first `then` gives the caller a turn to adopt this promise.
 */
export function rejectedWithCallerStack(error: unknown): Promise<never> {
  const fail = (): never => {
    addCallerStack(error, fail);
    throw error;
  };
  return Promise.resolve().then().then(fail);
}
