/**
 * Which workers the manager starts. The caller is in a transaction, and has drained the inbox.
 *
 * DEMAND-1  A worker is started only for calls, or to replace one that has worked. So a worker that cannot start, or that crashes
 *           by itself, is not restarted for ever.
 */
import { DeadlockError } from '../base/index.ts';
import { encodeError } from '../codec/index.ts';
import { load, store } from '../memory/index.ts';
import { cancel, enqueue } from './calls.ts';
import {
  CallState,
  CallWord,
  Limit,
  Outcome,
  PoolWord,
  QueueWord,
  WorkerState,
  WorkerWord,
} from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { remove } from './queue.ts';
import type { WorkerThreads } from './worker-threads.ts';

export class Demand {
  readonly #pool: PoolMemory;
  readonly #workers: WorkerThreads;
  #submittedSeen = 0;

  constructor(pool: PoolMemory, workers: WorkerThreads) {
    this.#pool = pool;
    this.#workers = workers;
  }

  /** Returns their numbers. */
  workersToStart(isClosing: boolean, nowMs: number): number[] {
    return [...this.#regularWorkers(isClosing), ...this.#spareWorkers(nowMs)];
  }

  #isVacant(number: number): boolean {
    return this.#pool.workerWord(number, WorkerWord.STATE) === WorkerState.VACANT;
  }

  /** Enough that each call can have a worker to itself, within the limit. */
  #regularWorkers(isClosing: boolean): number[] {
    const pool = this.#pool;
    const { words, settings } = pool;
    // With `concurrency`, one worker may take all the calls before the manager looks. Those count while calls keep coming.
    const hasNewCalls = words[PoolWord.INBOX_HEAD] !== this.#submittedSeen;
    this.#submittedSeen = words[PoolWord.INBOX_HEAD];
    const [needed, optional]: number[][] = [[], []];
    let shortfall = words[PoolWord.QUEUE + QueueWord.COUNT];
    let staying = 0;
    for (let number = 0; number < settings.workers; number++) {
      if (this.#isVacant(number)) (pool.hasOwnCalls(number) ? needed : optional).push(number);
      else if (pool.workerWord(number, WorkerWord.STATE) !== WorkerState.ENDING) {
        const executions = pool.workerWord(number, WorkerWord.EXECUTIONS);
        staying++;
        if (executions === 0 && !pool.hasOwnCalls(number)) shortfall--;
        else if (executions > 1 && hasNewCalls) shortfall += executions - 1;
      }
    }
    const workers = this.#workers;
    const belowMinimum =
      workers.keepsMinimum && !isClosing ? settings.minWorkers - staying - needed.length : 0; // DEMAND-1
    if (staying === 0) workers.cannotGrow = false;
    const extra = workers.cannotGrow ? 0 : Math.max(shortfall, belowMinimum, 0);
    this.#setMayGrow(!workers.cannotGrow && optional.length > extra);
    return [...needed, ...optional.slice(0, extra)];
  }

  /** A caller that published a call just before this store may have read the old value, and told nobody. So the manager looks again. */
  #setMayGrow(mayGrow: boolean): void {
    const pool = this.#pool;
    if (load(pool.words, PoolWord.MAY_GROW) === Number(mayGrow)) return;
    store(pool.words, PoolWord.MAY_GROW, Number(mayGrow));
    if (mayGrow) pool.notifyManagerAfter();
  }

  /** Gives each call that a worker is blocked on to a spare worker, if no regular worker can take it (JOIN-3). */
  #spareWorkers(nowMs: number): number[] {
    const pool = this.#pool;
    const { words, settings } = pool;
    const awaitedBy = (number: number): number => pool.workerWord(number, WorkerWord.AWAITS);
    const numbers = Array.from({ length: Limit.SPARE_WORKERS }, (_, i) => settings.workers + i);
    const vacant = numbers.filter((number) => this.#isVacant(number));
    const spares = vacant.filter((number) => pool.hasOwnCalls(number));
    for (let number = 0; number < settings.workers; number++) {
      if (awaitedBy(number) === 0 && !(this.#workers.cannotGrow && this.#isVacant(number))) return spares;
    }
    for (const call of new Set([...this.#workers.threads.keys()].map(awaitedBy))) {
      if (
        call === 0 ||
        words[call + CallWord.STATE] !== CallState.QUEUED ||
        words[call + CallWord.WORKER] !== 0
      )
        continue;
      const spare = vacant.find((number) => !spares.includes(number));
      if (spare === undefined) cancel(pool, call, nowMs, Outcome.ERROR, encodeError(tooManySpares(pool)));
      else {
        remove(pool, call);
        pool.set(call + CallWord.WORKER, spare + 1);
        enqueue(pool, call, 'back');
        spares.push(spare);
      }
      pool.commit();
    }
    return spares;
  }
}

function tooManySpares({ title }: PoolMemory): DeadlockError {
  return new DeadlockError(
    `${title}: every worker is blocked in get(), and so are ${Limit.SPARE_WORKERS} spare workers. Await getAsync() or run() instead.`,
  );
}
