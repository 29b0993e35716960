/**
 * The owner's side of a pool that Escapement did not start.
 *
 * ADOPT-1  Each worker is adopted before it is given a task. Node announces a worker on the tick after its creation, and a pool
 *          gives a new worker nothing until it has heard from it, which takes a turn of the event loop.
 * ADOPT-2  A pool rejects an aborted task before its worker has exited. `run` waits for the burial, which needs this event
 *          loop: its caller may well go on to block for what the worker held.
 */
import { Worker } from 'node:worker_threads';
import { IllegalStateError, show, typeError } from '../base/index.ts';
import { attachAsync } from '../codec/index.ts';
import { reapOnExit } from '../threads/index.ts';
import { contentsOf } from './contents.ts';
import { cargoOf, errorIn, seal, tokenIn } from './envelope.ts';
import { unpackError } from './packed-error.ts';

/** What `adoptPool` needs of a pool. A `Piscina` has it. */
export interface WorkerPool {
  /** Its workers as they are now. */
  readonly threads: readonly unknown[];
  /** Runs a task on one of them. */
  run(task: never, options?: never): Promise<unknown>;
}

const WRAP_IT = "Wrap the function that the worker's file exports in poolTask(), from 'escapement/interop'.";

const keepers = new WeakMap<WorkerPool, Keeper>();
const living = new Set<WeakRef<Keeper>>();

/** A pool tells of a worker only once it is ready, if at all, and it may use a lock and die as it loads its module. */
function onWorker(): void {
  for (const ref of living) {
    const keeper = ref.deref();
    if (keeper === undefined) living.delete(ref);
    else keeper.adoptNew(); // ADOPT-1
  }
}

/** Tinypool wraps each of its workers. */
function workersOf(pool: WorkerPool): Worker[] {
  return pool.threads
    .map((thread) => (thread instanceof Worker ? thread : (thread as { thread?: unknown } | null)?.thread))
    .filter((worker) => worker instanceof Worker);
}

class Keeper {
  readonly #pool: WorkerPool;
  readonly #run: (task: unknown, options: unknown) => Promise<unknown>;
  /** The workers that have not exited. */
  readonly #exits = new Map<Worker, Promise<unknown>>();

  constructor(pool: WorkerPool) {
    this.#pool = pool;
    this.#run = pool.run.bind(pool) as (task: unknown, options: unknown) => Promise<unknown>;
  }

  adoptNew(): void {
    for (const worker of workersOf(this.#pool)) {
      if (this.#exits.has(worker) || worker.threadId < 0) continue;
      reapOnExit(worker);
      const exit = new Promise((resolve) => worker.once('exit', () => resolve(this.#exits.delete(worker))));
      this.#exits.set(worker, exit);
    }
  }

  async run(task: unknown, options?: { transferList?: unknown }): Promise<unknown> {
    const cargo = cargoOf(task);
    const sealed = contentsOf(cargo.value).special.length > 0;
    const moved = Array.isArray(options?.transferList) ? options.transferList : [];
    const message = sealed ? seal(cargo, moved) : task;
    let reply: unknown;
    try {
      reply = await this.#run(message, options);
    } catch (error) {
      const packed = errorIn(error);
      if (packed !== undefined) throw unpackError(packed);
      await this.#dismissedAreBuried(); // ADOPT-2
      if (!sealed || !(error instanceof TypeError)) throw error;
      const advice = `${error.message}\nA task that is not wrapped does not get its runtime objects. ${WRAP_IT}`;
      throw Object.assign(typeError(advice), { cause: error });
    }
    const token = tokenIn(reply);
    if (token !== undefined) return attachAsync(token);
    if (!sealed) return reply;
    const error = new IllegalStateError(
      `This task was given runtime objects, and ran without them. ${WRAP_IT}`,
    );
    throw Object.assign(error, { result: reply });
  }

  async #dismissedAreBuried(): Promise<void> {
    const staying = new Set(workersOf(this.#pool));
    await Promise.all([...this.#exits].map(([worker, exit]) => staying.has(worker) || exit));
  }
}

/**
 * Lets the `run` of your own piscina pool carry runtime objects to and from tasks wrapped in `poolTask`, and adopts each of
 * its workers, now and later. Returns the pool. A second call does nothing.
 *
 * However a worker ends, whatever it held is released. If that cuts a task short, `run` rejects once it has been.
 */
export function adoptPool<Pool extends WorkerPool>(pool: Pool): Pool {
  if (typeof pool?.run !== 'function' || !Array.isArray(pool.threads)) {
    throw typeError(`adoptPool() takes a piscina pool, not ${show(pool)}. For one Worker, use adopt().`);
  }
  if (workersOf(pool).length < pool.threads.length) {
    throw typeError(
      'adoptPool() takes a pool of worker threads. Other processes cannot share memory with this one.',
    );
  }
  if (keepers.has(pool)) return pool;
  const keeper = new Keeper(pool);
  Object.defineProperty(pool, 'run', { value: keeper.run.bind(keeper), writable: true, configurable: true });
  keepers.set(pool, keeper);
  living.add(new WeakRef(keeper));
  if (!process.listeners('worker').includes(onWorker)) process.on('worker', onWorker);
  keeper.adoptNew();
  return pool;
}
