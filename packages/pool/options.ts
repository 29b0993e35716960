/** The options of a pool and of a call, and their checks. */
import {
  checkDuration,
  checkInteger,
  checkOptions,
  checkSignal,
  checkType,
  type Duration,
  rangeError,
  show,
  typeError,
} from '../base/index.ts';
import { numberedName, uniqueKey } from '../memory/index.ts';
import { Priority } from '../os/index.ts';
import { checkHeapLimit, MAX_STARTED, usableCores } from '../threads/index.ts';

/** When a pool replaces a healthy worker with a fresh one. The worker first finishes its calls and runs its clean-ups. */
export interface RecycleOptions {
  /** After the worker has run this many calls. */
  calls?: number;
  /** After a call that leaves the worker's heap using more than this, counting garbage that is not yet collected. */
  heapBytes?: number;
}

/** The argument of `new Pool()`. */
export interface PoolOptions {
  /** The most workers. They start as calls need them. The default is the number of usable cores. */
  workers?: number;
  /** How many workers stay once the pool has been used, however long they are idle. The default is 0. */
  minWorkers?: number;
  /** How long a worker may have nothing to do before it ends. The default is 30 s. */
  idleTimeout?: Duration;
  /** How many calls may wait for a worker. One more fails with `QueueFullError`. The default is 1,000,000. */
  maxQueue?: number;
  /** How many async calls a worker runs at once. The default is 1. */
  concurrency?: number;
  /** The priority of the workers' threads, from 1 to 40. The default is 14. A call's own `priority` only orders the queue. */
  priority?: number;
  /** A limit on each worker's long-lived heap, from 16 MiB up. A worker that passes it dies, and its call fails. */
  maxHeapBytes?: number;
  /** Replaces workers that have run many calls or have grown large, as a task that leaks needs. */
  recycleAfter?: RecycleOptions;
  /** How long a cancelled call may go on running before its worker is terminated and replaced. The default is 1 s. */
  grace?: Duration;
  /** For error messages, dumps and traces. */
  name?: string;
}

/** The last argument of `run()` and `submit()`. */
export interface CallOptions {
  /** Cancels the call, which then fails with the signal's reason. */
  signal?: AbortSignal;
  /** Cancels the call with `TimeoutError` when it has run this long. Waiting for a worker and loading a module do not count. */
  timeout?: Duration;
  /** From 1 to 40. More urgent calls start first. The default is 14, or inside a call of this pool, that call's priority. */
  priority?: number;
  /** Calls with equal keys run one at a time, in order, and on the same worker. */
  key?: string | number;
}

/** How patient `close()` is. */
export interface CloseOptions {
  /** How long the pool's calls get to finish, before the rest are cancelled. The default is no limit. */
  timeout?: Duration;
}

export interface PoolSettings {
  /** Unique in the process. */
  readonly key: number;
  readonly name: string;
  readonly workers: number;
  readonly minWorkers: number;
  readonly idleTimeoutMs: number;
  readonly maxQueue: number;
  readonly concurrency: number;
  readonly priority: number;
  readonly maxHeapBytes: number | undefined;
  readonly recycleCalls: number;
  readonly recycleHeapBytes: number;
  readonly graceMs: number;
}

export interface CallSettings {
  readonly signal: AbortSignal | undefined;
  readonly timeoutMs: number;
  readonly priority: number | undefined;
  readonly key: string | number | undefined;
  /** The number of the only worker that may run the call. Only the runtime sets it. */
  readonly worker?: number;
}

/** A fresh worker's heap is larger than this, so a smaller number was meant in some other unit. */
const MIN_HEAP_BYTES = 2 ** 20;
const MAX_QUEUE = 4_000_000;
const MAX_CONCURRENCY = 100_000;
const MAX_NAME_LENGTH = 1024;

const POOL_OPTIONS = [
  'workers',
  'minWorkers',
  'idleTimeout',
  'maxQueue',
  'concurrency',
  'priority',
  'maxHeapBytes',
  'recycleAfter',
  'grace',
  'name',
] as const;

const CALL_OPTIONS = ['signal', 'timeout', 'priority', 'key'] as const;

function checkNonNegative(duration: Duration, what: string): number {
  const ms = checkDuration(duration, what);
  if (ms >= 0) return ms;
  throw rangeError(`${what} must not be negative, but it is ${ms} ms.`);
}

function checkPriority(priority: unknown): number {
  return checkInteger(priority, 'priority', Priority.MIN, Priority.MAX);
}

function checkOptionalLimit(limit: unknown, what: string, min: number): number {
  return limit === undefined ? Infinity : checkInteger(limit, what, min, Number.MAX_SAFE_INTEGER);
}

export function checkPoolOptions(options: PoolOptions | undefined): PoolSettings {
  const key = uniqueKey();
  const given = checkOptions(options, POOL_OPTIONS, 'Pool');
  const { minWorkers = 0, idleTimeout = 30_000, maxQueue = 1_000_000, concurrency = 1, grace = 1000 } = given;
  const { priority = Priority.NORM, maxHeapBytes, name = numberedName('pool', key) } = given;
  checkInteger(minWorkers, 'minWorkers', 0, MAX_STARTED);
  const { workers = Math.max(usableCores(), minWorkers) } = given;
  checkInteger(workers, 'workers', 1, MAX_STARTED);
  if (minWorkers > workers)
    throw rangeError(`minWorkers (${minWorkers}) must not be more than workers (${workers}).`);
  if (maxHeapBytes !== undefined) checkHeapLimit(maxHeapBytes);
  if (checkType(name, 'string', 'name').length > MAX_NAME_LENGTH)
    throw rangeError(`A pool's name can have at most ${MAX_NAME_LENGTH} characters, not ${name.length}.`);
  const recycle = checkOptions(given.recycleAfter, ['calls', 'heapBytes'], 'recycleAfter');
  return {
    key,
    name,
    workers,
    minWorkers,
    idleTimeoutMs: checkNonNegative(idleTimeout, 'idleTimeout'),
    maxQueue: checkInteger(maxQueue, 'maxQueue', 0, MAX_QUEUE),
    concurrency: checkInteger(concurrency, 'concurrency', 1, MAX_CONCURRENCY),
    priority: checkPriority(priority),
    maxHeapBytes,
    recycleCalls: checkOptionalLimit(recycle.calls, 'recycleAfter.calls', 1),
    recycleHeapBytes: checkOptionalLimit(recycle.heapBytes, 'recycleAfter.heapBytes', MIN_HEAP_BYTES),
    graceMs: checkNonNegative(grace, 'grace'),
  };
}

export const DEFAULT_CALL: CallSettings = {
  signal: undefined,
  timeoutMs: Infinity,
  priority: undefined,
  key: undefined,
};

export function checkCallOptions(options: CallOptions | undefined, what: string): CallSettings {
  if (options === undefined) return DEFAULT_CALL;
  const { signal, timeout = Infinity, priority, key } = checkOptions(options, CALL_OPTIONS, what);
  if (key !== undefined && typeof key !== 'string' && typeof key !== 'number')
    throw typeError(`key must be a string or a number, not ${show(key)}.`);
  return {
    signal: checkSignal(signal),
    timeoutMs: checkDuration(timeout, 'timeout'),
    priority: priority === undefined ? undefined : checkPriority(priority),
    key,
  };
}

export function checkArguments(args: readonly unknown[]): readonly unknown[] {
  if (Array.isArray(args)) return args;
  throw typeError(
    `args must be an array of the task's arguments, not ${show(args)}. For one argument, pass [argument].`,
  );
}

export function checkCloseOptions(options: CloseOptions | undefined): number {
  const { timeout = Infinity } = checkOptions(options, ['timeout'], 'close()');
  return checkDuration(timeout, 'timeout');
}
