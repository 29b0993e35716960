/** A call as its own thread knows it, from when it is made until it is settled there. */
import type { WaitSet } from '../memory/index.ts';
import { cancel, drainInbox } from './calls.ts';
import { allocateCell, retainCell } from './cell.ts';
import { sharedNowMs } from './clock.ts';
import type { Client } from './client.ts';
import type { Execution } from './execution.ts';
import { CallFlag, CallState, CallWord, CellWord, Outcome, PayloadFormat } from './layout.ts';
import type { ResultMessage } from './messages.ts';
import { markHandledIfCancelled, rejectedWithCallerStack } from './outcomes.ts';
import type { Payload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';
import type { FutureSource, Reject, Resolve } from './source.ts';

export abstract class PendingCall implements FutureSource {
  readonly resolve: Resolve;
  /** The address of its record; 0 before it is made, and once it is settled. */
  address = 0;
  serial = 0;
  /** Set if its arguments are in a parcel, which another thread keeps until a worker takes it or this is called. */
  dropArguments: (() => void) | null = null;
  /** A result's message and the settled record arrive in either order. Whichever is first is noted here. */
  resultMessage: ResultMessage | null = null;
  awaitsMessage = false;
  /** What it fails with in place of the usual error, if this thread has cancelled it. */
  cancellation: { readonly reason: unknown } | null = null;
  stopListening: (() => void) | null = null;
  /** The call of the same pool that awaits it. */
  parent: Execution | null = null;
  readonly #client: Client;

  constructor(client: Client, resolve: Resolve) {
    this.#client = client;
    this.resolve = resolve;
  }

  /** See `Reject`. */
  abstract reject(error: unknown, isFresh: boolean): void;

  get pool(): PoolMemory {
    return this.#client.pool;
  }

  get sets(): readonly WaitSet[] {
    return this.#client.sets;
  }

  callAddress(): number {
    return this.address;
  }

  poll(): void {
    this.#client.collect();
  }

  /** The client collects results for as long as it has calls. */
  watch(): void {}

  trySettle(outcome: Outcome, payload: Payload): boolean {
    const won = this.#cancel(outcome, payload);
    this.poll();
    return won;
  }

  /** Cancels it with `reason`, unless it has been settled. */
  abort(reason: unknown): void {
    if (this.#cancel(Outcome.CANCELLED, PayloadFormat.EMPTY)) this.cancellation = { reason };
    this.poll();
  }

  #cancel(outcome: Outcome, payload: Payload): boolean {
    const { pool, address } = this;
    if (address === 0 || pool.hasEnded()) return false;
    return pool.transact(() => {
      drainInbox(pool);
      return cancel(pool, address, sharedNowMs(), outcome, payload);
    });
  }

  share(): number {
    const { pool, address: call } = this;
    if (pool.hasEnded()) return 0;
    return pool.transact(() => {
      drainInbox(pool);
      const isSettled = pool.words[call + CallWord.STATE] === CallState.WITH_CLIENT;
      if (isSettled || (pool.words[call + CallWord.FLAGS] & CallFlag.SENDING) !== 0) return 0;
      if (pool.words[call + CallWord.CELL] === 0) {
        const cell = allocateCell(pool);
        pool.set(cell + CellWord.CALL, call);
        pool.set(call + CallWord.CELL, cell);
      }
      retainCell(pool, pool.words[call + CallWord.CELL]);
      return pool.words[call + CallWord.CELL];
    });
  }

  get arena(): PoolMemory {
    return this.pool;
  }
}

export class CallWithCallbacks extends PendingCall {
  readonly reject: Reject;

  constructor(client: Client, resolve: Resolve, reject: Reject) {
    super(client, resolve);
    this.reject = reject;
  }
}

let latestResolve: Resolve | null = null;

/** It keeps no closure and no `reject` function. With many calls waiting, copying what survives is most of the collector's work. */
export class CallWithPromise extends PendingCall {
  readonly promise: Promise<unknown>;
  #hasFailed = false;

  constructor(client: Client) {
    const promise = new Promise(keepResolve);
    super(client, latestResolve!);
    latestResolve = null;
    this.promise = promise;
  }

  reject(error: unknown, isFresh: boolean): void {
    markHandledIfCancelled(() => this.promise, error, this.parent);
    if (this.#hasFailed) return; // A call whose arguments cannot be posted is both cancelled and refused.
    this.#hasFailed = true;
    this.resolve(isFresh ? rejectedWithCallerStack(error) : Promise.reject(error));
  }
}

function keepResolve(resolve: Resolve): void {
  latestResolve = resolve;
}
