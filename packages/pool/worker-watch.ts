/**
 * Lets any thread learn the threads of a pool's workers, as the fault injector must. Only the manager has their records, and
 * no port may lead to its supervisor, so it posts them on a BroadcastChannel.
 *
 * WATCH-1  A watcher listens before it adds to WATCH_REQUESTS. The manager posts every worker's record when that word changes,
 *          and from then on whenever it starts workers. So a watcher misses no worker, and hears of some more than once.
 */
import { BroadcastChannel } from 'node:worker_threads';
import { runtimeId } from '../base/index.ts';
import { add, load } from '../memory/index.ts';
import { type RecordMemory, ThreadRecord } from '../threads/index.ts';
import { PoolWord } from './layout.ts';
import { type PoolAddress, PoolMemory } from './pool-memory.ts';

function channelOf({ settings }: PoolMemory): BroadcastChannel {
  return new BroadcastChannel(`escapement:pool-workers:${runtimeId}:${settings.key}`);
}

/** Calls `listener` with each present and future worker, until the returned function is called. It starts no worker. */
export function watchWorkers(address: PoolAddress, listener: (thread: ThreadRecord) => void): () => void {
  const pool = new PoolMemory(address);
  const channel = channelOf(pool);
  channel.onmessage = (event) => {
    for (const memory of (event as MessageEvent).data as RecordMemory[]) listener(new ThreadRecord(memory));
  };
  channel.unref();
  add(pool.words, PoolWord.WATCH_REQUESTS, 1); // WATCH-1
  pool.notifyManager();
  return () => channel.close();
}

/** The manager's side. */
export class WorkerAnnouncer {
  readonly #pool: PoolMemory;
  readonly #threads: ReadonlyMap<number, ThreadRecord>;
  #requestsSeen = 0;

  constructor(pool: PoolMemory, threads: ReadonlyMap<number, ThreadRecord>) {
    this.#pool = pool;
    this.#threads = threads;
  }

  /** WATCH-1 */
  announce(hasStartedWorkers: boolean): void {
    const requests = load(this.#pool.words, PoolWord.WATCH_REQUESTS);
    if (requests === 0 || (requests === this.#requestsSeen && !hasStartedWorkers)) return;
    this.#requestsSeen = requests;
    const channel = channelOf(this.#pool);
    channel.postMessage([...this.#threads.values()].map(({ memory }) => memory));
    channel.close();
  }
}
