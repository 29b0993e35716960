/**
 * One thread's side of messages.ts, as a caller and, on a worker, as that worker.
 *
 * PARCEL-1  Arguments are posted after their call is published, so a call that is refused has moved nothing.
 * PARCEL-2  A result is posted before its call is settled, so the caller gets it even if the worker then dies.
 */
import type { BroadcastChannel, MessagePort } from 'node:worker_threads';
import { add, block, isAlive, load, PENDING, type Pending, selfId } from '../memory/index.ts';
import { ClientWord, QueueWord, WorkerState, WorkerWord } from './layout.ts';
import { Link } from './link.ts';
import {
  type CallId,
  callId,
  type Message,
  type PortMessage,
  type ResultMessage,
  threadOf,
} from './messages.ts';
import type { PoolMemory } from './pool-memory.ts';
import { discardParcel, notCarriable, type Parcel } from './values.ts';

const UNINTERRUPTIBLE = { interruptible: false };

export class Parcels {
  /** Called when a caller has sent arguments straight to this worker. The pool's worker sets it. */
  onDirectCall: (() => void) | null = null;
  readonly #pool: PoolMemory;
  readonly #client: number;
  readonly #thread = selfId();
  readonly #onResult: (message: ResultMessage) => void;
  readonly #toManager: Link;
  /** By the worker's number, and by the caller's thread id. */
  readonly #toWorkers = new Map<number, { readonly thread: number; readonly link: Link }>();
  readonly #toCallers = new Map<number, Link>();
  /** On a worker: the arguments that have arrived, and the call that it has asked the manager about. */
  readonly #arguments = new Map<CallId, Parcel>();
  #requested: CallId | null = null;
  #messagesSeen = 0;
  #isClosed = false;

  /** `client` is the address of this thread's record. */
  constructor(
    pool: PoolMemory,
    client: number,
    port: MessagePort | BroadcastChannel,
    onResult: (message: ResultMessage) => void,
  ) {
    this.#pool = pool;
    this.#client = client;
    this.#onResult = onResult;
    this.#toManager = new Link(port, (message) => {
      const isUnwanted = message.type === 'arguments' && message.id !== this.#requested;
      if (isUnwanted)
        discardParcel(message.parcel); // Its call was cancelled.
      else this.#receive(message);
    });
  }

  idOf(serial: number): CallId {
    return callId(this.#thread, serial);
  }

  /** Whether the manager has sent something that `readMessages` has not read. */
  hasMessages(): boolean {
    return load(this.#pool.words, this.#client + ClientWord.MESSAGES) !== this.#messagesSeen;
  }

  readMessages(): void {
    if (this.#isClosed || !this.hasMessages()) return;
    this.#messagesSeen = load(this.#pool.words, this.#client + ClientWord.MESSAGES);
    this.#toManager.poll();
  }

  readResultsFrom(worker: number): void {
    this.#toWorkers.get(worker)?.link.poll();
  }

  #receive(message: Message): void {
    if (message.type === 'result') this.#onResult(message);
    else if (message.type === 'arguments') this.#arguments.set(message.id, message.parcel);
    else if (message.type === 'port') this.#addLink(message);
    else this.#discardArguments(message.id);
  }

  #discardArguments(id: CallId): void {
    discardParcel(this.#arguments.get(id));
    this.#arguments.delete(id);
  }

  #addLink({ thread, worker, port }: PortMessage): void {
    const link = new Link(port, (message) => {
      this.#receive(message);
      if (message.type === 'arguments') this.onDirectCall?.();
    });
    if (worker === null) {
      this.#removeDeadCallers();
      this.#toCallers.set(thread, link);
    } else {
      const previous = this.#toWorkers.get(worker)?.link;
      this.#toWorkers.set(worker, { thread, link });
      previous?.poll(); // PARCEL-2
      previous?.close();
    }
    link.poll();
  }

  #removeDeadCallers(): void {
    for (const [thread, link] of this.#toCallers) {
      if (isAlive(thread)) continue;
      link.poll();
      link.close();
      this.#toCallers.delete(thread);
    }
    for (const id of this.#arguments.keys()) if (!isAlive(threadOf(id))) this.#discardArguments(id);
  }

  /** A foreign thread's BroadcastChannel would lose a message that is posted before the manager listens. */
  awaitConnection(): void {
    const pool = this.#pool;
    const attempt = (): true | Pending =>
      load(pool.words, this.#client + ClientWord.FOREIGN) !== 1 || pool.hasEnded() || PENDING;
    if (attempt() !== PENDING) return;
    block(
      { attempt, sets: [pool.clientWaiters(this.#client), pool.stateWaiters], exclusive: false },
      Infinity,
      UNINTERRUPTIBLE,
    );
  }

  hasWorkerLinks(): boolean {
    return this.#toWorkers.size > 0;
  }

  /** The number of a worker that has no call, and that this thread has a port to. The caller is in a transaction. */
  findFreeWorker(): number | undefined {
    const { words } = this.#pool;
    for (const [number, { thread }] of this.#toWorkers) {
      const worker = this.#pool.workerAt(number);
      const calls =
        words[worker + WorkerWord.EXECUTIONS] + words[worker + WorkerWord.QUEUE + QueueWord.COUNT];
      const isReady =
        words[worker + WorkerWord.STATE] === WorkerState.READY &&
        words[worker + WorkerWord.THREAD] === thread;
      if (calls === 0 && isReady && words[worker + WorkerWord.IS_WORN] === 0) return number;
    }
    return undefined;
  }

  /** Sends arguments to the worker that `findFreeWorker` gave, or else to the manager. Returns a function that drops them. */
  sendArguments(
    serial: number,
    parcel: Parcel,
    to: { worker?: number; broadcastOf?: number },
  ): (retract?: boolean) => void {
    const [pool, id] = [this.#pool, this.idOf(serial)];
    const { worker, broadcastOf } = to;
    const link = worker === undefined ? this.#toManager : this.#toWorkers.get(worker)!.link;
    try {
      link.post({ type: 'arguments', id, parcel, broadcastOf }); // PARCEL-1
    } catch (cause) {
      throw notCarriable("the call's arguments", cause);
    }
    if (worker !== undefined) {
      // The message wakes the worker's event loop. These reach it if it is spinning, or is blocked in `fetchArguments`.
      add(pool.words, pool.workerAt(worker) + WorkerWord.NOTICES, 1);
      pool.clientWaiters(pool.workerWord(worker, WorkerWord.CLIENT)).wakeAll();
    }
    return (retract) => void (this.#isClosed || link.post({ type: 'drop', id, retract }));
  }

  /** On a worker: blocks until a call's arguments have come. Returns undefined if `isCancelled` becomes true first. */
  fetchArguments(
    id: CallId,
    worker: number,
    isDirect: boolean,
    isCancelled: () => boolean,
  ): Parcel | undefined {
    const pool = this.#pool;
    const attempt = (): true | Pending => {
      this.readMessages();
      if (isDirect) this.#toCallers.get(threadOf(id))?.poll();
      return this.#arguments.has(id) || isCancelled() || PENDING;
    };
    if (!isDirect) this.#toManager.post({ type: 'request', id: (this.#requested = id), worker });
    const sets = [pool.clientWaiters(this.#client), pool.workerWaiters(pool.workerAt(worker))];
    if (attempt() === PENDING) block({ attempt, sets, exclusive: false }, Infinity, UNINTERRUPTIBLE);
    const parcel = this.#arguments.get(id);
    this.#arguments.delete(id);
    this.#requested = null;
    return parcel;
  }

  /** On a worker. */
  sendResult(message: ResultMessage): void {
    this.readMessages();
    try {
      (this.#toCallers.get(threadOf(message.id)) ?? this.#toManager).post(message); // PARCEL-2
    } catch (cause) {
      throw notCarriable("the call's result", cause);
    }
  }

  /** On a worker, before the call is settled: later workers may now run this broadcast too. */
  reportBroadcast(id: CallId): void {
    this.#toManager.post({ type: 'broadcast', id });
  }

  close(): void {
    this.#isClosed = true;
    this.#toManager.close();
    for (const { link } of this.#toWorkers.values()) link.close();
    this.#toWorkers.clear();
  }
}
