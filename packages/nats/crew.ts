/**
 * A server's threads, and the calls that wait for them. This thread runs no code of the module's, so it is always free
 * to answer the broker, and to end a thread that has run out of time.
 *
 * WORKER-1  A thread has one order at a time. A paused call holds no thread, but must go on in the one that it started in.
 * WORKER-2  If that thread is gone, the call starts again elsewhere, and skips the results that it has produced.
 * WORKER-3  A call that must run alone is first `reserved`, when every thread is idle. No other starts before `vacate`.
 * WORKER-4  A thread is replaced only when a call needs it, so a module that crashes by itself cannot keep the server busy.
 */
import { after, IllegalStateError, messageOf, nowMs, ThreadDiedError } from '../base/index.ts';
import { RTEventBuffer } from '../buffer/index.ts';
import { Notify, type Order, packError, type Report, type Request, runServant } from '../pipeline/index.ts';
import { RealtimeThread } from '../scheduler/index.ts';

export type Ending =
  | { readonly is: 'done' }
  | { readonly is: 'failed'; readonly bytes: Uint8Array }
  | { readonly is: 'timeout' | 'death'; readonly detail: string };

/** One item's run. `changed` rings when `results`, `state` or `ending` has changed. */
export class Call {
  static #count = 0;
  readonly id = Call.#count++;
  readonly request: Request;
  readonly timeoutMs: number;
  readonly changed = new Notify();
  /** Those that its owner has not taken yet. */
  readonly results: Uint8Array[] = [];
  state: 'new' | 'queued' | 'reserved' | 'running' | 'paused' | 'ended' = 'new';
  ending: Ending | null = null;
  isAlone = false;
  isCancelled = false;
  produced = 0;
  /** Running time, on its present thread. */
  spentMs = 0;
  home: Worker | null = null;

  constructor(request: Request, timeoutMs: number) {
    this.request = request;
    this.timeoutMs = timeoutMs;
  }
}

interface Worker {
  readonly thread: RealtimeThread;
  readonly orders: RTEventBuffer<Order>;
  isReady: boolean;
  call: Call | null;
  sinceMs: number;
  cancelTimer: (() => void) | null;
}

export interface CrewListener {
  /** A thread has become free. */
  onRoom(): void;
  /** A thread has died between items. */
  onStrayDeath(error: unknown): void;
  /** A thread could not load the module. */
  onFailure(error: unknown): void;
}

/** A cancelled call gets this long to end by itself, which saves its thread. */
const GRACE_MS = 250;
/** A paused generator gets this long for its `finally`, which may have to reach another machine. */
const CLOSING_MS = 5000;
/** Twice the largest message that a broker allows. */
const BUFFER = { topology: 'spsc', maxBytes: 2 ** 27 } as const;
const REPORT_SLOTS = 512;

export class Crew {
  /** Each task's fingerprint, by its name, once every thread has loaded the module. */
  readonly tasks: Promise<Map<string, string>>;
  /** How long an order has taken lately. */
  typicalMs = Infinity;
  readonly #url: string;
  readonly #size: number;
  readonly #listener: CrewListener;
  readonly #workers = new Set<Worker>();
  readonly #running = new Set<Call>();
  readonly #queue = new Set<Call>();
  #sole: Call | null = null;
  /** The tasks as the first thread found them. */
  #version: string | undefined;
  #onLoaded!: (tasks: Map<string, string>) => void;

  constructor(url: string, size: number, listener: CrewListener) {
    this.tasks = new Promise((resolve) => (this.#onLoaded = resolve));
    this.#url = url;
    this.#size = size;
    this.#listener = listener;
    this.#hire();
  }

  /** The calls that have a thread or wait for one. */
  get load(): number {
    return (this.#sole === null ? this.#running.size : this.#size) + this.#queue.size;
  }

  /** Starts a call, or lets a reserved or paused one go on. */
  submit(call: Call): void {
    call.state = 'queued';
    this.#queue.add(call);
    this.#dispatch();
  }

  cancel(call: Call): void {
    if (call.isCancelled) return;
    call.isCancelled = true;
    if (call.state === 'running') this.#limit(call.home!, GRACE_MS);
    else if (call.state !== 'ended') this.submit(call); // A paused generator has its `finally` to run.
  }

  /** WORKER-3 */
  vacate(call: Call): void {
    call.isAlone = false;
    if (this.#sole === call) this.#sole = null;
    this.#dispatch();
    this.#listener.onRoom();
  }

  stop(): void {
    this.#queue.clear();
    for (const worker of this.#workers) this.#dismiss(worker);
  }

  #hire(): void {
    while (this.#workers.size < this.#size) {
      const orders = new RTEventBuffer<Order>(1, { ...BUFFER, name: 'orders' });
      const reports = new RTEventBuffer<Report>(REPORT_SLOTS, { ...BUFFER, name: 'reports' });
      const args: Parameters<typeof runServant> = [this.#url, orders, reports];
      const thread = new RealtimeThread(runServant, { args, closes: [reports], name: 'serving' }).start();
      const worker = { thread, orders, isReady: false, call: null, sinceMs: 0, cancelTimer: null };
      this.#workers.add(worker);
      this.#follow(worker, reports).catch((error) => this.#listener.onFailure(error));
    }
  }

  #dispatch(): void {
    const idle = new Set([...this.#workers].filter(({ isReady, call }) => isReady && call === null));
    for (const call of this.#queue) {
      const home = call.home !== null && this.#workers.has(call.home) ? call.home : null;
      if (call.isCancelled && home === null) {
        this.#queue.delete(call);
        continue;
      }
      if (this.#sole === null && call.isAlone) {
        if (this.#running.size === 0 && idle.size > 0) this.#reserve(call);
        break; // WORKER-3
      }
      if (this.#sole !== null && this.#sole !== call) continue;
      const worker = home ?? idle.values().next().value;
      if (worker !== undefined && idle.delete(worker)) this.#order(worker, call);
    }
    if (this.#queue.size > 0) this.#hire(); // WORKER-4
  }

  #reserve(call: Call): void {
    this.#queue.delete(call);
    this.#sole = call;
    call.state = 'reserved';
    call.changed.notify();
  }

  #order(worker: Worker, call: Call): void {
    const { id, request, produced: skip } = call;
    const goesOn = call.home === worker; // WORKER-1, WORKER-2
    if (!goesOn) call.spentMs = 0;
    this.#queue.delete(call);
    this.#running.add(call);
    Object.assign(call, { state: 'running', home: worker });
    Object.assign(worker, { call, sinceMs: nowMs() });
    worker.orders.post(
      goesOn ? { to: call.isCancelled ? 'drop' : 'resume', id } : { to: 'start', id, request, skip },
    );
    this.#limit(worker, call.isCancelled ? CLOSING_MS : call.timeoutMs - call.spentMs);
  }

  #limit(worker: Worker, ms: number): void {
    if (ms === Infinity) return;
    worker.cancelTimer?.();
    worker.cancelTimer = after(ms, () => {
      this.#dismiss(worker);
      this.#release(worker, { is: 'timeout', detail: '' });
    });
  }

  #dismiss(worker: Worker): void {
    this.#workers.delete(worker);
    worker.cancelTimer?.();
    void worker.thread.terminate();
  }

  async #follow(worker: Worker, reports: RTEventBuffer<Report>): Promise<void> {
    for (;;) {
      let batch: Report[];
      try {
        batch = await reports.fetchManyAsync(REPORT_SLOTS);
      } catch (closed) {
        return this.#mourn(worker, (closed as Error).cause);
      }
      for (const report of batch) if (this.#workers.has(worker)) this.#hear(worker, report);
    }
  }

  #hear(worker: Worker, report: Report): void {
    if (report.is === 'ready') {
      if ((this.#version ??= JSON.stringify(report.tasks)) !== JSON.stringify(report.tasks))
        throw new IllegalStateError(
          `The tasks of ${this.#url} have changed since this server started. Restart it.`,
        );
      worker.isReady = true;
      if ([...this.#workers].every(({ isReady }) => isReady)) this.#onLoaded(new Map(report.tasks));
      return this.#dispatch();
    }
    if (report.is === 'failed') return this.#release(worker, { is: 'failed', bytes: report.bytes });
    const call = worker.call!;
    if (report.bytes !== undefined) {
      call.results.push(report.bytes);
      call.produced++;
      call.changed.notify();
    }
    if (report.is !== 'value') this.#release(worker, report.is === 'done' ? { is: 'done' } : null);
  }

  #mourn(worker: Worker, error: unknown): void {
    if (!this.#workers.delete(worker)) return;
    if (!worker.isReady) throw error;
    if (worker.call === null) {
      this.#listener.onStrayDeath(error);
      this.#dispatch();
    } else if (error instanceof ThreadDiedError)
      this.#release(worker, { is: 'death', detail: messageOf(error) });
    else this.#release(worker, { is: 'failed', bytes: packError(error, worker.call.request.maxBytes) });
  }

  /** The worker's order is over. Without an ending, its call has paused. */
  #release(worker: Worker, ending: Ending | null): void {
    const call = worker.call!;
    const ms = nowMs() - worker.sinceMs;
    worker.cancelTimer?.();
    Object.assign(worker, { call: null, cancelTimer: null });
    Object.assign(call, { ending, state: ending === null ? 'paused' : 'ended', spentMs: call.spentMs + ms });
    // It rises at once and falls by halves, since holding too many long items costs more than too few short ones.
    this.typicalMs = this.typicalMs === Infinity ? ms : Math.max(ms, (this.typicalMs + ms) / 2);
    this.#running.delete(call);
    call.changed.notify();
    if (call.isCancelled && ending === null) this.#queue.add(call);
    this.#dispatch();
    this.#listener.onRoom();
  }
}
