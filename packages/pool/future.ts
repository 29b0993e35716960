import {
  after,
  type AsyncOptions,
  checkAsyncOptions,
  checkDuration,
  type Duration,
  typeError,
  whenAborted,
} from '../base/index.ts';
import { defineKind, encodeError } from '../codec/index.ts';
import { block, enterTimed, PENDING, timedOut, type Wait } from '../memory/index.ts';
import type { Awaited, Execution } from './execution.ts';
import { ownExecutor } from './executor.ts';
import { awaitInCall, join } from './join.ts';
import { Outcome, PayloadFormat } from './layout.ts';
import { addCallerStack, errorOf, markHandledIfCancelled, rejectedWithCallerStack } from './outcomes.ts';
import { type CellAddress, discardCell, FUTURE_BLOCKER, SharedFuture } from './shared-future.ts';
import type { FutureSource, Reject, Resolve } from './source.ts';
import { packForCell } from './values.ts';

interface Settlement {
  readonly failed: boolean;
  readonly value: unknown;
}

/** Makes a Future that `open` gives a source. */
export let futureFrom: <T>(open: (resolve: Resolve, reject: Reject) => FutureSource) => Future<T>;

/**
 * A result that one thread gives and another waits for. `pool.submit()` returns one, and any thread that is given a Future in its
 * arguments can settle it or wait for it. It is not a promise: await `getAsync()`.
 */
export class Future<T = unknown> {
  #settlement: Settlement | null = null;
  /** Null while only this thread can settle it, and once it is settled. Until then it uses no shared memory. */
  #source: FutureSource | null = null;
  /** The calls of `getAsync` that are waiting. */
  #listeners: Set<() => void> | null = null;
  /** Whether its error came from another thread, and has yet to get a caller's stack. */
  #isFresh = false;

  /** It starts pending. Unlike a promise, it takes no function: call `resolve` or `reject` on it. */
  constructor();
  constructor(executor?: unknown) {
    if (executor !== undefined)
      throw typeError('new Future() takes no argument. Call resolve() or reject() on it.');
  }

  /** Gives it a value, and returns false if it was settled already. A call's Future then cancels the call. */
  resolve(value: T): boolean {
    if (this.isDone()) return false;
    if (this.#source === null) return this.#settle(false, value, false);
    const payload = packForCell(value); // A getter in the value may have settled it.
    return this.#source?.trySettle(Outcome.VALUE, payload) ?? false;
  }

  /** Makes it fail with `error`, and returns false if it was settled already. A call's Future then cancels the call. */
  reject(error: unknown): boolean {
    if (this.isDone()) return false;
    if (this.#source === null) return this.#settle(true, error, false);
    const payload = encodeError(error);
    return this.#source?.trySettle(Outcome.ERROR, payload) ?? false;
  }

  /**
   * Makes it fail with an error named `AbortError`, and returns false if it was settled already. A call that has not started then
   * never runs, and one that is running is interrupted.
   */
  cancel(): boolean {
    if (this.isDone()) return false;
    if (this.#source === null) return this.#settle(true, errorOf(Outcome.CANCELLED, null), false);
    return this.#source.trySettle(Outcome.CANCELLED, PayloadFormat.EMPTY);
  }

  /** Whether it has a value, has failed or has been cancelled. `get()` then does not block. */
  isDone(): boolean {
    this.#source?.poll();
    return this.#settlement !== null;
  }

  /**
   * Blocks until it is settled, and returns its value or throws its error. It needs no event loop. Throws `TimeoutError` after
   * `timeout`, and `RTInterrupted` if the caller is interrupted; those end only the wait, and it can be called again.
   */
  get(timeout: Duration = Infinity): T {
    const timeoutMs = enterTimed(timeout);
    if (!this.isDone() && this.#block(timeoutMs) === PENDING)
      throw timedOut('get()', checkDuration(timeout, 'timeout'));
    const { failed, value } = this.#settlement!;
    if (!failed) return value as T;
    if (this.#takeFreshness()) addCallerStack(value, Future.prototype.get);
    throw value;
  }

  #wait(): Wait<true> {
    const pool = this.#source?.pool;
    return {
      attempt: () => this.isDone() || PENDING,
      sets: this.#source?.sets ?? [],
      exclusive: false,
      likelyShort: true,
      blocker: pool?.blocker ?? FUTURE_BLOCKER,
    };
  }

  #block(timeoutMs: number): true | typeof PENDING {
    const source = this.#source;
    const isOwnPool = source !== null && ownExecutor !== null && source.pool === ownExecutor.pool;
    return isOwnPool && timeoutMs > 0
      ? join(ownExecutor!, source, this.#wait(), timeoutMs)
      : block(this.#wait(), timeoutMs);
  }

  #takeFreshness(): boolean {
    const isFresh = this.#isFresh;
    this.#isFresh = false;
    return isFresh;
  }

  /** `get`, leaving the event loop free. A timeout or an abort ends only the wait: to stop a call, use `cancel()`. */
  getAsync(options?: AsyncOptions): Promise<T> {
    const parent =
      this.#source !== null && this.#source.pool === ownExecutor?.pool ? ownExecutor.runningCall() : null;
    const promise: Promise<T> = new Promise<T>((resolve, reject) => {
      const { timeoutMs, signal } = checkAsyncOptions(options, 'getAsync()');
      const fail = (error: unknown, isFresh = false): void => {
        markHandledIfCancelled(() => promise, error, parent);
        if (isFresh) resolve(rejectedWithCallerStack(error));
        else reject(error);
      };
      const deliver = (): void => {
        const { failed, value } = this.#settlement!;
        if (failed) fail(value, this.#takeFreshness());
        else resolve(value as T);
      };
      if (this.isDone()) return deliver();
      if (timeoutMs <= 0) throw timedOut('getAsync()', timeoutMs);
      this.#listen(deliver, fail, parent, timeoutMs, signal);
    });
    return promise;
  }

  /** Calls `deliver` when it is settled, or else `giveUp`. */
  #listen(
    deliver: () => void,
    giveUp: (reason: unknown) => void,
    parent: Execution | null,
    timeoutMs: number,
    signal?: AbortSignal,
  ): void {
    const source = this.#source;
    const stop = (): void => {
      this.#listeners!.delete(onSettled);
      cancelTimer?.();
      stopListening?.();
      parent?.stopAwaiting(awaited);
    };
    const onSettled = (): void => (stop(), deliver());
    const abort = (reason: unknown): void => {
      if (this.isDone()) return;
      stop();
      giveUp(reason);
      this.#watch();
    };
    const awaited: Awaited = { callAddress: () => source!.callAddress(), abort };
    const cancelTimer =
      timeoutMs < Infinity ? after(timeoutMs, () => abort(timedOut('getAsync()', timeoutMs))) : null;
    const stopListening = signal && whenAborted(signal, () => abort(signal.reason));
    (this.#listeners ??= new Set()).add(onSettled);
    if (parent !== null) awaitInCall(source!.pool!, parent, awaited);
    this.#watch();
  }

  #watch(): void {
    if (this.#listeners !== null) this.#source?.watch(() => this.#listeners!.size > 0);
  }

  #settle(failed: boolean, value: unknown, isFresh: boolean): true {
    const source = this.#source;
    this.#settlement = { failed, value };
    this.#isFresh = isFresh;
    this.#source = null;
    if (this.#listeners === null) return true;
    for (const listener of this.#listeners) listener();
    source?.watch(() => false);
    return true;
  }

  #open(open: (resolve: Resolve, reject: Reject) => FutureSource): void {
    const source = open(
      (value) => this.#settle(false, value, false),
      (error, isFresh) => this.#settle(true, error, isFresh),
    );
    if (this.#settlement === null) this.#source = source;
  }

  /** Returns null if it is settled. Its outcome then travels in the token. */
  #share(isSingleUse: boolean): CellAddress | null {
    if (this.isDone()) return null;
    if (this.#source === null) {
      this.#open(SharedFuture.create);
      this.#watch();
    }
    const source = this.#source;
    const cell = source?.share() ?? 0;
    if (cell !== 0)
      return { memory: source!.arena.memory, settings: source!.pool?.settings, cell, isSingleUse };
    if (!this.isDone()) block(this.#wait(), Infinity, { interruptible: false });
    return null;
  }

  static {
    futureFrom = (open) => {
      const future = new Future<never>();
      future.#open(open);
      return future;
    };
    defineKind<Future, CellAddress | null>({
      name: 'Future',
      base: Future,
      live: true,
      pack: (future, isSingleUse = false) => future.#share(isSingleUse),
      discard: (address) => address && discardCell(address),
      contents: (future) => future.#settlement,
      create(address, subclass) {
        const future: Future = Reflect.construct(Future, [], subclass ?? Future);
        if (address !== null) future.#open((resolve, reject) => SharedFuture.open(address, resolve, reject));
        return future;
      },
      fill(future, settlement) {
        if (future.#source === null) future.#settlement = settlement as Settlement;
      },
    });
  }
}
