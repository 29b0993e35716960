/**
 * Finds a worker that is blocked in `get()` on a call which, by way of other calls, waits for one that only this worker may run. The
 * worker is then told to run that call, or to fail it (JOIN-4). The caller is in a transaction.
 */
import { callsOf } from './client-records.ts';
import { CallFlag, CallState, CallWord, ExecutionWord, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

/** The calls that must be settled before this one can be. */
function dependenciesOf(pool: PoolMemory, call: number): number[] {
  const { words } = pool;
  const state: CallState = words[call + CallWord.STATE];
  if (state === CallState.WITH_CLIENT) return [];
  if (state < CallState.LOADING) {
    const number = words[call + CallWord.WORKER] - 1;
    return number < 0 ? [] : [pool.workerWord(number, WorkerWord.AWAITS)];
  }
  const execution = words[call + CallWord.EXECUTION];
  const worker = words[execution + ExecutionWord.WORKER];
  const forkId = words[execution + ExecutionWord.FORK_ID];
  const children = forkId === 0 ? [] : callsOf(pool, words[worker + WorkerWord.CLIENT], forkId);
  const awaited = children.filter((child) => (words[child + CallWord.FLAGS] & CallFlag.AWAITED) !== 0);
  return [words[worker + WorkerWord.AWAITS], ...awaited];
}

export function breakCycles(pool: PoolMemory, workerNumbers: Iterable<number>): void {
  const { words } = pool;
  for (const number of workerNumbers) {
    const worker = pool.workerAt(number);
    if (words[worker + WorkerWord.AWAITS] === 0 || !pool.hasOwnCalls(number)) continue;
    const reached = new Set([words[worker + WorkerWord.AWAITS]]);
    for (const call of reached) {
      const state: CallState = words[call + CallWord.STATE];
      const isWaiting = state === CallState.QUEUED || state === CallState.BEHIND_KEY;
      if (isWaiting && words[call + CallWord.WORKER] === number + 1) {
        words[worker + WorkerWord.NEEDED] = call;
        words[worker + WorkerWord.AWAITS] = 0;
        pool.notifyWorkerAfter(worker);
        break;
      }
      for (const next of dependenciesOf(pool, call)) if (next !== 0) reached.add(next);
    }
  }
}
