import { type Distribution, summarizeHistogram } from '../memory/index.ts';
import { waitingCount } from './calls.ts';
import { sharedNowMs } from './clock.ts';
import { Limit, PoolWord, WorkerState, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

/** What `pool.stats()` returns. It covers the calls of every thread. `broadcast()` and `ready()` count as a call on each worker. */
export interface PoolStats {
  /** Workers that have a thread, including those that are starting or ending. */
  workers: number;
  /** Workers that have a call. */
  busy: number;
  /** Calls that no worker has taken yet. */
  queued: number;
  /** Calls that have given a result. */
  completed: number;
  /** Calls that threw, timed out, were cancelled or lost their worker. A call that was refused is not counted. */
  failed: number;
  /** Workers that died, were terminated after their grace, or were recycled. */
  replaced: number;
  /** The time for which workers have had a call, summed over the workers. It only grows. */
  busyMs: number;
  /** From a call being made to its start on a worker. */
  waitTime: Distribution;
  /** From a call's start to its return. */
  runTime: Distribution;
}

export function statsOf(pool: PoolMemory): PoolStats {
  const hasEnded = pool.hasEnded();
  return pool.transact(() => {
    const { words } = pool;
    const nowMs = sharedNowMs();
    let [workers, busy, busyMs] = [0, 0, pool.getFloat(PoolWord.BUSY_MS)];
    for (let number = 0; number < pool.settings.workers + Limit.SPARE_WORKERS && !hasEnded; number++) {
      const worker = pool.workerAt(number);
      if (words[worker + WorkerWord.STATE] !== WorkerState.VACANT) workers++;
      if (words[worker + WorkerWord.EXECUTIONS] === 0) continue;
      busy++;
      busyMs += nowMs - pool.getFloat(worker + WorkerWord.BUSY_SINCE);
    }
    // A worker reads the clock just before it takes the lock, so the sum can fall a little as a call ends.
    busyMs = Math.max(busyMs, pool.getFloat(PoolWord.REPORTED_BUSY_MS));
    pool.setFloat(PoolWord.REPORTED_BUSY_MS, busyMs);
    return {
      workers,
      busy,
      queued: hasEnded ? 0 : waitingCount(pool),
      completed: pool.getFloat(PoolWord.COMPLETED),
      failed: pool.getFloat(PoolWord.FAILED),
      replaced: pool.getFloat(PoolWord.REPLACED),
      busyMs,
      waitTime: summarizeHistogram(pool, PoolWord.WAIT_TIME),
      runTime: summarizeHistogram(pool, PoolWord.RUN_TIME),
    };
  });
}
