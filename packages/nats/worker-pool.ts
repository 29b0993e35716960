/**
 * Decides which of a server's calls runs on which worker, and when. A `Pool` starts, times out, cancels, replaces and ends
 * the workers. The server's main thread runs none of the module's code, so it is always free to answer the broker.
 *
 * WORKER-1  The pool has at most one command for each worker, and the other calls wait here. So the server knows which
 *           calls have not started, and can give those back.
 * WORKER-2  A paused call occupies no worker, but must resume on the thread that started it. If that thread is gone, the
 *           call starts again on another, and skips the results that it has already produced.
 * WORKER-3  An exclusive call, which must run alone, first becomes `reserved`, once no call is running. No other call
 *           starts until `endExclusive`.
 * WORKER-4  A new thread loads the module only when a call is waiting, so a module that crashes by itself cannot keep the
 *           server busy restarting workers.
 */
import { IllegalStateError, messageOf, nowMs, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { RTEventBuffer } from '../buffer/index.ts';
import { waitFor } from '../memory/index.ts';
import { addressOf, type Task } from '../modules/index.ts';
import {
  loadServedModule,
  MAX_BATCH_VALUES,
  Notify,
  packError,
  runServeCommand,
  type TaskRequest,
  type WorkerCommand,
  type WorkerReply,
} from '../pipeline/index.ts';
import { Pool, runWith } from '../pool/index.ts';
import { ThreadRecord, ThreadRecordWord } from '../threads/index.ts';

export type CallOutcome =
  /** `bytes` is the result of a map or a filter. */
  | { readonly type: 'done'; readonly bytes?: Uint8Array }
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

  addResults(results: readonly Uint8Array[]): void {
    this.results.push(...results);
    this.produced += results.length;
    this.changed.notify();
  }
}

/** A thread of the pool that has loaded the module. */
interface Worker {
  readonly number: number;
  readonly thread: ThreadRecord;
  readonly results: RTEventBuffer<Uint8Array>;
  /** Cancels the worker's command. A controller is slow to make, so it serves until it has been used. */
  controller: AbortController;
}

type CommandEnd = WorkerReply | CallOutcome | { readonly type: 'cancelled' };

export interface WorkerPoolListener {
  /** A worker has become free. */
  onWorkerFree(): void;
  /** A worker could not load the module, or has found that its tasks have changed. */
  onFailure(error: unknown): void;
}

/** A cancelled call gets this long to end by itself, so that its worker need not be terminated. */
const CANCEL_GRACE_MS = 250;
/** A paused generator gets this long for its `finally`, which may have to reach another machine. */
const GENERATOR_CLOSE_MS = 5000;
/** Twice the largest message that a broker allows. So a whole batch fits, even if nobody reads it. */
const BUFFER_OPTIONS = { name: 'results', topology: 'spsc', maxBytes: 2 ** 27 } as const;

export class WorkerPool {
  /** Resolves with each task's fingerprint, by export name, once every worker has loaded the module. */
  readonly tasks: Promise<Map<string, string>>;
  /** An estimate of how long a command takes, from recent commands. */
  typicalCommandMs = Infinity;
  readonly #url: string;
  readonly #listener: WorkerPoolListener;
  readonly #pool: Pool;
  /** By the workers' numbers in the pool. A worker is 'changing' while its thread loads the module or is being terminated. */
  readonly #workers: (Worker | 'unloaded' | 'changing')[];
  readonly #running = new Set<Call>();
  readonly #queue = new Set<Call>();
  readonly #commandEnded = new Notify();
  #exclusiveCall: Call | null = null;
  /** The tasks' names and fingerprints, as the first worker reported them. */
  #version: string | undefined;
  #isClosed = false;

  constructor(url: string, size: number, listener: WorkerPoolListener) {
    this.#url = url;
    this.#listener = listener;
    this.#pool = new Pool({ name: 'serving', workers: size, idleTimeout: Infinity, grace: CANCEL_GRACE_MS });
    this.#workers = Array.from({ length: size }, () => 'unloaded');
    this.tasks = Promise.all(this.#workers.map((_, number) => this.#load(number))).then(([tasks]) => tasks);
  }

  /** The number of calls that are running or queued. An exclusive call counts once for each worker. */
  get load(): number {
    return (this.#exclusiveCall === null ? this.#running.size : this.#workers.length) + this.#queue.size;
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
    if (call.state === 'running') {
      const { controller } = call.worker!;
      call.worker!.controller = new AbortController();
      controller.abort();
    } else if (call.state !== 'ended') this.submit(call); // A paused generator must still run its `finally`.
  }

  /** WORKER-3 */
  endExclusive(call: Call): void {
    call.isExclusive = false;
    if (this.#exclusiveCall === call) this.#exclusiveCall = null;
    this.#dispatch();
    this.#listener.onWorkerFree();
  }

  /** Lets cancelled generators run their `finally`, and then ends the workers. Rejects with the errors of their clean-ups. */
  async close(): Promise<void> {
    if (this.#exclusiveCall !== null) this.endExclusive(this.#exclusiveCall);
    while (this.#running.size > 0) await this.#commandEnded.wait();
    this.#isClosed = true;
    await this.#pool.close();
  }

  /** Cancels every command, and does not wait for the workers to end. */
  stop(): void {
    this.#isClosed = true;
    this.#pool.close({ timeout: 0 }).catch(() => {}); // The clean-ups are expected to be cut short.
  }

  #runOn<Args extends unknown[], Result>(
    worker: number,
    task: Task<Args, Promise<Result>>,
    args: Args,
    timeoutMs = Infinity,
    signal?: AbortSignal,
  ): Promise<Result> {
    const settings = { worker, timeoutMs, signal, priority: undefined, key: undefined };
    return runWith(this.#pool, addressOf(task, 'A server'), args, settings) as Promise<Result>;
  }

  async #load(number: number): Promise<Map<string, string>> {
    this.#workers[number] = 'changing';
    const results = new RTEventBuffer<Uint8Array>(MAX_BATCH_VALUES, BUFFER_OPTIONS);
    const { thread, tasks } = await this.#runOn(number, loadServedModule, [this.#url, results]);
    if ((this.#version ??= JSON.stringify(tasks)) !== JSON.stringify(tasks))
      throw new IllegalStateError(
        `The tasks of ${this.#url} have changed since this server started. Restart it.`,
      );
    this.#workers[number] = {
      number,
      thread: new ThreadRecord(thread),
      results,
      controller: new AbortController(),
    };
    this.#dispatch();
    return new Map(tasks);
  }

  #isCurrent(worker: Worker | null): worker is Worker {
    return worker !== null && this.#workers[worker.number] === worker;
  }

  #dispatch(): void {
    if (this.#isClosed) return;
    const { onFailure } = this.#listener;
    const idle = new Set(this.#workers.filter((worker) => typeof worker === 'object'));
    for (const { worker } of this.#running) idle.delete(worker!); // WORKER-1
    for (const call of this.#queue) {
      const pinned = this.#isCurrent(call.worker) ? call.worker : null;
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
      if (worker !== undefined && idle.delete(worker)) this.#run(worker, call).catch(onFailure);
    }
    if (this.#queue.size === 0) return; // WORKER-4
    this.#workers.forEach((worker, number) => worker === 'unloaded' && this.#load(number).catch(onFailure));
  }

  #reserve(call: Call): void {
    this.#queue.delete(call);
    this.#exclusiveCall = call;
    call.state = 'reserved';
    call.changed.notify();
  }

  /** Runs a call until it ends or pauses. */
  async #run(worker: Worker, call: Call): Promise<void> {
    const { id, request, produced: skip } = call;
    const isResuming = call.worker === worker; // WORKER-2
    if (!isResuming) call.runningMs = 0;
    this.#queue.delete(call);
    this.#running.add(call);
    Object.assign(call, { state: 'running', worker });
    const startMs = nowMs();
    const command: WorkerCommand = isResuming ? { type: 'resume', id } : { type: 'start', id, request, skip };
    let end: CommandEnd = { type: 'cancelled' };
    if (!call.isCancelled) end = await this.#send(worker, call, command, call.timeoutMs - call.runningMs);
    // The pool starts a 'drop' only when the cancelled command has returned or lost its thread. So the worker is free after it.
    if (call.isCancelled && (end.type === 'cancelled' || end.type === 'paused'))
      end = await this.#send(worker, call, { type: 'drop', id }, GENERATOR_CLOSE_MS);
    this.#running.delete(call);
    if (end.type === 'replaced') {
      this.#workers[worker.number] = 'unloaded';
      this.#queue.add(Object.assign(call, { state: 'queued', worker: null }));
    } else if (end.type !== 'cancelled') this.#record(call, end, nowMs() - startMs);
    this.#dispatch();
    this.#commandEnded.notify();
    this.#listener.onWorkerFree();
  }

  async #send(worker: Worker, call: Call, command: WorkerCommand, timeoutMs: number): Promise<CommandEnd> {
    const { number, thread, results, controller } = worker;
    try {
      const reply = this.#runOn(number, runServeCommand, [command], timeoutMs, controller.signal);
      if (call.request.kind === 'flatMap') await readResults(results, call, reply);
      return await reply;
    } catch (error) {
      if (this.#isClosed || error === controller.signal.reason) return { type: 'cancelled' };
      if (error instanceof TimeoutError) {
        this.#terminate(worker).catch(this.#listener.onFailure);
        return { type: 'timeout', detail: '' };
      }
      if (!thread.hasEnded()) throw error;
      this.#workers[number] = 'unloaded';
      const cause = thread.outcome.read();
      if (cause instanceof ThreadDiedError) return { type: 'death', detail: messageOf(cause) };
      return { type: 'failed', bytes: packError(cause, call.request.maxBytes) }; // An uncaught error fails the item.
    }
  }

  /** A stage's timeout has no grace. The next load waits for the thread's end, or that thread might be the one to run it. */
  async #terminate({ number, thread }: Worker): Promise<void> {
    this.#workers[number] = 'changing';
    thread.set(ThreadRecordWord.STOP, true);
    await waitFor(thread.endWait(), undefined, 'Terminating a worker');
    this.#workers[number] = 'unloaded';
    this.#dispatch();
  }

  #record(call: Call, end: CallOutcome | { type: 'paused' }, ms: number): void {
    if (end.type === 'done' && end.bytes !== undefined) call.addResults([end.bytes]);
    call.outcome = end.type === 'paused' ? null : end;
    call.state = end.type === 'paused' ? 'paused' : 'ended';
    call.runningMs += ms;
    // The estimate rises at once, but falls only halfway at a time, because prefetching too many long items costs more
    // than prefetching too few short items.
    this.typicalCommandMs =
      this.typicalCommandMs === Infinity ? ms : Math.max(ms, (this.typicalCommandMs + ms) / 2);
    call.changed.notify();
  }
}

/** Gives a flatMap's call each result as the worker posts it, until the command's `reply` has settled (SERVE-2). */
async function readResults(
  results: RTEventBuffer<Uint8Array>,
  call: Call,
  reply: Promise<unknown>,
): Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  const stop = (): void => controller.abort('settled');
  reply.then(stop, stop);
  try {
    for (;;) call.addResults(await results.fetchManyAsync(MAX_BATCH_VALUES, { signal }));
  } catch (error) {
    if (error !== signal.reason) throw error;
  }
  call.addResults(results.fetchAll());
}
