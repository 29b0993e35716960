/**
 * A call that blocks in `get()` on another call of its own pool. Its worker runs calls meanwhile, on top of it on the stack.
 *
 * JOIN-1  The worker first runs the awaited call, if that is still waiting.
 * JOIN-2  A call on top of the stack must return before the one below can go on. So the worker runs an unrelated call only if
 *         that cannot come to wait for one below it: no call below holds a key, and the unrelated call was given no Future.
 * JOIN-3  An async call cannot finish on a blocked thread, so it is left to other workers. If all of them are blocked too, the
 *         manager starts a spare worker for it.
 * JOIN-4  A call that only this worker may run cannot go to another. If the awaited call turns out to wait for one, the worker
 *         runs it, or else fails it with a DeadlockError. cycles.ts finds such calls.
 */
import { performance } from 'node:perf_hooks';
import { DeadlockError } from '../base/index.ts';
import { encodeError } from '../codec/index.ts';
import { block, checkInterrupt, load, PENDING, type Pending, type Wait } from '../memory/index.ts';
import { cancel, drainInbox } from './calls.ts';
import { sharedNowMs } from './clock.ts';
import type { Awaited, Execution } from './execution.ts';
import type { Executor } from './executor.ts';
import {
  CallFlag,
  CallState,
  CallWord,
  ExecutionWord,
  KeyWord,
  Outcome,
  PoolWord,
  WorkerWord,
} from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { earlierOf, firstOf } from './queue.ts';
import type { FutureSource } from './source.ts';

/** Past this many calls on one stack, the next goes to another worker. A worker's stack has room for several thousand. */
const MAX_DEPTH = 1000;
/** Unrelated calls delay those below them, so fewer are stacked. */
const MAX_DEPTH_FOR_UNRELATED = 32;

class Join {
  readonly #executor: Executor;
  readonly #source: FutureSource;
  readonly #takesUnrelated: boolean;
  readonly #takesShared: boolean;
  readonly #triedToLoad = new Set<number>();
  /** A task that `#choose` wants loaded. Loading runs user code, so it cannot happen under the lock. */
  #toLoad = 0;

  constructor(executor: Executor, source: FutureSource, isTimed: boolean) {
    this.#executor = executor;
    this.#source = source;
    this.#takesUnrelated =
      !isTimed &&
      executor.depth < MAX_DEPTH_FOR_UNRELATED &&
      executor.executions.every(({ flags }) => (flags & CallFlag.UNDER_KEY) === 0); // JOIN-2
    this.#takesShared = this.#takesUnrelated && executor.number < executor.pool.settings.workers;
  }

  run(wait: Wait<true>, deadlineMs: number): true | Pending {
    const executor = this.#executor;
    const { pool, worker, idleBit } = executor;
    const sets = [...wait.sets, pool.workerWaiters(worker)];
    while (wait.attempt() === PENDING) {
      const notices = load(pool.words, worker + WorkerWord.NOTICES);
      executor.noticeCancellations();
      checkInterrupt();
      if ((executor.readingMs = performance.now()) >= deadlineMs) return PENDING;
      if (executor.runNext(() => this.#choose()))
        idleBit.leave(); // A worker that may block must not count as searching.
      else if (this.#toLoad !== 0) {
        this.#triedToLoad.add(this.#toLoad);
        executor.tasks.tryLoadNow(this.#toLoad);
      } else if (this.#takesShared && (idleBit.bitmap === null || idleBit.wasWoken())) {
        idleBit.enter(PoolWord.AVAILABLE); // The next round is the look that IDLE-1 asks for.
      } else {
        const attempt = (): true | Pending =>
          load(pool.words, worker + WorkerWord.NOTICES) !== notices || idleBit.wasWoken() || wait.attempt();
        if (block({ ...wait, attempt, sets }, deadlineMs - executor.readingMs) === PENDING)
          return wait.attempt();
      }
    }
    return true;
  }

  /** Returns the call to run; or 0, having told the manager that this worker is blocked. */
  #choose(): number {
    const { pool, worker } = this.#executor;
    const { words } = pool;
    this.#toLoad = words[worker + WorkerWord.AWAITS] = 0;
    if (words[worker + WorkerWord.IS_REPLACED] === 1) return 0; // It is about to be terminated.
    drainInbox(pool);
    const awaited = this.#source.callAddress();
    if (awaited === 0 || words[awaited + CallWord.STATE] === CallState.WITH_CLIENT) return 0;
    const call = this.#needed(awaited) || this.#neededByOthers() || this.#unrelated();
    if (call !== 0 || this.#toLoad !== 0) return call;
    words[worker + WorkerWord.AWAITS] = awaited;
    // @fault join-ask-for-spare
    pool.notifyManagerAfter(); // JOIN-3, JOIN-4
    return 0;
  }

  /** The awaited call, or the one that it is behind, if this worker can run that now (JOIN-1). */
  #needed(awaited: number): number {
    const { pool, worker, number } = this.#executor;
    const { words } = pool;
    const state: CallState = words[awaited + CallWord.STATE];
    if (state >= CallState.LOADING) {
      if (words[words[awaited + CallWord.EXECUTION] + ExecutionWord.WORKER] !== worker) return 0;
      throw deadlock(
        pool,
        `that call has begun on this worker, which is now blocked. ${USE_AWAIT}, or declare a task that returns a promise \`async\`.`,
      );
    }
    const boundTo = words[awaited + CallWord.WORKER] - 1;
    if (boundTo !== number) return boundTo < 0 && this.#canRun(awaited) ? awaited : 0;
    const next = state === CallState.QUEUED ? awaited : words[words[awaited + CallWord.KEY] + KeyWord.HOLDER];
    if (next === 0 || words[next + CallWord.STATE] !== CallState.QUEUED) throw deadlock(pool, BEHIND_OWN_KEY);
    if (this.#canRun(next)) return next;
    if (this.#toLoad !== 0) return 0;
    throw deadlock(
      pool,
      `it is bound to one worker, which cannot run an async task while it is blocked. ${USE_AWAIT}.`,
    );
  }

  /** JOIN-4 */
  #neededByOthers(): number {
    const { pool, worker, number } = this.#executor;
    const { words } = pool;
    const call = words[worker + WorkerWord.NEEDED];
    const state: CallState = words[call + CallWord.STATE];
    const isWaiting = state === CallState.QUEUED || state === CallState.BEHIND_KEY;
    if (call === 0 || !isWaiting || words[call + CallWord.WORKER] !== number + 1) return 0; // CLIENT-2
    try {
      return this.#needed(call);
    } catch (error) {
      cancel(pool, call, sharedNowMs(), Outcome.ERROR, encodeError(error));
      return 0;
    } finally {
      if (this.#toLoad === 0) words[worker + WorkerWord.NEEDED] = 0;
    }
  }

  /** JOIN-2 */
  #unrelated(): number {
    const { pool, worker } = this.#executor;
    if (!this.#takesUnrelated) return 0;
    const [shared, own] = [this.#takesShared ? PoolWord.QUEUE : 0, worker + WorkerWord.QUEUE].map((queue) => {
      const call = queue && firstOf(pool, queue);
      return call !== 0 &&
        (pool.words[call + CallWord.FLAGS] & CallFlag.HAS_FUTURE) === 0 &&
        this.#canRun(call)
        ? call
        : 0;
    });
    return this.#toLoad === 0 ? earlierOf(pool, shared, own) : 0;
  }

  #canRun(call: number): boolean {
    const { pool, tasks, depth } = this.#executor;
    const task = pool.words[call + CallWord.TASK];
    if (tasks.get(task) === undefined && !this.#triedToLoad.has(task)) this.#toLoad = task;
    return depth < MAX_DEPTH && tasks.isSynchronous(task);
  }
}

function deadlock({ title }: PoolMemory, reason: string): DeadlockError {
  return new DeadlockError(`${title}: a call would wait for ever for another call, since ${reason}`);
}

const BEHIND_OWN_KEY =
  'that call is behind one with the same key, which cannot end meanwhile. Use another key, or submit() it and do not wait.';
const USE_AWAIT = 'Await run() or getAsync() in place of get()';

/** Has `parent`, which runs on this worker, count as waiting for its pool. It ends the wait if `parent` holds the key that it needs. */
export function awaitInCall(pool: PoolMemory, parent: Execution, awaited: Awaited): void {
  parent.startAwaiting(awaited);
  const needsOwnKey = pool.transact(() => {
    const { words } = pool;
    const call = awaited.callAddress();
    if (call === 0) return false;
    pool.set(call + CallWord.FLAGS, words[call + CallWord.FLAGS] | CallFlag.AWAITED);
    const boundTo = words[call + CallWord.WORKER] - 1;
    if (boundTo >= 0 && pool.workerWord(boundTo, WorkerWord.AWAITS) !== 0) pool.notifyManagerAfter(); // JOIN-4
    const key = words[call + CallWord.KEY];
    return (
      key !== 0 &&
      key === words[parent.record + ExecutionWord.KEY] &&
      words[call + CallWord.STATE] === CallState.BEHIND_KEY
    );
  });
  if (needsOwnKey) awaited.abort(deadlock(pool, BEHIND_OWN_KEY));
}

/** Blocks until `wait` succeeds, as `block` does. `source` is a call of the executor's own pool. */
export function join(
  executor: Executor,
  source: FutureSource,
  wait: Wait<true>,
  timeoutMs: number,
): true | Pending {
  const { pool, worker, idleBit } = executor;
  return executor.blockAs(executor.runningCall(), () => {
    idleBit.leave();
    try {
      return new Join(executor, source, timeoutMs < Infinity).run(wait, performance.now() + timeoutMs);
    } finally {
      pool.words[worker + WorkerWord.AWAITS] = 0; // The manager takes it only as a hint (CLIENT-2).
      idleBit.leave();
    }
  });
}
