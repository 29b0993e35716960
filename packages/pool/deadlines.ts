/** The manager's watch over running calls: their timeouts, and the interrupts, children and grace of cancelled ones. */
import { tracing } from '../memory/index.ts';
import { type ThreadRecord, ThreadRecordWord } from '../threads/index.ts';
import { cancel } from './calls.ts';
import { cancelChildren } from './client-records.ts';
import { ExecutionWord, Outcome, WorkerState, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { traceTermination } from './tracing.ts';

/** How soon a grace that has been put off is looked at again, if the grace itself is shorter. */
const MIN_POSTPONEMENT_MS = 10;

/** The caller is in a transaction. */
export function executionsOf({ words }: PoolMemory, worker: number): number[] {
  const inUse = [];
  for (let at = words[worker + WorkerWord.FIRST_EXECUTION]; at !== 0; at = words[at + ExecutionWord.NEXT])
    if (words[at + ExecutionWord.IN_USE] === 1) inUse.push(at);
  return inUse;
}

export class Deadlines {
  readonly #pool: PoolMemory;
  readonly #threads: ReadonlyMap<number, ThreadRecord>;

  constructor(pool: PoolMemory, threads: ReadonlyMap<number, ThreadRecord>) {
    this.#pool = pool;
    this.#threads = threads;
  }

  /** Returns the next deadline. The caller is in a transaction. */
  enforce(nowMs: number): number {
    const pool = this.#pool;
    let nextMs = Infinity;
    for (const [number, thread] of this.#threads) {
      for (const execution of executionsOf(pool, pool.workerAt(number))) {
        this.#check(execution, thread, nowMs);
        nextMs = Math.min(nextMs, pool.getFloat(execution + ExecutionWord.DEADLINE));
        pool.commit();
      }
    }
    return nextMs;
  }

  #check(execution: number, thread: ThreadRecord, nowMs: number): void {
    const pool = this.#pool;
    const { words } = pool;
    const call = words[execution + ExecutionWord.CALL];
    const isDue = nowMs >= pool.getFloat(execution + ExecutionWord.DEADLINE);
    if (call !== 0 && !isDue) return;
    if (call !== 0) cancel(pool, call, nowMs, Outcome.TIMED_OUT);
    cancelChildren(pool, execution, nowMs); // Its worker may be too busy running one of them to do so.
    const current = words[words[execution + ExecutionWord.WORKER] + WorkerWord.CURRENT];
    if (
      /* @fault interrupt-only-current */ current === execution &&
      words[execution + ExecutionWord.INTERRUPTED] === 0
    ) {
      words[execution + ExecutionWord.INTERRUPTED] = 1;
      thread.interrupt(); // EXEC-2
    }
    if (call !== 0 || !isDue) return;
    // A call cannot return while another has the thread. So its grace is put off until then, and it gets a whole one afterwards.
    const isHeldUp = current !== 0 && current !== execution && words[current + ExecutionWord.CALL] !== 0;
    const isPostponed = isHeldUp || words[execution + ExecutionWord.WAS_HELD_UP] === 1;
    words[execution + ExecutionWord.WAS_HELD_UP] = Number(isHeldUp);
    const graceMs = Math.max(pool.settings.graceMs, MIN_POSTPONEMENT_MS);
    pool.setFloat(execution + ExecutionWord.DEADLINE, isPostponed ? nowMs + graceMs : Infinity);
    if (isPostponed) return;
    // The call may yet return before the termination lands. The worker must not then take another.
    const worker = words[execution + ExecutionWord.WORKER];
    // @fault grace-no-more-calls
    pool.set(worker + WorkerWord.STATE, WorkerState.ENDING);
    pool.set(worker + WorkerWord.IS_REPLACED, 1);
    if (tracing) traceTermination(pool, execution);
    thread.set(ThreadRecordWord.STOP, true);
  }
}
