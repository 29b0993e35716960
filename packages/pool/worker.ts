/**
 * A worker's main loop: when it takes a call, which call, and when it ends. `#pump` runs calls for as long as there are calls and
 * room for them, and then returns to the event loop. A wake-up or the end of an async call starts it again.
 */
import { performance } from 'node:perf_hooks';
import { after, loadingContext, overdueTurn } from '../base/index.ts';
import { EndBackoff } from '../buffer/index.ts';
import {
  load,
  PENDING,
  type Await,
  beginAwait,
  endAwait,
  spinner,
  type Wait,
  waitFor,
  WORK_BLOCKER,
} from '../memory/index.ts';
import { isEnding } from '../threads/index.ts';
import { drainInbox, drainUrgent } from './calls.ts';
import type { Client } from './client.ts';
import type { Execution } from './execution.ts';
import { Executor, type ExecutorListener } from './executor.ts';
import { hasSharedCalls } from './idle-workers.ts';
import { CallFlag, CallState, CallWord, Level, Limit, PoolWord, WorkerState, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { callsIn, earlierOf, firstOf } from './queue.ts';
import { WorkerBackoff } from './worker-backoff.ts';

export class PoolWorker implements ExecutorListener {
  readonly executor: Executor;
  readonly #pool: PoolMemory;
  readonly #worker: number;
  readonly #isSpare: boolean;
  readonly #backoff: WorkerBackoff;
  readonly #inboxBackoff = new EndBackoff(Limit.INBOX_CALLS);
  readonly #search: Wait<true>;
  /** Calls that await calls of this pool, newest last. They take up none of the worker's concurrency. */
  readonly #parents: Execution[] = [];
  #awaitingCount = 0;
  #broadcast: Execution | null = null;
  #finishedCount = 0;
  /** The same without broadcasts, for `recycleAfter`. */
  #callsRun = 0;
  #isWorn = false;
  #isPumping = false;
  #isPumpDue = false;
  #noticesSeen = 0;
  #idleSinceMs = 0;
  #cancelIdleTimer: (() => void) | null = null;
  /** What dumps and traces show as idle. The wait for a wake-up cannot serve, since it also goes on during calls. */
  #idleWait: Await | null = null;
  #hasEnded = false;

  constructor(client: Client, number: number) {
    const { pool } = client;
    this.executor = new Executor(client, number, this);
    this.#pool = pool;
    this.#worker = pool.workerAt(number);
    this.#isSpare = number >= pool.settings.workers;
    this.#backoff = new WorkerBackoff(pool);
    this.#search = {
      attempt: () => hasSharedCalls(pool) || this.#hasNotices() || PENDING,
      sets: [],
      exclusive: false,
      likelyShort: true,
    };
    client.parcels.onDirectCall = () => this.onChange();
    client.onIdle = () => {
      this.#idleSinceMs = NaN;
      this.onChange();
    };
  }

  /** Resolves when the worker is to end. It then has no call. */
  async run(): Promise<void> {
    const pool = this.#pool;
    const state = this.#worker + WorkerWord.STATE;
    pool.transact(() => {
      if (pool.words[state] === WorkerState.STARTING) pool.set(state, WorkerState.READY);
      pool.set(this.#worker + WorkerWord.CLIENT, this.executor.client.record);
    });
    const wakeUp: Wait<true> = {
      attempt: () => this.#hasEnded || this.#hasNotices() || this.executor.idleBit.wasWoken() || PENDING,
      sets: [pool.workerWaiters(this.#worker)],
      exclusive: false,
    };
    this.#idleSinceMs = performance.now();
    while (!this.#hasEnded) {
      this.#pump();
      const sinceMs = performance.now();
      await waitFor(wakeUp, undefined, 'Waiting for a call');
      spinner.slept(performance.now() - sinceMs);
    }
    this.#endIdleWait();
  }

  #endIdleWait(): void {
    if (this.#idleWait === null) return;
    endAwait(this.#idleWait);
    this.#idleWait = null;
  }

  #hasNotices(): boolean {
    return load(this.#pool.words, this.#worker + WorkerWord.NOTICES) !== this.#noticesSeen;
  }

  #hasRoom(): boolean {
    if (this.#broadcast !== null && !this.#broadcast.isAwaiting()) return false; // Later calls must see its effects.
    return this.executor.executions.length - this.#awaitingCount < this.#pool.settings.concurrency;
  }

  #pump(): void {
    if (this.#isPumping || this.#hasEnded) return;
    this.#isPumping = true;
    this.executor.readingMs = performance.now();
    try {
      while (this.#step());
    } finally {
      this.#isPumping = false;
    }
  }

  /** Returns false when there is nothing more to do before the next event. */
  #step(): boolean {
    const { executor } = this;
    const { idleBit } = executor;
    this.#noticesSeen = load(this.#pool.words, this.#worker + WorkerWord.NOTICES);
    executor.noticeCancellations();
    if (this.#awaitingCount > 0) executor.client.collect(); // A call that can go on has its place back.
    const turn = overdueTurn(executor.readingMs);
    if (this.#backoff.isOn && this.#mayBackOff()) {
      idleBit.enter(PoolWord.BACKING_OFF);
      if (turn !== null) this.#pumpAfter(turn);
      else this.#backoff.sleep();
      executor.readingMs = performance.now();
      return turn === null;
    }
    if (turn !== null || isEnding || !this.#hasRoom() || (this.#isWorn && this.#tryRecycle())) {
      idleBit.leave();
      if (turn !== null) this.#pumpAfter(turn);
      return false;
    }
    const startMs = executor.readingMs;
    if (
      idleBit.bitmap !== PoolWord.SEARCHING ||
      hasSharedCalls(this.#pool) ||
      this.#pool.hasOwnCalls(this.executor.number)
    ) {
      if (executor.runNext(this.#choose)) {
        this.#backoff.afterCall(executor.readingMs - startMs, executor.followsLowerWorker);
        return true;
      }
    }
    return this.#waitForCall();
  }

  /** The most urgent call. Among equals, one that this worker's calls await goes first, so that recursion goes depth first. */
  readonly #choose = (): number => {
    const pool = this.#pool;
    const { words } = pool;
    if (words[this.#worker + WorkerWord.STATE] === WorkerState.ENDING) return 0;
    if (this.#parents.length > 0) drainInbox(pool);
    else drainUrgent(pool);
    const shared = this.#isSpare ? 0 : firstOf(pool, PoolWord.QUEUE);
    const own = firstOf(pool, this.#worker + WorkerWord.QUEUE);
    if (own !== 0 && (words[own + CallWord.FLAGS] & CallFlag.DIRECT) !== 0) return own; // It was given to a free worker.
    const first = earlierOf(pool, shared, own);
    const child = this.#parents.length === 0 ? 0 : this.#newestParentsChild();
    return child !== 0 && (first === 0 || words[child + CallWord.LEVEL] >= words[first + CallWord.LEVEL])
      ? child
      : first;
  };

  #newestParentsChild(): number {
    const { words } = this.#pool;
    const isQueued = (call: number): boolean =>
      words[call + CallWord.STATE] === CallState.QUEUED && words[call + CallWord.WORKER] === 0;
    for (let parent; (parent = this.#parents.at(-1)) !== undefined; this.#parents.pop()) {
      const child = parent.firstQueuedChild(isQueued);
      if (child !== 0) return child;
    }
    return 0;
  }

  /** Spins, and then enters a bitmap to be woken. Returns true if the worker should look at the queue again. */
  #waitForCall(): boolean {
    const { executor } = this;
    const { idleBit } = executor;
    const hasCalls = executor.executions.length > 0;
    const isAskedToEnd = this.#pool.words[this.#worker + WorkerWord.STATE] === WorkerState.ENDING;
    if (isAskedToEnd || this.#isSpare) {
      idleBit.leave();
      if (!hasCalls)
        this.#tryEnd(
          () =>
            isAskedToEnd ||
            (executor.client.pendingCount === 0 && !this.#pool.hasOwnCalls(this.executor.number)),
        );
      return false;
    }
    const asleep = hasCalls ? PoolWord.AVAILABLE : PoolWord.IDLE;
    if (idleBit.bitmap === asleep && !idleBit.wasWoken()) {
      if (!hasCalls) this.#idleWait ??= beginAwait(WORK_BLOCKER);
      if (!hasCalls) this.#armIdleTimer();
      return false;
    }
    idleBit.enter(PoolWord.SEARCHING);
    const { firstPauseMs = 0 } = this.#inboxBackoff.beforeWait(this.#finishedCount);
    if (spinner.spin(this.#search, executor.readingMs, Infinity, firstPauseMs) === PENDING)
      idleBit.enter(asleep); // IDLE-1
    executor.readingMs = performance.now();
    return /* @fault worker-look-again */ true;
  }

  #mayBackOff(): boolean {
    const { executions, number } = this.executor;
    const isReady =
      this.#pool.words[this.#worker + WorkerWord.STATE] === WorkerState.READY && !isEnding && !this.#isWorn;
    return isReady && executions.length === 0 && !this.#isSpare && !this.#pool.hasOwnCalls(number);
  }

  beforeFinish(execution: Execution): void {
    const { executor } = this;
    const { settings } = this.#pool;
    if (execution.isAwaiting()) this.#awaitingCount--;
    if (execution === this.#broadcast) this.#broadcast = null;
    this.#idleSinceMs = NaN;
    this.#finishedCount = (this.#finishedCount + 1) | 0;
    if (execution.level !== Level.BROADCAST) this.#callsRun++;
    this.#isWorn ||=
      this.#callsRun >= settings.recycleCalls ||
      (settings.recycleHeapBytes < Infinity &&
        this.#callsRun > 0 &&
        usedHeapBytes() > settings.recycleHeapBytes);
    if (this.#isWorn) this.#pool.words[this.#worker + WorkerWord.IS_WORN] = 1;
    // The caller may answer the result with a call at once. It should find this worker searching, and wake no other.
    if (executor.depth === 0 && executor.executions.length === 0 && !hasSharedCalls(this.#pool))
      executor.idleBit.enter(PoolWord.SEARCHING);
  }

  onStart(execution: Execution): void {
    this.#endIdleWait();
    if (execution.level === Level.BROADCAST) this.#broadcast = execution;
  }

  onAwait(execution: Execution, isFirst: boolean): void {
    if (isFirst) this.#awaitingCount++;
    if (this.#parents.at(-1) !== execution) this.#parents.push(execution);
    this.onChange();
  }

  onResume(execution: Execution): void {
    if (execution.position >= 0) this.#awaitingCount--;
    this.onChange();
  }

  /** The pump runs later, so that it is never inside a call's own code, nor in its async context. */
  onChange(): void {
    if (!this.#isPumping) this.#pumpAfter(SETTLED);
  }

  #pumpAfter(promise: Promise<void>): void {
    if (this.#isPumpDue) return;
    this.#isPumpDue = true;
    void loadingContext.run(() => promise.then(this.#pumpNow));
  }

  readonly #pumpNow = (): void => {
    this.#isPumpDue = false;
    this.#pump();
  };

  /** One timer serves many idle spells: when it fires early, it is set again. */
  #armIdleTimer(): void {
    const { idleTimeoutMs } = this.#pool.settings;
    if (Number.isNaN(this.#idleSinceMs)) this.#idleSinceMs = this.executor.readingMs;
    if (this.#cancelIdleTimer !== null || idleTimeoutMs === Infinity || this.#idleSinceMs === Infinity)
      return;
    this.#cancelIdleTimer = after(this.#idleSinceMs + idleTimeoutMs - performance.now(), () => {
      this.#cancelIdleTimer = null;
      if (performance.now() >= this.#idleSinceMs + idleTimeoutMs && this.executor.executions.length === 0) {
        this.#tryEnd(() => this.#isSurplus());
      }
      this.#pump();
    });
  }

  /** The caller is in a transaction. It also restarts the idle time, in case the worker stays. */
  #isSurplus(): boolean {
    const pool = this.#pool;
    const hasCallsInSight = hasSharedCalls(pool) || this.#pool.hasOwnCalls(this.executor.number);
    // Another worker may take those calls. Any other reason to stay lasts until this worker's next call or result.
    this.#idleSinceMs = hasCallsInSight ? NaN : Infinity;
    if (hasCallsInSight || this.executor.client.pendingCount > 0) return false;
    let staying = 0;
    for (let number = 0; number < pool.settings.workers; number++) {
      const state = pool.words[pool.workerAt(number) + WorkerWord.STATE];
      if (state === WorkerState.STARTING || state === WorkerState.READY) staying++;
    }
    return staying > pool.settings.minWorkers;
  }

  /** Returns true if a worn worker must take no more calls. It goes on while it has made calls that are pending, or has the arguments of a waiting call. */
  #tryRecycle(): boolean {
    const { executions, client } = this.executor;
    if (this.#awaitingCount > 0 || client.pendingCount > 0) return false;
    if (executions.length > 0) return true;
    const pool = this.#pool;
    const isDirect = (call: number): boolean => (pool.words[call + CallWord.FLAGS] & CallFlag.DIRECT) !== 0;
    if (pool.transact(() => callsIn(pool, this.#worker + WorkerWord.QUEUE).some(isDirect))) return false;
    this.#pool.words[this.#worker + WorkerWord.IS_REPLACED] = 1;
    this.#tryEnd(() => true);
    return true;
  }

  #tryEnd(mayEnd: () => boolean): boolean {
    const pool = this.#pool;
    this.#hasEnded = pool.transact(
      () => mayEnd() && (pool.set(this.#worker + WorkerWord.STATE, WorkerState.ENDING), true),
    );
    if (!this.#hasEnded) return false;
    this.#cancelIdleTimer?.();
    this.executor.idleBit.leave();
    pool.workerWaiters(this.#worker).wakeAll();
    return true;
  }
}

const SETTLED = Promise.resolve();

/** `node:v8` is slow to load, and few pools need it. */
function usedHeapBytes(): number {
  return process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size;
}
