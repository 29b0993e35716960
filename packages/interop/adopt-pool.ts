/**
 * The owner's side of a pool that Escapement did not start.
 *
 * ADOPT-1  Each worker is adopted before it is given a task. Node emits 'worker' on the tick after a worker's creation.
 *          A pool gives a new worker no task until the worker has sent it a message, which takes a turn of the event
 *          loop.
 * ADOPT-2  A pool rejects an aborted task before the task's worker has exited. `run` waits until that worker has been
 *          reaped, because reaping needs this event loop, and the caller may go on to block for something that the
 *          worker held.
 */
import { Worker } from 'node:worker_threads';
import { IllegalStateError, show, typeError } from '../base/index.ts';
import { attachAsync } from '../codec/index.ts';
import { reapOnExit } from '../threads/index.ts';
import { contentsOf } from './contents.ts';
import { payloadOf, errorIn, wrap, tokenIn } from './envelope.ts';
import { unpackError } from './packed-error.ts';

/** What `adoptPool` needs of a pool. A `Piscina` has it. */
export interface WorkerPool {
  /** The pool's current workers. */
  readonly threads: readonly unknown[];
  /** Runs a task on one of the workers. */
  run(task: never, options?: never): Promise<unknown>;
}

const WRAP_ADVICE =
  "Wrap the function that the worker's file exports in poolTask(), from 'escapement/interop'.";

const adoptedPools = new WeakMap<WorkerPool, AdoptedPool>();
const adoptedPoolRefs = new Set<WeakRef<AdoptedPool>>();

/**
 * Listens for the process's 'worker' event. A pool reports a worker only once the worker is ready, if at all, and a
 * worker may take a lock and die while it loads its module.
 */
function onWorker(): void {
  for (const ref of adoptedPoolRefs) {
    const adopted = ref.deref();
    if (adopted === undefined) adoptedPoolRefs.delete(ref);
    else adopted.adoptNew(); // ADOPT-1
  }
}

/** Tinypool wraps each of its workers. */
function workersOf(pool: WorkerPool): Worker[] {
  return pool.threads
    .map((thread) => (thread instanceof Worker ? thread : (thread as { thread?: unknown } | null)?.thread))
    .filter((worker) => worker instanceof Worker);
}

class AdoptedPool {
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
    const payload = payloadOf(task);
    const isWrapped = contentsOf(payload.value).runtimeObjects.length > 0;
    const moved = Array.isArray(options?.transferList) ? options.transferList : [];
    const message = isWrapped ? wrap(payload, moved) : task;
    let reply: unknown;
    try {
      reply = await this.#run(message, options);
    } catch (error) {
      const packed = errorIn(error);
      if (packed !== undefined) throw unpackError(packed);
      await this.#awaitRemovedWorkers(); // ADOPT-2
      if (!isWrapped || !(error instanceof TypeError)) throw error;
      const advice = `${error.message}\nA task that is not wrapped does not get its runtime objects. ${WRAP_ADVICE}`;
      throw Object.assign(typeError(advice), { cause: error });
    }
    const token = tokenIn(reply);
    if (token !== undefined) return attachAsync(token);
    if (!isWrapped) return reply;
    const error = new IllegalStateError(
      `This task was given runtime objects, and ran without them. ${WRAP_ADVICE}`,
    );
    throw Object.assign(error, { result: reply });
  }

  async #awaitRemovedWorkers(): Promise<void> {
    const current = new Set(workersOf(this.#pool));
    await Promise.all([...this.#exits].map(([worker, exit]) => current.has(worker) || exit));
  }
}

/**
 * Lets the `run` of your own piscina pool carry runtime objects to and from tasks wrapped in `poolTask`, and adopts
 * each of the pool's present and future workers. Returns the pool. A second call does nothing.
 *
 * However a worker ends, whatever it held is released. If the worker was running a task, `run` rejects only after that
 * release.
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
  if (adoptedPools.has(pool)) return pool;
  const adopted = new AdoptedPool(pool);
  Object.defineProperty(pool, 'run', {
    value: adopted.run.bind(adopted),
    writable: true,
    configurable: true,
  });
  adoptedPools.set(pool, adopted);
  adoptedPoolRefs.add(new WeakRef(adopted));
  if (!process.listeners('worker').includes(onWorker)) process.on('worker', onWorker);
  adopted.adoptNew();
  return pool;
}
