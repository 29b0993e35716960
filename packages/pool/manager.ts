/**
 * A pool's manager. It runs on the supervisor, so it works while every caller is blocked or busy. It is not on the path of an
 * ordinary call: it starts and replaces workers, enforces timeouts, cleans up after dead callers, and closes the pool.
 *
 * MANAGER-1  Other threads tell it only that something has changed. Each time, it works out what is needed from the shared state.
 */
import { after } from '../base/index.ts';
import { encodeError } from '../codec/index.ts';
import {
  control,
  ControlWord,
  load,
  PENDING,
  type Pending,
  selfId,
  store,
  waitFor,
} from '../memory/index.ts';
import { EXIT_TIMEOUT_MS, lifecycle, type ThreadRecord, ThreadRecordWord } from '../threads/index.ts';
import { drainInbox, waitingCount } from './calls.ts';
import { cancelCallsOf, clientsOf, deadClientsOf, idOf, removeClient } from './client-records.ts';
import { sharedNowMs } from './clock.ts';
import { breakCycles } from './cycles.ts';
import { Deadlines } from './deadlines.ts';
import { Demand } from './demand.ts';
import { hasSharedCalls, wakeWorker } from './idle-workers.ts';
import {
  CallWord,
  Level,
  Outcome,
  PayloadWord,
  PoolState,
  PoolWord,
  WorkerState,
  WorkerWord,
} from './layout.ts';
import { fillPayload, wordsFor } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';
import { callsIn } from './queue.ts';
import { type Broadcast, Router } from './router.ts';
import { type StartWorker, WorkerThreads } from './worker-threads.ts';
import { WorkerAnnouncer } from './worker-watch.ts';

/** What a transaction of the manager leaves to be done without the lock. */
interface Plan {
  readonly toStart: readonly { readonly number: number; readonly broadcasts: readonly Broadcast[] }[];
  readonly hasLostThreads: boolean;
}

export class Manager {
  readonly router: Router;
  /** Called just before any other thread can find the pool closed. */
  beforeClosed: (() => void) | null = null;
  readonly #pool: PoolMemory;
  readonly #workers: WorkerThreads;
  readonly #threads: ReadonlyMap<number, ThreadRecord>;
  readonly #demand: Demand;
  readonly #deadlines: Deadlines;
  #deathsSeen = NaN;
  #cancelAlarm: (() => void) | undefined;

  constructor(pool: PoolMemory, startWorker: StartWorker) {
    this.#pool = pool;
    this.#workers = new WorkerThreads(pool, startWorker);
    this.#threads = this.#workers.threads;
    this.router = new Router(pool);
    this.#demand = new Demand(pool, this.#workers);
    this.#deadlines = new Deadlines(pool, this.#threads);
  }

  /** Resolves when the pool has closed. */
  async run(): Promise<void> {
    const pool = this.#pool;
    const onShutdown = (): void => {
      store(pool.words, PoolWord.CANCEL_ALL, Outcome.SHUT_DOWN);
      pool.notifyManager();
    };
    const onExit = (waitUntil: (ended: Promise<void>) => void): void => waitUntil(this.#endIfIdle());
    store(pool.words, PoolWord.MANAGER, selfId());
    lifecycle.on('stoppingThreads', onShutdown).on('hostExiting', onExit);
    const announcer = new WorkerAnnouncer(pool, this.#threads);
    while (pool.state() !== PoolState.CLOSED) {
      const notices = load(pool.words, PoolWord.MANAGER_NOTICES);
      const { toStart, hasLostThreads } = await pool.transactAsync(() => this.#reconcile(sharedNowMs())); // MANAGER-1
      for (const { number, broadcasts } of toStart) this.#workers.start(number, broadcasts);
      announcer.announce(toStart.length > 0);
      // @fault death-pass-on
      if (hasLostThreads && hasSharedCalls(pool)) wakeWorker(pool); // IDLE-3
      const attempt = (): true | Pending =>
        load(pool.words, PoolWord.MANAGER_NOTICES) !== notices ||
        load(control, ControlWord.DEATHS) !== this.#deathsSeen ||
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
      this.#workers.print(
        `a worker's clean-ups and writes held up the exit for ${EXIT_TIMEOUT_MS / 1000} s, and were cut off. To give them longer, close() the pool.`,
      ),
    );
  }

  #reconcile(nowMs: number): Plan {
    const pool = this.#pool;
    const hasDeaths = this.#removeDeadClients(nowMs);
    this.router.connectForeignClients();
    const isCancellingAll = this.#cancelAllIfDue(nowMs);
    const hasLostThreads = this.#workers.removeEnded(nowMs) || hasDeaths;
    this.#setAlarm(this.#deadlines.enforce(nowMs), nowMs);
    const isClosing = isCancellingAll || pool.state() === PoolState.CLOSING;
    if (isCancellingAll || (isClosing && waitingCount(pool) + pool.words[PoolWord.EXECUTIONS] === 0)) {
      this.#endWorkers();
      return { toStart: [], hasLostThreads };
    }
    breakCycles(pool, this.#threads.keys());
    const toStart = this.#demand.workersToStart(isClosing, nowMs).map((number) => {
      pool.set(pool.workerAt(number) + WorkerWord.STATE, WorkerState.STARTING);
      pool.commit();
      return { number, broadcasts: this.#broadcastsFor(number) };
    });
    return { toStart, hasLostThreads };
  }

  /** It also drains the inbox. Returns whether any thread has died since the last time. */
  #removeDeadClients(nowMs: number): boolean {
    const pool = this.#pool;
    const deaths = load(control, ControlWord.DEATHS);
    const hasDeaths = deaths !== this.#deathsSeen;
    this.#deathsSeen = deaths;
    if (hasDeaths) this.router.disconnect('dead');
    const deadClients = deadClientsOf(pool);
    drainInbox(pool);
    // @fault remove-dead-clients
    for (const client of deadClients) removeClient(pool, client, nowMs);
    return hasDeaths;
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

  /** A broadcast that is in the worker's queue will run from there. */
  #broadcastsFor(number: number): Broadcast[] {
    const { words } = this.#pool;
    const queued = callsIn(this.#pool, this.#pool.workerAt(number) + WorkerWord.QUEUE)
      .filter((call) => words[call + CallWord.LEVEL] === Level.BROADCAST)
      .map((call) => idOf(this.#pool, call));
    return this.router.latestBroadcasts(queued);
  }

  /** Asks the workers to end, and closes the pool when they have. After a shutdown, the supervisor's own end does that. */
  #endWorkers(): void {
    const pool = this.#pool;
    for (const number of this.#threads.keys()) {
      if (pool.workerWord(number, WorkerWord.STATE) === WorkerState.ENDING) continue;
      pool.set(pool.workerAt(number) + WorkerWord.STATE, WorkerState.ENDING);
      pool.notifyWorkerAfter(pool.workerAt(number));
      pool.commit();
    }
    if (this.#threads.size > 0 || pool.state() !== PoolState.CLOSING) return;
    const errors = this.#workers.closeErrors;
    if (errors.length > 0) {
      const error =
        errors.length === 1
          ? errors[0]
          : new AggregateError(errors, `${pool.title}: ${errors.length} workers failed as they ended.`);
      const frame = encodeError(error);
      const block = (pool.words[PoolWord.CLOSE_ERROR + PayloadWord.BLOCK] = pool.allocate(
        wordsFor(frame.size),
      ));
      fillPayload(pool, PoolWord.CLOSE_ERROR, frame, block); // It may use the arena's reserve.
      pool.commit();
    }
    this.router.disconnect('all');
    this.beforeClosed?.();
    store(pool.words, PoolWord.STATE, PoolState.CLOSED);
    pool.wakeAfter(pool.stateWaiters);
  }
}
