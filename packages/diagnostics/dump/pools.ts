/** The pools in a dump. */
import type { PoolSnapshot } from '../../pool/index.ts';

/** A call that a pool's worker has taken and not finished. */
export interface DumpedCall {
  /** The name of the task's function or export, or else its file and line, such as `'tasks.js:12'`. */
  task: string;
  /** The `id` of its worker's `DumpedThread`. */
  threadId: number;
  /** `'loading'` waits for the task's module. `'cancelled'` has been aborted or has timed out, and has not returned yet. */
  state: 'loading' | 'running' | 'cancelled';
  /** The time since the task was called; 0 until then. */
  runningMs: number;
}

/** A pool that has a worker or a waiting call. A thread that has not used the pool sees it as it was up to 100 ms before. */
export interface DumpedPool {
  /** The pool's `name` option, cut at 200 characters. */
  name: string;
  /** Workers that have a thread, including those that are starting or ending. */
  workers: number;
  /** Workers that have a call. */
  busy: number;
  /** Calls that no worker has taken yet. */
  queued: number;
  /** The calls that its workers have, by worker, and oldest first on each. */
  calls: DumpedCall[];
  /** How many of the workers' calls `calls` leaves out. It lists at most 32 for each worker. */
  unlistedCalls: number;
}

/** `threadIds` has Node's `threadId` by id in the thread table, for each thread whose calls are to be listed. */
export function dumpedPool(
  { name, workers, busy, queued, calls, unlistedCalls }: PoolSnapshot,
  threadIds: ReadonlyMap<number, number>,
  nowMs: number,
): DumpedPool {
  const listed = calls
    .filter(({ thread }) => threadIds.has(thread))
    .map(({ task, thread, startedAtMs, isCancelled }): DumpedCall => ({
      task,
      threadId: threadIds.get(thread)!,
      state: isCancelled ? 'cancelled' : startedAtMs === null ? 'loading' : 'running',
      runningMs: Math.max(nowMs - (startedAtMs ?? nowMs), 0),
    }));
  return { name, workers, busy, queued, calls: listed, unlistedCalls };
}
