/**
 * The manager's hold on the workers' threads: it starts them, and deals with their ends. It keeps no count in shared memory that a
 * dying worker could leave wrong.
 */
import { inspect } from 'node:util';
import { messageOf, ThreadDiedError } from '../base/index.ts';
import { encodeError } from '../codec/index.ts';
import { waitFor } from '../memory/index.ts';
import { type ThreadRecord, ThreadRecordWord, writeLocked } from '../threads/index.ts';
import { abandon, cancel } from './calls.ts';
import { executionsOf } from './deadlines.ts';
import { removeFromBitmaps } from './idle-workers.ts';
import { CallFlag, CallWord, Outcome, PoolState, PoolWord, WorkerState, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { callsIn, firstOf } from './queue.ts';
import type { Broadcast } from './router.ts';

/** Starts a worker's thread, which first runs these broadcasts. */
export type StartWorker = (number: number, broadcasts: readonly Broadcast[]) => ThreadRecord;

/** A worker that dies as it starts may have been unlucky, so only this many in a row fail the waiting calls. */
const MAX_START_DEATHS = 3;

const WORDS_OF_ONE_THREAD = [
  WorkerWord.CURRENT,
  WorkerWord.AWAITS,
  WorkerWord.NEEDED,
  WorkerWord.HAS_WORKED,
  WorkerWord.IS_REPLACED,
  WorkerWord.IS_WORN,
];

type Exit = { readonly number: number } & (
  | { readonly how: 'normally' | 'terminated' | 'shut down'; readonly error?: undefined }
  | { readonly how: 'failed'; readonly error: unknown }
);

export class WorkerThreads {
  /** The workers that have a thread, by number. */
  readonly threads = new Map<number, ThreadRecord>();
  /** The failures of workers that ended while the pool was closing. */
  readonly closeErrors: unknown[] = [];
  /** Set when a worker has failed to start. It lasts until no worker is left, or one that did start has ended. */
  cannotGrow = false;
  /** False after a worker has crashed without having had a call, since its replacement would probably do the same. */
  keepsMinimum = true;
  readonly #pool: PoolMemory;
  readonly #startWorker: StartWorker;
  readonly #exits: Exit[] = [];
  #startDeaths = 0;

  constructor(pool: PoolMemory, startWorker: StartWorker) {
    this.#pool = pool;
    this.#startWorker = startWorker;
  }

  start(number: number, broadcasts: readonly Broadcast[]): void {
    const onExit = (exit: Exit): void => {
      this.#exits.push(exit);
      this.#pool.notifyManager();
    };
    try {
      const thread = this.#startWorker(number, broadcasts);
      this.threads.set(number, thread);
      const ended = waitFor({ ...thread.endWait(), blocker: undefined }, undefined, 'Watching a worker');
      void ended.then(() => onExit(exitOf(number, thread)));
    } catch (error) {
      onExit({ number, how: 'failed', error });
    }
  }

  /** Frees the places of the workers that have ended, and returns whether there were any. The caller is in a transaction. */
  removeEnded(nowMs: number): boolean {
    const exits = this.#exits.splice(0);
    for (const exit of exits) this.#remove(exit, nowMs);
    return exits.length > 0;
  }

  #remove(exit: Exit, nowMs: number): void {
    const pool = this.#pool;
    const { words } = pool;
    const { number, how } = exit;
    const worker = pool.workerAt(number);
    const state: WorkerState = words[worker + WorkerWord.STATE];
    const isReplaced = words[worker + WorkerWord.IS_REPLACED] === 1;
    const wasCleaningUp =
      state === WorkerState.ENDING && !isReplaced && words[worker + WorkerWord.EXECUTIONS] === 0;
    if (state !== WorkerState.STARTING) [this.#startDeaths, this.cannotGrow] = [0, false];
    this.keepsMinimum = how !== 'failed' || words[worker + WorkerWord.HAS_WORKED] === 1;
    this.threads.delete(number);
    // @fault death-clear-bits
    removeFromBitmaps(pool, number);
    words[worker + WorkerWord.STATE] = WorkerState.VACANT;
    for (const word of WORDS_OF_ONE_THREAD) words[worker + word] = 0;
    if (isReplaced || state === WorkerState.READY) pool.addFloat(PoolWord.REPLACED, 1);
    pool.commit();

    const hasFailedCalls = this.#failCalls(exit, isReplaced, nowMs);
    if (how === 'terminated' && wasCleaningUp && words[PoolWord.CANCEL_ALL] === Outcome.CLOSE_TIMED_OUT)
      this.closeErrors.push(
        new ThreadDiedError(`${pool.title}: a worker was terminated before it had finished its clean-ups.`),
      );
    if (how !== 'failed' || hasFailedCalls) return;
    if (state === WorkerState.STARTING) this.#onStartFailure(number, exit.error, nowMs);
    else if (pool.state() === PoolState.CLOSING) this.closeErrors.push(exit.error);
    else void this.print(`a worker failed between calls:\n${inspect(exit.error)}`);
  }

  /** Fails or requeues the calls that the worker had, or had been sent the arguments of. Returns whether there were any. */
  #failCalls(exit: Exit, isReplaced: boolean, nowMs: number): boolean {
    const pool = this.#pool;
    const worker = pool.workerAt(exit.number);
    const executions = executionsOf(pool, worker);
    const direct = callsIn(pool, worker + WorkerWord.QUEUE).filter(
      (call) => (pool.words[call + CallWord.FLAGS] & CallFlag.DIRECT) !== 0,
    );
    if (executions.length + direct.length === 0) return false;
    const error = encodeError(deathOf(pool, exit, isReplaced));
    let count = direct.length;
    for (const execution of executions) {
      if (abandon(pool, execution, error, nowMs)) count++;
      pool.commit();
    }
    for (const call of direct) {
      cancel(pool, call, nowMs, Outcome.ERROR, error);
      pool.commit();
    }
    return count > 0;
  }

  /** Fails the calls that no other worker can take. */
  #onStartFailure(number: number, cause: unknown, nowMs: number): void {
    const pool = this.#pool;
    if (cause instanceof ThreadDiedError && ++this.#startDeaths < MAX_START_DEATHS) return;
    this.cannotGrow = true;
    const error = encodeError(
      new ThreadDiedError(`${pool.title} could not start a worker: ${messageOf(cause)}`, { cause }),
    );
    const others = [...this.threads.keys()];
    const queues = [pool.workerAt(number) + WorkerWord.QUEUE];
    if (others.every((other) => other >= pool.settings.workers)) queues.push(PoolWord.QUEUE);
    let failed = 0;
    for (const queue of queues) {
      for (let call; (call = firstOf(pool, queue)) !== 0; pool.commit(), failed++)
        cancel(pool, call, nowMs, Outcome.ERROR, error);
    }
    // A worker that is still starting will either take the waiting calls, or fail them with the same reason.
    const isAnyStarting = others.some(
      (other) => pool.workerWord(other, WorkerWord.STATE) === WorkerState.STARTING,
    );
    if (failed === 0 && !isAnyStarting) void this.print(`a worker could not start:\n${inspect(cause)}`);
  }

  /** For a failure that no call and no `close()` will report. */
  print(text: string): Promise<void> {
    return writeLocked(2, Buffer.from(`${this.#pool.title}: ${text}\n`)).catch(() => {});
  }
}

/** Reading a thread's outcome takes over the duty to report it. During a shutdown the supervisor keeps that, as it may exit first. */
function exitOf(number: number, thread: ThreadRecord): Exit {
  if (thread.get(ThreadRecordWord.SHUT_DOWN)) return { number, how: 'shut down' };
  if (!thread.outcome.hasFailed()) return { number, how: 'normally' };
  const error = thread.outcome.read();
  return thread.get(ThreadRecordWord.STOP) ? { number, how: 'terminated' } : { number, how: 'failed', error };
}

/** What a worker's calls fail with. */
function deathOf({ title }: PoolMemory, { how, error }: Exit, isReplaced: boolean): ThreadDiedError {
  const why = isReplaced
    ? ', because a cancelled call on the same worker did not return within its grace'
    : '';
  if (how !== 'failed') return new ThreadDiedError(`${title}: the call's worker was terminated${why}.`);
  if (error instanceof ThreadDiedError) return error;
  return new ThreadDiedError(
    `${title}: the call's worker crashed on an uncaught error: ${messageOf(error)}`,
    { cause: error },
  );
}
