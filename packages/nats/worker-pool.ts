/**
 * A server's workers, and the queue of calls that wait for them. The server's main thread runs none of the module's
 * code, so it is always free to answer the broker, and to terminate a worker that has run out of time.
 *
 * WORKER-1  A worker executes one command at a time. A paused call occupies no worker, but must resume on the worker
 *           that started it.
 * WORKER-2  If that worker is gone, the call starts again on another worker, and skips the results that it has already
 *           produced.
 * WORKER-3  An exclusive call, which must run alone, first becomes `reserved`, once no call is running. No other call
 *           starts until `endExclusive`.
 * WORKER-4  A worker is replaced only when a call is waiting, so a module that crashes by itself cannot keep the server
 *           busy restarting workers.
 */
import { after, IllegalStateError, messageOf, nowMs, ThreadDiedError } from '../base/index.ts';
import { RTEventBuffer } from '../buffer/index.ts';
import {
  Notify,
  packError,
  runServeWorker,
  type TaskRequest,
  type WorkerCommand,
  type WorkerReply,
} from '../pipeline/index.ts';
import { RealtimeThread } from '../scheduler/index.ts';

export type CallOutcome =
  | { readonly type: 'done' }
  | { readonly type: 'failed'; readonly bytes: Uint8Array }
  | { readonly type: 'timeout' | 'death'; readonly detail: string };

/** One call of a task on one item. `changed` is notified when `results`, `state` or `outcome` has changed. */
export class Call {
  static #nextId = 0;
  readonly id = Call.#nextId++;
  readonly request: TaskRequest;
  readonly timeoutMs: number;
  readonly changed = new Notify();
  /** The results that the call's `HeldItem` has not yet removed. */
  readonly results: Uint8Array[] = [];
  state: 'new' | 'queued' | 'reserved' | 'running' | 'paused' | 'ended' = 'new';
  outcome: CallOutcome | null = null;
  isExclusive = false;
  isCancelled = false;
  produced = 0;
  /** The time that the call has run on its current worker. */
  runningMs = 0;
  worker: Worker | null = null;

  constructor(request: TaskRequest, timeoutMs: number) {
    this.request = request;
    this.timeoutMs = timeoutMs;
  }
}

interface Worker {
  readonly thread: RealtimeThread;
  readonly commands: RTEventBuffer<WorkerCommand>;
  isReady: boolean;
  call: Call | null;
  commandStartMs: number;
  cancelTimer: (() => void) | null;
}

export interface WorkerPoolListener {
  /** A worker has become free. */
  onWorkerFree(): void;
  /** A worker has died between items. */
  onIdleWorkerDeath(error: unknown): void;
  /** A worker could not load the module, or has found that its tasks have changed. */
  onFailure(error: unknown): void;
}

/** A cancelled call gets this long to end by itself, so that its worker need not be terminated. */
const CANCEL_GRACE_MS = 250;
/** A paused generator gets this long for its `finally`, which may have to reach another machine. */
const GENERATOR_CLOSE_MS = 5000;
/** Twice the largest message that a broker allows. */
const BUFFER_OPTIONS = { topology: 'spsc', maxBytes: 2 ** 27 } as const;
const REPLY_CAPACITY = 512;

export class WorkerPool {
  /** Resolves with each task's fingerprint, by export name, once every worker has loaded the module. */
  readonly tasks: Promise<Map<string, string>>;
  /** An estimate of how long a command takes, from recent commands. */
  typicalCommandMs = Infinity;
  readonly #url: string;
  readonly #size: number;
  readonly #listener: WorkerPoolListener;
  readonly #workers = new Set<Worker>();
  readonly #running = new Set<Call>();
  readonly #queue = new Set<Call>();
  #exclusiveCall: Call | null = null;
  /** The tasks' names and fingerprints, as the first worker reported them. */
  #version: string | undefined;
  #onLoaded!: (tasks: Map<string, string>) => void;

  constructor(url: string, size: number, listener: WorkerPoolListener) {
    this.tasks = new Promise((resolve) => (this.#onLoaded = resolve));
    this.#url = url;
    this.#size = size;
    this.#listener = listener;
    this.#startWorkers();
  }

  /** The number of calls that are running or queued. An exclusive call counts once for each worker. */
  get load(): number {
    return (this.#exclusiveCall === null ? this.#running.size : this.#size) + this.#queue.size;
  }

  /** Queues a call to start, or to continue if it is reserved or paused. */
  submit(call: Call): void {
    call.state = 'queued';
    this.#queue.add(call);
    this.#dispatch();
  }

  cancel(call: Call): void {
    if (call.isCancelled) return;
    call.isCancelled = true;
    if (call.state === 'running') this.#setTimeLimit(call.worker!, CANCEL_GRACE_MS);
    else if (call.state !== 'ended') this.submit(call); // A paused generator must still run its `finally`.
  }

  /** WORKER-3 */
  endExclusive(call: Call): void {
    call.isExclusive = false;
    if (this.#exclusiveCall === call) this.#exclusiveCall = null;
    this.#dispatch();
    this.#listener.onWorkerFree();
  }

  stop(): void {
    this.#queue.clear();
    for (const worker of this.#workers) this.#terminate(worker);
  }

  #startWorkers(): void {
    while (this.#workers.size < this.#size) {
      const commands = new RTEventBuffer<WorkerCommand>(1, { ...BUFFER_OPTIONS, name: 'orders' });
      const replies = new RTEventBuffer<WorkerReply>(REPLY_CAPACITY, { ...BUFFER_OPTIONS, name: 'reports' });
      const args: Parameters<typeof runServeWorker> = [this.#url, commands, replies];
      const thread = new RealtimeThread(runServeWorker, { args, closes: [replies], name: 'serving' }).start();
      const worker = { thread, commands, isReady: false, call: null, commandStartMs: 0, cancelTimer: null };
      this.#workers.add(worker);
      this.#readReplies(worker, replies).catch((error) => this.#listener.onFailure(error));
    }
  }

  #dispatch(): void {
    const idle = new Set([...this.#workers].filter(({ isReady, call }) => isReady && call === null));
    for (const call of this.#queue) {
      const pinned = call.worker !== null && this.#workers.has(call.worker) ? call.worker : null;
      if (call.isCancelled && pinned === null) {
        this.#queue.delete(call);
        continue;
      }
      if (this.#exclusiveCall === null && call.isExclusive) {
        if (this.#running.size === 0 && idle.size > 0) this.#reserve(call);
        break; // WORKER-3
      }
      if (this.#exclusiveCall !== null && this.#exclusiveCall !== call) continue;
      const worker = pinned ?? idle.values().next().value;
      if (worker !== undefined && idle.delete(worker)) this.#sendCommand(worker, call);
    }
    if (this.#queue.size > 0) this.#startWorkers(); // WORKER-4
  }

  #reserve(call: Call): void {
    this.#queue.delete(call);
    this.#exclusiveCall = call;
    call.state = 'reserved';
    call.changed.notify();
  }

  #sendCommand(worker: Worker, call: Call): void {
    const { id, request, produced: skip } = call;
    const isResuming = call.worker === worker; // WORKER-1, WORKER-2
    if (!isResuming) call.runningMs = 0;
    this.#queue.delete(call);
    this.#running.add(call);
    Object.assign(call, { state: 'running', worker });
    Object.assign(worker, { call, commandStartMs: nowMs() });
    worker.commands.post(
      isResuming ? { type: call.isCancelled ? 'drop' : 'resume', id } : { type: 'start', id, request, skip },
    );
    this.#setTimeLimit(worker, call.isCancelled ? GENERATOR_CLOSE_MS : call.timeoutMs - call.runningMs);
  }

  #setTimeLimit(worker: Worker, ms: number): void {
    if (ms === Infinity) return;
    worker.cancelTimer?.();
    worker.cancelTimer = after(ms, () => {
      this.#terminate(worker);
      this.#finishCommand(worker, { type: 'timeout', detail: '' });
    });
  }

  #terminate(worker: Worker): void {
    this.#workers.delete(worker);
    worker.cancelTimer?.();
    void worker.thread.terminate();
  }

  async #readReplies(worker: Worker, replies: RTEventBuffer<WorkerReply>): Promise<void> {
    for (;;) {
      let batch: WorkerReply[];
      try {
        batch = await replies.fetchManyAsync(REPLY_CAPACITY);
      } catch (closed) {
        return this.#onWorkerExit(worker, (closed as Error).cause);
      }
      for (const reply of batch) if (this.#workers.has(worker)) this.#onReply(worker, reply);
    }
  }

  #onReply(worker: Worker, reply: WorkerReply): void {
    if (reply.type === 'ready') {
      if ((this.#version ??= JSON.stringify(reply.tasks)) !== JSON.stringify(reply.tasks))
        throw new IllegalStateError(
          `The tasks of ${this.#url} have changed since this server started. Restart it.`,
        );
      worker.isReady = true;
      if ([...this.#workers].every(({ isReady }) => isReady)) this.#onLoaded(new Map(reply.tasks));
      return this.#dispatch();
    }
    if (reply.type === 'failed') return this.#finishCommand(worker, { type: 'failed', bytes: reply.bytes });
    const call = worker.call!;
    if (reply.bytes !== undefined) {
      call.results.push(reply.bytes);
      call.produced++;
      call.changed.notify();
    }
    if (reply.type !== 'value') this.#finishCommand(worker, reply.type === 'done' ? { type: 'done' } : null);
  }

  #onWorkerExit(worker: Worker, error: unknown): void {
    if (!this.#workers.delete(worker)) return;
    if (!worker.isReady) throw error;
    if (worker.call === null) {
      this.#listener.onIdleWorkerDeath(error);
      this.#dispatch();
    } else if (error instanceof ThreadDiedError)
      this.#finishCommand(worker, { type: 'death', detail: messageOf(error) });
    else
      this.#finishCommand(worker, { type: 'failed', bytes: packError(error, worker.call.request.maxBytes) });
  }

  /** Called when the worker's command has finished. A null `outcome` means that the call has paused. */
  #finishCommand(worker: Worker, outcome: CallOutcome | null): void {
    const call = worker.call!;
    const ms = nowMs() - worker.commandStartMs;
    worker.cancelTimer?.();
    Object.assign(worker, { call: null, cancelTimer: null });
    Object.assign(call, {
      outcome,
      state: outcome === null ? 'paused' : 'ended',
      runningMs: call.runningMs + ms,
    });
    // The estimate rises at once, but falls only halfway at a time, because prefetching too many long items costs more
    // than prefetching too few short items.
    this.typicalCommandMs =
      this.typicalCommandMs === Infinity ? ms : Math.max(ms, (this.typicalCommandMs + ms) / 2);
    this.#running.delete(call);
    call.changed.notify();
    if (call.isCancelled && outcome === null) this.#queue.add(call);
    this.#dispatch();
    this.#listener.onWorkerFree();
  }
}
