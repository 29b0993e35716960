/**
 * A pool's manager. It runs on the supervisor, so it works while every caller is blocked or busy. It is not on the path of an
 * ordinary call: it starts and replaces workers, enforces timeouts, cleans up after dead callers, and closes the pool.
 *
 * MANAGER-1  Other threads tell it only that something has changed. Each time, it works out what is needed from the shared state.
 * MANAGER-2  It starts a worker only for waiting calls, or to replace one that has worked. So a worker that cannot start, or
 *            that crashes by itself, is not restarted for ever.
 */
import { inspect } from 'node:util';
import { after, DeadlockError, messageOf, ThreadDiedError } from '../base/index.ts';
import { encodeError } from '../codec/index.ts';
import { control, ControlWord, load, PENDING, selfId, store, waitFor } from '../memory/index.ts';
import {
  EXIT_TIMEOUT_MS,
  lifecycle,
  type ThreadRecord,
  ThreadRecordWord,
  writeLocked,
} from '../threads/index.ts';
import { abandon, cancel, drainInbox, enqueue, waitingCount } from './calls.ts';
import { cancelCallsOf, clientsOf, deadClientsOf, removeClient } from './client-records.ts';
import { sharedNowMs } from './clock.ts';
import { Deadlines, executionsOf } from './deadlines.ts';
import { hasSharedCalls, removeFromBitmaps, wakeWorker } from './idle-workers.ts';
import {
  CallFlag,
  CallState,
  CallWord,
  Level,
  Limit,
  Outcome,
  PoolState,
  PoolWord,
  QueueWord,
  WorkerState,
  WorkerWord,
} from './layout.ts';
import { writePayload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';
import { callsIn, firstOf, remove } from './queue.ts';
import { type Broadcast, Router } from './router.ts';

/** Starts a worker's thread, which first runs these broadcasts. */
export type StartWorker = (number: number, broadcasts: readonly Broadcast[]) => ThreadRecord;

/** A worker that dies as it starts may have been unlucky, so only this many in a row fail the waiting calls. */
const MAX_START_DEATHS = 3;

interface WorkerExit {
  readonly number: number;
  /** Null if the worker ended normally. */
  readonly failure: { readonly error: unknown } | null;
  readonly wasTerminated: boolean;
}

export class Manager {
  readonly router: Router;
  /** Called just before any other thread can find the pool closed. */
  beforeClosed: (() => void) | null = null;
  readonly #pool: PoolMemory;
  readonly #startWorker: StartWorker;
  /** The workers that have a thread, by number. */
  readonly #threads = new Map<number, ThreadRecord>();
  readonly #deadlines: Deadlines;
  readonly #exits: WorkerExit[] = [];
  readonly #closeErrors: unknown[] = [];
  #deathsSeen = NaN;
  #startDeaths = 0;
  /** Set when a worker has failed to start. It lasts until one of the running workers ends. */
  #cannotGrow = false;
  #keepsMinimum = true;
  #cancelAlarm: (() => void) | undefined;

  constructor(pool: PoolMemory, startWorker: StartWorker) {
    this.#pool = pool;
    this.#startWorker = startWorker;
    this.router = new Router(pool);
    this.#deadlines = new Deadlines(pool, this.#threads);
  }

  /** Resolves when the pool has closed. */
  async run(): Promise<void> {
    const pool = this.#pool;
    const onShutdown = (): void => {
      store(pool.words, PoolWord.CANCEL_ALL, Outcome.SHUT_DOWN);
      pool.notifyManager();
    };
    store(pool.words, PoolWord.MANAGER, selfId());
    const onExit = (waitUntil: (ended: Promise<void>) => void): void => waitUntil(this.#endIfIdle());
    lifecycle.on('stoppingThreads', onShutdown).on('hostExiting', onExit);
    while (pool.state() !== PoolState.CLOSED) {
      const [notices, deaths] = [
        load(pool.words, PoolWord.MANAGER_NOTICES),
        load(control, ControlWord.DEATHS),
      ];
      const hasDeaths = deaths !== this.#deathsSeen || this.#exits.length > 0;
      this.#deathsSeen = deaths;
      if (hasDeaths) this.router.disconnect('dead');
      const toStart = await pool.transactAsync(() => this.#reconcile(sharedNowMs())); // MANAGER-1
      for (const [number, broadcasts] of toStart) this.#start(number, broadcasts);
      // @fault death-pass-on
      if (hasDeaths && hasSharedCalls(pool)) wakeWorker(pool); // IDLE-3
      const attempt = (): true | typeof PENDING =>
        load(pool.words, PoolWord.MANAGER_NOTICES) !== notices ||
        load(control, ControlWord.DEATHS) !== deaths ||
        pool.state() === PoolState.CLOSED ||
        PENDING;
      await waitFor({ attempt, sets: [pool.managerWaiters], exclusive: false }, undefined, 'Managing a pool');
    }
    this.#cancelAlarm?.();
    lifecycle.off('stoppingThreads', onShutdown).off('hostExiting', onExit);
  }

  /** Lets the workers run their clean-ups and finish their writes, when a program exits without having closed the pool. */
  async #endIfIdle(): Promise<void> {
    const pool = this.#pool;
    if (await pool.transactAsync(() => waitingCount(pool) + pool.words[PoolWord.EXECUTIONS] > 0)) return;
    const threads = [...this.#threads.values()];
    for (const thread of threads) thread.set(ThreadRecordWord.SHUT_DOWN, true);
    store(pool.words, PoolWord.CANCEL_ALL, Outcome.SHUT_DOWN);
    pool.notifyManager();
    const ends = threads.map((thread) =>
      waitFor(thread.endWait(), { timeout: EXIT_TIMEOUT_MS }, 'Ending a worker'),
    );
    await Promise.all(ends).catch(() =>
      this.#print(
        `a worker's clean-ups and writes held up the exit for ${EXIT_TIMEOUT_MS / 1000} s, and were cut off. To give them longer, close() the pool.`,
      ),
    );
  }

  /** Returns the workers to start. */
  #reconcile(nowMs: number): [number: number, broadcasts: Broadcast[]][] {
    const pool = this.#pool;
    const deadClients = deadClientsOf(pool);
    drainInbox(pool);
    this.router.connectForeignClients();
    // @fault remove-dead-clients
    for (const client of deadClients) removeClient(pool, client, nowMs);
    const isCancellingAll = this.#cancelAllIfDue(nowMs);
    for (const exit of this.#exits.splice(0)) this.#removeWorker(exit, nowMs);
    this.#setAlarm(this.#deadlines.enforce(nowMs), nowMs);
    const isClosing = isCancellingAll || pool.state() === PoolState.CLOSING;
    if (isCancellingAll || (isClosing && waitingCount(pool) + pool.words[PoolWord.EXECUTIONS] === 0)) {
      this.#endWorkers();
      return [];
    }
    return [...this.#workersToStart(isClosing), ...this.#sparesToStart(nowMs)].map((number) => {
      pool.set(pool.workerAt(number) + WorkerWord.STATE, WorkerState.STARTING);
      pool.commit();
      return [number, this.#broadcastsFor(number)];
    });
  }

  #cancelAllIfDue(nowMs: number): boolean {
    const pool = this.#pool;
    const { words } = pool;
    if (words[PoolWord.CANCEL_ALL] === Outcome.PENDING && nowMs >= pool.getFloat(PoolWord.CLOSE_BY))
      store(words, PoolWord.CANCEL_ALL, Outcome.CLOSE_TIMED_OUT);
    const outcome: Outcome = words[PoolWord.CANCEL_ALL];
    if (outcome !== Outcome.PENDING)
      for (const client of clientsOf(pool)) cancelCallsOf(pool, client, nowMs, outcome);
    return outcome !== Outcome.PENDING;
  }

  #setAlarm(deadlineMs: number, nowMs: number): void {
    const pool = this.#pool;
    const closeByMs = pool.getFloat(PoolWord.CLOSE_BY);
    const terminateAtMs = closeByMs + pool.settings.graceMs;
    if (nowMs >= terminateAtMs)
      for (const thread of this.#threads.values()) thread.set(ThreadRecordWord.STOP, true);
    // An alarm that a worker has set stays until it rings, even if that call has ended. Later calls then need not wake the manager.
    const times = [deadlineMs, pool.getFloat(PoolWord.ALARM), closeByMs, terminateAtMs];
    const alarmMs = Math.min(...times.filter((ms, at) => at === 0 || ms > nowMs));
    pool.setFloat(PoolWord.ALARM, alarmMs);
    pool.commit();
    this.#cancelAlarm?.();
    this.#cancelAlarm = alarmMs < Infinity ? after(alarmMs - nowMs, () => pool.notifyManager()) : undefined;
  }

  #stateOf(number: number): WorkerState {
    return this.#pool.words[this.#pool.workerAt(number) + WorkerWord.STATE];
  }

  #ownCallsOf(number: number): number {
    return this.#pool.words[this.#pool.workerAt(number) + WorkerWord.QUEUE + QueueWord.COUNT];
  }

  /** Enough that each call can have a worker to itself, within the limit (MANAGER-2). */
  #workersToStart(isClosing: boolean): number[] {
    const pool = this.#pool;
    const { words, settings } = pool;
    const [needed, optional]: number[][] = [[], []];
    let shortfall = words[PoolWord.QUEUE + QueueWord.COUNT];
    let staying = 0;
    for (let number = 0; number < settings.workers; number++) {
      const state = this.#stateOf(number);
      const hasOwnCalls = this.#ownCallsOf(number) > 0;
      if (state === WorkerState.VACANT) (hasOwnCalls ? needed : optional).push(number);
      if (state === WorkerState.VACANT || state === WorkerState.ENDING) continue;
      const executions = words[pool.workerAt(number) + WorkerWord.EXECUTIONS];
      staying++;
      shortfall += executions > 0 || hasOwnCalls ? Math.max(executions - 1, 0) : -1;
    }
    const belowMinimum = this.#keepsMinimum && !isClosing ? settings.minWorkers - staying - needed.length : 0;
    if (staying === 0) this.#cannotGrow = false;
    const extra = this.#cannotGrow ? 0 : Math.max(shortfall, belowMinimum, 0);
    this.#setMayGrow(!this.#cannotGrow && optional.length > extra);
    return [...needed, ...optional.slice(0, extra)];
  }

  /** A caller that published a call just before this store may have read the old value, and told nobody. */
  #setMayGrow(mayGrow: boolean): void {
    const pool = this.#pool;
    if (load(pool.words, PoolWord.MAY_GROW) === Number(mayGrow)) return;
    store(pool.words, PoolWord.MAY_GROW, Number(mayGrow));
    if (mayGrow) pool.notifyManagerAfter();
  }

  /** JOIN-3 */
  #sparesToStart(nowMs: number): number[] {
    const pool = this.#pool;
    const { words, settings } = pool;
    const awaitedBy = (number: number): number => words[pool.workerAt(number) + WorkerWord.AWAITS];
    const vacant = Array.from({ length: Limit.SPARE_WORKERS }, (_, i) => settings.workers + i).filter(
      (number) => this.#stateOf(number) === WorkerState.VACANT,
    );
    const spares = vacant.filter((number) => this.#ownCallsOf(number) > 0);
    for (let number = 0; number < settings.workers; number++) {
      if (awaitedBy(number) === 0 && !(this.#cannotGrow && this.#stateOf(number) === WorkerState.VACANT))
        return spares;
    }
    for (const call of new Set([...this.#threads.keys()].map(awaitedBy))) {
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

  /** A broadcast that is in the worker's queue takes the place of an earlier one of the same task. */
  #broadcastsFor(number: number): Broadcast[] {
    const { words } = this.#pool;
    const calls = callsIn(this.#pool, this.#pool.workerAt(number) + WorkerWord.QUEUE);
    const broadcasts = calls.filter((call) => words[call + CallWord.LEVEL] === Level.BROADCAST);
    const queued = new Set(broadcasts.map((call) => words[call + CallWord.TASK]));
    return this.router.latestBroadcasts().filter(({ task }) => !queued.has(task));
  }

  #start(number: number, broadcasts: readonly Broadcast[]): void {
    const onExit = (failure: WorkerExit['failure'], wasTerminated: boolean): void => {
      this.#exits.push({ number, failure, wasTerminated });
      this.#pool.notifyManager();
    };
    try {
      const thread = this.#startWorker(number, broadcasts);
      this.#threads.set(number, thread);
      void waitFor({ ...thread.endWait(), blocker: undefined }, undefined, 'Watching a worker').then(() => {
        // Reading the outcome takes over the duty to report it. During a shutdown the supervisor may exit first, so it keeps that.
        if (thread.get(ThreadRecordWord.SHUT_DOWN)) onExit({ error: undefined }, true);
        else
          onExit(
            thread.outcome.hasFailed() ? { error: thread.outcome.read() } : null,
            thread.get(ThreadRecordWord.STOP),
          );
      });
    } catch (error) {
      onExit({ error }, false);
    }
  }

  #removeWorker({ number, failure, wasTerminated }: WorkerExit, nowMs: number): void {
    const pool = this.#pool;
    const { words } = pool;
    const worker = pool.workerAt(number);
    const state = this.#stateOf(number);
    const hasWorked = words[worker + WorkerWord.HAS_WORKED] === 1;
    this.#threads.delete(number);
    // @fault death-clear-bits
    removeFromBitmaps(pool, number);
    words[worker + WorkerWord.STATE] = WorkerState.VACANT;
    words[worker + WorkerWord.CURRENT] =
      words[worker + WorkerWord.AWAITS] =
      words[worker + WorkerWord.HAS_WORKED] =
        0;
    if (state !== WorkerState.STARTING) [this.#startDeaths, this.#cannotGrow] = [0, false];
    this.#keepsMinimum = hasWorked || wasTerminated || failure === null;
    const isReplaced = words[worker + WorkerWord.IS_REPLACED] === 1;
    words[worker + WorkerWord.IS_REPLACED] = words[worker + WorkerWord.IS_WORN] = 0;
    if (isReplaced || (state === WorkerState.READY && failure !== null)) pool.addFloat(PoolWord.REPLACED, 1);
    pool.commit();
    if (failure === null) return;

    const error = encodeError(deathOf(pool, failure.error));
    const hadCalls = words[worker + WorkerWord.EXECUTIONS] > 0;
    let isReported = wasTerminated;
    for (const execution of executionsOf(pool, worker)) {
      if (abandon(pool, execution, error, nowMs)) isReported = true;
      pool.commit();
    }
    for (const call of callsIn(pool, worker + WorkerWord.QUEUE)) {
      if ((words[call + CallWord.FLAGS] & CallFlag.DIRECT) === 0) continue;
      isReported = cancel(pool, call, nowMs, Outcome.ERROR, error);
      pool.commit();
    }
    if (
      wasTerminated &&
      state === WorkerState.ENDING &&
      !isReplaced &&
      pool.words[PoolWord.CANCEL_ALL] === Outcome.CLOSE_TIMED_OUT &&
      !hadCalls
    )
      this.#closeErrors.push(
        new ThreadDiedError(`${pool.title}: a worker was terminated before it had finished its clean-ups.`),
      );
    if (isReported) return;
    if (state === WorkerState.STARTING) this.#onStartFailure(number, failure.error, nowMs);
    else if (pool.state() === PoolState.CLOSING) this.#closeErrors.push(failure.error);
    else void this.#print(`a worker failed between calls:\n${inspect(failure.error)}`);
  }

  /** Fails the calls that no other worker can take. */
  #onStartFailure(number: number, cause: unknown, nowMs: number): void {
    const pool = this.#pool;
    if (cause instanceof ThreadDiedError && ++this.#startDeaths < MAX_START_DEATHS) return;
    const error = encodeError(
      new ThreadDiedError(`${pool.title} could not start a worker: ${messageOf(cause)}`, { cause }),
    );
    const isLast = ![...this.#threads.keys()].some((other) => other < pool.settings.workers);
    let failed = 0;
    for (const queue of [pool.workerAt(number) + WorkerWord.QUEUE, ...(isLast ? [PoolWord.QUEUE] : [])]) {
      for (let call; (call = firstOf(pool, queue)) !== 0; pool.commit(), failed++)
        cancel(pool, call, nowMs, Outcome.ERROR, error);
    }
    this.#cannotGrow = true;
    // A worker that is still starting will either take the waiting calls, or fail them with the same reason.
    const isAnyStarting = [...this.#threads.keys()].some(
      (other) => this.#stateOf(other) === WorkerState.STARTING,
    );
    if (failed === 0 && !isAnyStarting) void this.#print(`a worker could not start:\n${inspect(cause)}`);
  }

  /** For a failure that no call and no `close()` will report. */
  #print(text: string): Promise<void> {
    return writeLocked(2, Buffer.from(`${this.#pool.title}: ${text}\n`)).catch(() => {});
  }

  /** Asks the workers to end, and closes the pool when they have. After a shutdown, the supervisor's own end does that. */
  #endWorkers(): void {
    const pool = this.#pool;
    for (const number of this.#threads.keys()) {
      if (this.#stateOf(number) === WorkerState.ENDING) continue;
      pool.set(pool.workerAt(number) + WorkerWord.STATE, WorkerState.ENDING);
      pool.notifyWorkerAfter(pool.workerAt(number));
      pool.commit();
    }
    if (this.#threads.size > 0 || pool.state() !== PoolState.CLOSING) return;
    const errors = this.#closeErrors;
    if (errors.length > 0) {
      const error =
        errors.length === 1
          ? errors[0]
          : new AggregateError(errors, `${pool.title}: ${errors.length} workers failed as they ended.`);
      writePayload(pool, PoolWord.CLOSE_ERROR, encodeError(error), 0);
      pool.commit();
    }
    this.router.disconnect('all');
    this.beforeClosed?.();
    store(pool.words, PoolWord.STATE, PoolState.CLOSED);
    pool.wakeAfter(pool.stateWaiters);
  }
}

/** What the calls on a worker fail with when its thread has failed with `error`. */
function deathOf(pool: PoolMemory, error: unknown): ThreadDiedError {
  if (error instanceof ThreadDiedError) return error;
  return new ThreadDiedError(
    `${pool.title}: the call's worker crashed on an uncaught error: ${messageOf(error)}`,
    {
      cause: error,
    },
  );
}

function tooManySpares({ title }: PoolMemory): DeadlockError {
  return new DeadlockError(
    `${title}: every worker is blocked in get(), and so are ${Limit.SPARE_WORKERS} spare workers. Await getAsync() or run() instead.`,
  );
}
