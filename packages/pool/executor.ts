/**
 * Runs calls on a worker's thread. worker.ts and join.ts decide when, and which.
 *
 * EXEC-1  A thread has one interrupt flag, but may have several calls. So a call is interrupted only while it is CURRENT: it is
 *         running synchronously, or it is the worker's only call.
 * EXEC-2  The manager sets the flag, and the worker changes CURRENT and clears the flag, only under the lock. So an interrupt
 *         never reaches another call.
 * EXEC-3  At most one call at a time runs with no async context: the one that began when the worker had no other. Tracking
 *         contexts slows every promise on older Nodes, and most workers never need it.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { isThenable, onExplorerReset } from '../base/index.ts';
import { discard, encodeError, Frame, takeFrame } from '../codec/index.ts';
import { clearInterrupt, interrupt, load, self, takeInterrupt, tracing } from '../memory/index.ts';
import { claim, finish, start } from './calls.ts';
import type { Client } from './client.ts';
import { cancelChildren, idOf } from './client-records.ts';
import { sharedNowMs } from './clock.ts';
import { type AwaitListener, Execution } from './execution.ts';
import { IdleBit } from './idle-workers.ts';
import {
  CallFlag,
  CallWord,
  ExecutionWord,
  Level,
  Outcome,
  PayloadFormat,
  PoolWord,
  WorkerWord,
} from './layout.ts';
import { errorOf } from './outcomes.ts';
import type { Payload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';
import { type TaskFunction, TaskFunctions } from './tasks.ts';
import { traceCallEnd, traceCallStart } from './tracing.ts';
import { discardParcel, isParcel, openParcel, pack, packForCell, type Parcel, unpack } from './values.ts';

export interface ExecutorListener extends AwaitListener {
  onStart(execution: Execution): void;
  /** A call's result is about to be published. */
  beforeFinish(execution: Execution): void;
  /** A call has finished or changed outside `runNext`, so the worker may have room for another. */
  onChange(): void;
}

/** This thread's executor, if it is a pool's worker. */
export let ownExecutor: Executor | null = null;

export class Executor {
  readonly pool: PoolMemory;
  readonly client: Client;
  readonly number: number;
  /** The address of the worker's record. */
  readonly worker: number;
  readonly tasks: TaskFunctions;
  readonly idleBit: IdleBit;
  /** The calls that it has taken and not finished. */
  readonly executions: Execution[] = [];
  /** How many calls are on this thread's stack. */
  depth = 0;
  /** The latest reading of `performance.now()`. A call's end serves as the next call's start. */
  readingMs = 0;
  /** Whether a worker with a lower number took the call before this worker's latest. */
  followsLowerWorker = false;
  readonly #listener: ExecutorListener;
  readonly #freeRecords: number[] = [];
  readonly #context = new AsyncLocalStorage<Execution>();
  #usesContext = false;
  #withoutContext: Execution | null = null;
  /** The innermost call on this thread's stack. */
  #onStack: Execution | null = null;
  #current: Execution | null = null;
  #cancellationsSeen: number;
  /** The arguments of the call that `#take` or `#loadAndRun` has just started. */
  readonly #frame = new Frame();
  #arguments: Payload = PayloadFormat.EMPTY;

  constructor(client: Client, number: number, listener: ExecutorListener) {
    const { pool } = client;
    this.pool = pool;
    this.client = client;
    this.number = number;
    this.worker = pool.workerAt(number);
    this.tasks = new TaskFunctions(pool);
    this.idleBit = new IdleBit(pool, number);
    this.#listener = listener;
    this.#cancellationsSeen = load(pool.words, this.worker + WorkerWord.CANCELLATIONS);
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- A thread has at most one.
    ownExecutor = this;
  }

  static {
    onExplorerReset(() => {
      if (ownExecutor !== null) ownExecutor.#context.disable();
      ownExecutor = null;
    });
  }

  /** The unfinished call whose code is running. */
  runningCall(): Execution | null {
    const execution =
      this.#onStack ?? (this.#usesContext ? this.#context.getStore() : undefined) ?? this.#withoutContext;
    return execution !== null && execution.position >= 0 ? execution : null;
  }

  /** Takes the call that `choose` returns under the lock, and runs it until it returns or awaits. Returns false if that is 0. */
  runNext(choose: () => number): boolean {
    const execution = this.pool.transact(() => this.#take(choose()));
    if (execution === null) return false;
    this.idleBit.leave();
    this.#listener.onStart(execution);
    if (execution.isLoading) void this.#loadAndRun(execution);
    else this.#run(execution, this.tasks.get(execution.task)!);
    return true;
  }

  #take(call: number): Execution | null {
    if (call === 0) return null;
    const { pool } = this;
    const record = this.#freeRecords.pop() ?? this.#addRecord();
    const { words } = pool;
    const task = words[call + CallWord.TASK];
    const execution = new Execution(
      record,
      task,
      words[call + CallWord.FLAGS],
      words[call + CallWord.LEVEL],
      this.#listener,
    );
    const nowMs = sharedNowMs(this.readingMs);
    claim(pool, call, record, nowMs);
    this.followsLowerWorker = words[PoolWord.LAST_TAKER] < this.number;
    words[PoolWord.LAST_TAKER] = this.number;
    words[this.worker + WorkerWord.HAS_WORKED] = 1;
    if (this.executions.length === 0) clearInterrupt(); // An earlier call may have left one of its own.
    execution.position = this.executions.push(execution) - 1;
    execution.isLoading = this.tasks.get(task) === undefined;
    if (tracing && execution.isLoading) traceCallStart(pool, record, nowMs);
    if (execution.isLoading) this.#setCurrent(this.#onStack);
    else this.#start(execution, call, nowMs);
    return execution;
  }

  /** A dead worker's records stay in its list, and its replacement finds them there. */
  #addRecord(): number {
    const { pool, worker } = this;
    const used = new Set(this.executions.map(({ record }) => record));
    for (let record = pool.words[worker + WorkerWord.FIRST_EXECUTION]; record !== 0;) {
      if (!used.has(record)) this.#freeRecords.push(record);
      record = pool.words[record + ExecutionWord.NEXT];
    }
    for (let count = this.#freeRecords.length; count <= used.size; count++, pool.commit()) {
      const record = pool.allocateZeroed(ExecutionWord.SIZE);
      pool.set(record + ExecutionWord.WORKER, worker);
      pool.set(record + ExecutionWord.NEXT, pool.words[worker + WorkerWord.FIRST_EXECUTION]);
      pool.set(worker + WorkerWord.FIRST_EXECUTION, record);
      this.#freeRecords.push(record);
    }
    return this.#freeRecords.pop()!;
  }

  /** The caller is in a transaction. */
  #start(execution: Execution, call: number, nowMs: number): void {
    this.#arguments = start(this.pool, call, this.#frame, nowMs);
    if (this.#arguments === PayloadFormat.PARCEL) execution.id = idOf(this.pool, call);
    if (tracing) traceCallStart(this.pool, execution.record, nowMs);
    this.#setCurrent(execution);
  }

  /** EXEC-1, EXEC-2. An interrupt that a call has not taken yet is put off until that call is current again. */
  #setCurrent(next: Execution | null): void {
    const { words } = this.pool;
    const previous = this.#current;
    if (next === previous) return;
    // @fault executor-clear-interrupt
    if (previous !== null && words[previous.record + ExecutionWord.INTERRUPTED] === 1 && takeInterrupt())
      words[previous.record + ExecutionWord.INTERRUPTED] = 0;
    this.#current = next;
    words[this.worker + WorkerWord.CURRENT] = next === null ? 0 : next.record;
    if (next === null || words[next.record + ExecutionWord.CANCELLED] === 0) return;
    if (words[next.record + ExecutionWord.INTERRUPTED] === 0) interrupt(self.status);
    words[next.record + ExecutionWord.INTERRUPTED] = 1;
  }

  /** What is current when no call has just been started. */
  #restingCurrent(): Execution | null {
    const { executions } = this;
    return this.#onStack ?? (executions.length === 1 && !executions[0].isLoading ? executions[0] : null);
  }

  #restoreCurrent(): void {
    const next = this.#restingCurrent();
    if (next !== this.#current) this.pool.transact(() => this.#setCurrent(next));
  }

  /** Runs `action`, which blocks, as part of a call whose code may have been entered from the event loop. */
  blockAs<T>(execution: Execution | null, action: () => T): T {
    const outer = this.#onStack;
    this.#onStack = execution;
    try {
      this.#restoreCurrent();
      return action();
    } finally {
      this.#onStack = outer;
      this.#restoreCurrent();
      this.#listener.onChange();
    }
  }

  async #loadAndRun(execution: Execution): Promise<void> {
    let fn: TaskFunction;
    try {
      fn = await this.tasks.load(execution.task);
    } catch (error) {
      if (execution.position >= 0) this.#finishLater(execution, Outcome.ERROR, error);
      return;
    }
    if (execution.position < 0) return; // It was cancelled meanwhile.
    const { pool } = this;
    execution.isLoading = false;
    const hasStarted = pool.transact(() => {
      const call = pool.words[execution.record + ExecutionWord.CALL];
      if (call !== 0) this.#start(execution, call, sharedNowMs());
      return call !== 0;
    });
    if (hasStarted) this.#run(execution, fn);
    else this.#finish(execution, Outcome.VALUE, undefined);
    this.#listener.onChange();
  }

  #run(execution: Execution, fn: TaskFunction): void {
    const outer = this.#onStack;
    let outcome = Outcome.VALUE;
    let result: unknown;
    this.#onStack = execution;
    this.depth++;
    try {
      const value = execution.id === null ? unpack(this.#arguments) : this.#fetchArguments(execution);
      if (this.executions.length === 1) {
        this.#withoutContext = execution; // EXEC-3
        result = invoke(fn, execution.flags, value);
      } else {
        this.#usesContext = true;
        result = this.#context.run(execution, invoke, fn, execution.flags, value);
      }
      if (isThenable(result)) {
        outcome = Outcome.PENDING;
        this.#awaitResult(execution, result);
      }
    } catch (error) {
      outcome = Outcome.ERROR;
      result = error;
    }
    this.depth--;
    this.#onStack = outer;
    if (outcome !== Outcome.PENDING) return this.#finish(execution, outcome, result);
    this.readingMs = performance.now();
    this.#restoreCurrent();
  }

  #awaitResult(execution: Execution, result: PromiseLike<unknown>): void {
    if (this.depth > 1) this.tasks.markAsynchronous(execution.task);
    Promise.resolve(result).then(
      (value) => this.#finishLater(execution, Outcome.VALUE, value),
      (error) => this.#finishLater(execution, Outcome.ERROR, error),
    );
  }

  #fetchArguments({ id, record, flags }: Execution): unknown {
    const { pool } = this;
    const isCancelled = (): boolean =>
      load(pool.words, record + ExecutionWord.CALL) === 0 &&
      pool.transact(() => pool.words[record + ExecutionWord.CALL] === 0); // ARENA-3
    const parcel = this.client.parcels.fetchArguments(
      id!,
      this.number,
      (flags & CallFlag.DIRECT) !== 0,
      isCancelled,
    );
    if (parcel !== undefined && !isCancelled()) return openParcel(parcel);
    discardParcel(parcel);
    throw new Error('The call was cancelled before it began.'); // Nobody receives this.
  }

  #finishLater(execution: Execution, outcome: Outcome, result: unknown): void {
    this.#finish(execution, outcome, result);
    this.#listener.onChange();
  }

  #finish(execution: Execution, outcome: Outcome, result: unknown): void {
    const frame = takeFrame();
    let payload: Payload;
    try {
      payload = outcome === Outcome.VALUE ? this.#packResult(execution, result, frame) : encodeError(result);
    } catch (error) {
      [outcome, payload] = [Outcome.ERROR, encodeError(error)];
    }
    this.#remove(execution);
    this.#listener.beforeFinish(execution);
    if (execution.level === Level.BROADCAST && outcome === Outcome.VALUE)
      this.client.parcels.reportBroadcast(execution.id!);
    this.#publish(execution, outcome, payload);
    this.#freeRecords.push(execution.record);
    frame.release();
  }

  #publish(execution: Execution, outcome: Outcome, payload: Payload): void {
    const nowMs = sharedNowMs((this.readingMs = performance.now()));
    this.pool.transact(() => {
      if (execution.forkId !== 0) cancelChildren(this.pool, execution.record, nowMs);
      this.#setCurrent(this.#restingCurrent());
      finish(this.pool, execution.record, outcome, payload, nowMs);
      if (tracing) traceCallEnd(this.pool, execution.record, outcome, nowMs);
    });
  }

  #remove(execution: Execution): void {
    const { executions } = this;
    const last = executions.pop()!;
    if (last !== execution) executions[(last.position = execution.position)] = last;
    execution.position = -1;
    if (this.#withoutContext === execution) this.#withoutContext = null;
    if (executions.length > 0 || !this.#usesContext) return;
    this.#usesContext = false;
    this.#context.disable();
  }

  #packResult(execution: Execution, result: unknown, frame: Frame): Payload {
    const packed = pack(result, frame, "a call's result");
    return isParcel(packed) ? this.#sendResult(execution, result, packed) : packed;
  }

  #sendResult({ record }: Execution, result: unknown, parcel: Parcel): Payload {
    const { pool } = this;
    const recipient = pool.transact(() => {
      const call = pool.words[record + ExecutionWord.CALL];
      if (call === 0 || pool.words[call + CallWord.CELL] !== 0) return call === 0 ? 'nobody' : 'cell';
      pool.set(call + CallWord.FLAGS, pool.words[call + CallWord.FLAGS] | CallFlag.SENDING);
      pool.set(call + CallWord.WORKER, this.number + 1); // It tells the caller which port to read.
      return { id: idOf(this.pool, call), index: pool.words[call + CallWord.INDEX] };
    });
    if (typeof recipient === 'object') {
      this.client.parcels.sendResult({ type: 'result', ...recipient, worker: this.number, parcel });
      return PayloadFormat.PARCEL;
    }
    if ('token' in parcel) discard(parcel.token);
    return recipient === 'cell' ? packForCell(result) : PayloadFormat.EMPTY;
  }

  /** Aborts the signals of calls that have been cancelled. One whose module is still loading is given up at once. */
  noticeCancellations(): void {
    const { pool } = this;
    const count = load(pool.words, this.worker + WorkerWord.CANCELLATIONS);
    if (count === this.#cancellationsSeen) return;
    this.#cancellationsSeen = count;
    const cancelled = pool.transact(() =>
      this.executions
        .map((execution) => ({ execution, outcome: pool.words[execution.record + ExecutionWord.CANCELLED] }))
        .filter(({ execution, outcome }) => outcome !== Outcome.PENDING && execution.cancellation === null),
    );
    for (const { execution, outcome } of cancelled) {
      if (execution.cancellation !== null) continue; // An abort listener has come back here, and dealt with it.
      execution.cancel(errorOf(outcome, pool));
      if (execution.isLoading && execution.position >= 0)
        this.#finishLater(execution, Outcome.VALUE, undefined);
    }
  }
}

function invoke(fn: TaskFunction, flags: number, value: unknown): unknown {
  if ((flags & CallFlag.ONE_ARGUMENT) !== 0) return fn(value);
  return value === undefined ? fn() : fn(...(value as unknown[]));
}
