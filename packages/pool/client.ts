/**
 * One thread's side of a pool: it makes calls, and collects those that have been settled.
 *
 * COLLECT-1  A worker may settle a call at any time, but its promise or Future is settled only here, on the caller's own thread.
 * COLLECT-2  While any call is pending, one async wait collects results and keeps the thread alive.
 * COLLECT-3  Decoding a result may load a module, and so may make calls or collect again. The state is whole before each decode.
 */
import { performance } from 'node:perf_hooks';
import type { MessagePort } from 'node:worker_threads';
import { loadingContext, onExplorerReset, overdueTurn, typeError, whenAborted } from '../base/index.ts';
import { discard, takeFrame } from '../codec/index.ts';
import {
  load,
  PENDING,
  selfId,
  Spinner,
  store,
  tryAgain,
  type Wait,
  waitFor,
  type WaitSet,
} from '../memory/index.ts';
import type { TaskAddress } from '../modules/index.ts';
import { Priority } from '../os/index.ts';
import { awaitBeforeNormalEnd } from '../threads/index.ts';
import { CallRecords } from './call-records.ts';
import { addClient } from './client-records.ts';
import type { Execution } from './execution.ts';
import { submit, submitKeyed, submitToFreeWorker, submitToWorkers } from './inbox.ts';
import { hashKey } from './keys.ts';
import {
  CallFlag,
  CallWord,
  ClientWord,
  ExecutionWord,
  Level,
  Outcome,
  PayloadFormat,
  PayloadWord,
  PoolWord,
} from './layout.ts';
import { Link } from './link.ts';
import type { ResultMessage } from './messages.ts';
import type { CallSettings } from './options.ts';
import { closedError, errorOf, outcomeOfEnd } from './outcomes.ts';
import { Parcels } from './parcels.ts';
import { type Payload, readPayload } from './payload.ts';
import type { PendingCall } from './pending-call.ts';
import type { PoolMemory } from './pool-memory.ts';
import { TaskEntries } from './tasks.ts';
import { discardParcel, hasFuture, isParcel, openParcel, pack, type Parcel, unpack } from './values.ts';

/** The clients that have pending calls. A thread whose task has returned waits for those, as a plain Worker would. */
const collectors = new Set<Promise<unknown>>();
onExplorerReset(() => collectors.clear());
awaitBeforeNormalEnd(() => (collectors.size === 0 ? undefined : Promise.all(collectors).then(() => {})));

/** It outlasts a worker's wake-up. Otherwise a caller and a worker that had both slept once would go on waking each other. */
const spinner = new Spinner(0.08);

export class Client {
  readonly pool: PoolMemory;
  /** The address of its record. */
  readonly record: number;
  readonly sets: readonly WaitSet[];
  readonly parcels: Parcels;
  /** How many of its calls it has not settled yet. */
  pendingCount = 0;
  /** Called whenever that count falls to 0. A worker of the pool sets it. */
  onIdle: (() => void) | null = null;
  readonly #taskEntries: TaskEntries;
  readonly #entryOfTask = new WeakMap<TaskAddress, number>();
  readonly #records: CallRecords;
  /** The indices of calls that have been taken off the shared list, oldest last. */
  readonly #settled: number[] = [];
  readonly #wait: Wait<true>;
  #serial = 0;
  #isCollecting = false;
  #hasEnded = false;

  /** `port` is null for a foreign thread. */
  constructor(pool: PoolMemory, port: MessagePort | null) {
    this.pool = pool;
    const toManager = port ?? Link.channelOf(pool.settings.key, selfId()); // It must listen before the manager knows of it.
    this.record = pool.transact(() => addClient(pool, port === null));
    this.parcels = new Parcels(pool, this.record, toManager, (message) => this.#receiveResult(message));
    this.sets = [pool.clientWaiters(this.record)];
    this.#records = new CallRecords(pool, this.record);
    this.#taskEntries = new TaskEntries(pool);
    this.#wait = {
      attempt: () => this.pendingCount === 0 || this.#hasNews() || pool.hasEnded() || PENDING,
      sets: this.sets,
      exclusive: false,
      blocker: pool.blocker,
    };
  }

  entryOf(task: TaskAddress): number {
    let entry = this.#entryOfTask.get(task);
    if (entry === undefined) this.#entryOfTask.set(task, (entry = this.#taskEntries.entryOf(task)));
    return entry;
  }

  /** Makes a call, or throws and has no effect. `parent` is the call of this pool that is making it, if there is one. */
  submit(
    call: PendingCall,
    task: TaskAddress,
    args: readonly unknown[],
    settings: CallSettings,
    parent: Execution | null,
  ): void {
    const { pool } = this;
    const { signal, key, worker } = settings;
    signal?.throwIfAborted();
    const frame = takeFrame();
    const packed = pack(args.length > 1 ? args : args[0], frame, "a call's arguments");
    const parcel = isParcel(packed) ? packed : null;
    let flags = (args.length === 1 ? CallFlag.ONE_ARGUMENT : 0) | ((parent?.flags ?? 0) & CallFlag.UNDER_KEY);
    if (key !== undefined) flags |= CallFlag.UNDER_KEY;
    if (parcel !== null && hasFuture(parcel)) flags |= CallFlag.HAS_FUTURE;
    let directTo: number | undefined;
    try {
      signal?.throwIfAborted(); // A getter in the arguments may have aborted it.
      if (parcel !== null) this.parcels.awaitConnection();
      const level = settings.priority ?? Math.min(parent?.level ?? Priority.NORM, Priority.MAX);
      const payload = parcel === null ? (packed as Payload) : PayloadFormat.PARCEL;
      this.#reserveRecords(1);
      call.serial = this.#nextSerial();
      const address = this.#records.fill(call, this.entryOf(task), payload, flags, level, settings, parent);
      if (key !== undefined) submitKeyed(pool, address, hashKey(key), parent !== null);
      else if (worker !== undefined) submitToWorkers(pool, [address], parent !== null);
      else if (parcel === null || parcel.moved.length === 0 || !this.parcels.hasWorkerLinks())
        submit(pool, address, parent !== null);
      else directTo = submitToFreeWorker(pool, address, () => this.parcels.findFreeWorker(), parent !== null);
    } catch (error) {
      this.#records.free(call);
      if (parcel !== null && 'token' in parcel) discard(parcel.token);
      throw error;
    }
    frame.release();
    this.#addPending(1);
    if (parcel !== null) call.dropArguments = this.#sendArguments([call], parcel, { worker: directTo });
    if (signal?.aborted)
      call.abort(signal.reason); // Collecting results above may have run user code.
    else if (signal !== undefined && call.address !== 0)
      call.stopListening = whenAborted(signal, () => call.abort(signal.reason));
    if (parent !== null) this.#tieToParent(call, parent);
  }

  /** The manager cancels a cancelled call's children once. So either it finds FORK_ID set, or this finds the parent cancelled. */
  #tieToParent(call: PendingCall, { record, forkId }: Execution): void {
    const { pool } = this;
    const isCancelled = (): boolean => load(pool.words, record + ExecutionWord.CANCELLED) !== Outcome.PENDING;
    store(pool.words, record + ExecutionWord.FORK_ID, forkId);
    if (isCancelled() && pool.transact(isCancelled))
      call.trySettle(Outcome.PARENT_CANCELLED, PayloadFormat.EMPTY);
  }

  /**
   * Makes one call for each worker, all with the same arguments. `isBroadcast` has later workers run it too.
   * Returns a function to call when all have been settled, with true if later workers must not run it after all.
   */
  submitToAll(
    calls: readonly PendingCall[],
    task: TaskAddress,
    parcel: Parcel,
    isBroadcast: boolean,
    parent: Execution | null,
  ): (retract: boolean) => void {
    const entry = this.entryOf(task);
    try {
      this.parcels.awaitConnection();
      this.#reserveRecords(calls.length);
      const serial = this.#nextSerial();
      const addresses = calls.map((call, worker) => {
        call.serial = serial; // They share one parcel, which this number names.
        return this.#records.fill(
          call,
          entry,
          PayloadFormat.PARCEL,
          0,
          Level.BROADCAST,
          { timeoutMs: Infinity, worker },
          parent,
        );
      });
      submitToWorkers(this.pool, addresses, parent !== null);
    } catch (error) {
      for (const call of calls) this.#records.free(call);
      throw error;
    }
    this.#addPending(calls.length);
    const drop = this.#sendArguments(calls, parcel, { broadcastOf: isBroadcast ? entry : 0 });
    if (parent !== null) for (const call of calls) this.#tieToParent(call, parent);
    return drop;
  }

  #sendArguments(
    calls: readonly PendingCall[],
    parcel: Parcel,
    to: { worker?: number; broadcastOf?: number },
  ): (retract?: boolean) => void {
    try {
      return this.parcels.sendArguments(calls[0].serial, parcel, to);
    } catch (error) {
      for (const call of calls) call.abort(error);
      throw error;
    }
  }

  /** It collects first, so that a thread which never turns its event loop reuses its records too. */
  #reserveRecords(count: number): void {
    if (this.#records.freeCount() < count) this.collect();
    if (this.#hasEnded) throw closedError(this.pool);
    while (this.#records.freeCount() < count) this.#records.addSlab();
  }

  #nextSerial(): number {
    return (this.#serial = (this.#serial % 0x3fffffff) + 1);
  }

  #addPending(count: number): void {
    this.pendingCount += count;
    if (this.pool.words[PoolWord.PUBLISHER_ASLEEP] !== 0) this.pool.notifyManager(); // PUBLISH-2
    if (this.#isCollecting) return;
    this.#isCollecting = true;
    const collector = loadingContext.run(() => this.#collectUntilIdle()); // Or it would keep the first caller's stores.
    collectors.add(collector);
    void collector.then(() => collectors.delete(collector));
  }

  /**
   * COLLECT-2. Each `await null` lets the callers make their next calls before this thread spins or sleeps. While results come
   * quickly, a short spin finds the next with less work than a wait takes to set up.
   */
  async #collectUntilIdle(): Promise<void> {
    for (await null; this.pendingCount > 0; await null) {
      const nowMs = performance.now();
      const turn = overdueTurn(nowMs);
      if (turn !== null) await turn;
      else if (!this.#hasNews() && spinner.spin(this.#wait, nowMs, Infinity, 0) === PENDING)
        await waitFor(this.#wait, undefined, 'Waiting for a call');
      this.collect();
    }
    this.#isCollecting = false;
  }

  #hasNews(): boolean {
    return load(this.pool.words, this.record + ClientWord.SETTLED) !== 0 || this.parcels.hasMessages();
  }

  /** Settles the promise or Future of every call that has been settled in shared memory (COLLECT-1). */
  collect(): void {
    const hasEnded = this.pool.hasEnded(); // Read first, so that all that came before the end is collected.
    this.parcels.readMessages();
    if (load(this.pool.words, this.record + ClientWord.SETTLED) !== 0) this.#takeSettled();
    for (let index; (index = this.#settled.pop()) !== undefined;) this.#settle(this.#records.callAt(index)!); // COLLECT-3
    if (hasEnded && !this.#hasEnded) this.#end();
  }

  #takeSettled(): void {
    const { pool } = this;
    const list = this.record + ClientWord.SETTLED;
    const newest = pool.transact(() => {
      const first = pool.words[list];
      pool.set(list, 0);
      return first;
    });
    const { words } = pool;
    for (let call = newest; call !== 0; call = words[call + CallWord.NEXT])
      this.#settled.push(words[call + CallWord.INDEX]);
  }

  #settle(call: PendingCall): void {
    const { pool } = this;
    const outcome: Outcome = pool.words[call.address + CallWord.OUTCOME];
    if (
      pool.words[call.address + CallWord.PAYLOAD + PayloadWord.FORMAT] === PayloadFormat.PARCEL &&
      call.resultMessage === null
    )
      this.parcels.readResultsFrom(pool.words[call.address + CallWord.WORKER] - 1);
    const frame = takeFrame();
    const payload = readPayload(pool, call.address + CallWord.PAYLOAD, frame);
    call.awaitsMessage = payload === PayloadFormat.PARCEL && call.resultMessage === null;
    if (call.awaitsMessage) return frame.release();
    const hasReturned =
      outcome === Outcome.VALUE && (pool.words[call.address + CallWord.FLAGS] & CallFlag.CUT_SHORT) === 0;
    const timeoutMs = pool.getFloat(call.address + CallWord.TIMEOUT_MS);
    this.#records.free(call);
    if (!hasReturned) call.dropArguments?.();
    if (payload !== PayloadFormat.PARCEL) discardParcel(call.resultMessage?.parcel);
    try {
      if (outcome > Outcome.ERROR) this.#fail(call, outcome, timeoutMs);
      else if (outcome === Outcome.ERROR) call.reject(unpack(payload, outcome), true);
      else call.resolve(payload === PayloadFormat.PARCEL ? this.#openResult(call) : unpack(payload));
    } catch (error) {
      call.reject(error, true);
    }
    frame.release();
    this.#removePending(call);
  }

  #openResult({ resultMessage }: PendingCall): unknown {
    if (resultMessage!.parcel !== undefined) return openParcel(resultMessage!.parcel);
    throw typeError(
      'The result holds a port, which cannot reach a worker that Escapement did not start unless that worker created the pool.',
      'ERR_NOT_CARRIABLE',
    );
  }

  #fail(call: PendingCall, outcome: Outcome, timeoutMs?: number): void {
    if (call.cancellation !== null) call.reject(call.cancellation.reason, false);
    else call.reject(errorOf(outcome, this.pool, timeoutMs), true);
  }

  #removePending(call: PendingCall): void {
    call.stopListening?.();
    call.parent?.stopAwaiting(call);
    call.resultMessage = null;
    if (--this.pendingCount > 0) return;
    tryAgain(this.#wait); // A blocking `get()` may have collected the last call.
    this.onIdle?.();
  }

  /** The pool has ended, so nothing else will settle these calls. */
  #end(): void {
    this.#hasEnded = true;
    this.parcels.close();
    for (const call of this.#records.takeAll()) {
      this.#fail(call, outcomeOfEnd(this.pool));
      this.#removePending(call);
    }
  }

  #receiveResult(message: ResultMessage): void {
    const call = this.#records.callAt(message.index);
    if (!call || this.parcels.idOf(call.serial) !== message.id) return discardParcel(message.parcel);
    call.resultMessage = message;
    if (call.awaitsMessage) this.#settle(call);
  }
}
