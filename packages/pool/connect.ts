/** Joining a thread to a pool, and the two tasks of the runtime that run a pool: one on the supervisor, and one on each worker. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { cas, selfId, store, tracing } from '../memory/index.ts';
import { addressOf, task } from '../modules/index.ts';
import { MemoryParameters, PriorityScheduler, RealtimeThread, recordOf } from '../scheduler/index.ts';
import {
  hostId,
  refuseWhileClosing,
  runOnSupervisor,
  setSignalSource,
  type ThreadRecord,
} from '../threads/index.ts';
import { Client } from './client.ts';
import { PoolWord, WorkerWord } from './layout.ts';
import { Manager } from './manager.ts';
import { closedError } from './outcomes.ts';
import { forgetEndedPools, openPool, type PoolAddress, type PoolMemory } from './pool-memory.ts';
import { Publisher } from './publisher.ts';
import type { Broadcast } from './router.ts';
import { traceQueue } from './tracing.ts';
import { openParcel } from './values.ts';
import { PoolWorker } from './worker.ts';

const clients = new WeakMap<PoolMemory, Client>();

export function existingClient(pool: PoolMemory): Client | undefined {
  return clients.get(pool);
}

/** This thread's client of a pool. The pool's first client starts the manager. */
export function clientOf(pool: PoolMemory): Client {
  return clients.get(pool) ?? connect(pool);
}

/** For the explorer's scenarios, which run the manager themselves: `clientOf` with no request to a supervisor. */
export function connectDirectly(pool: PoolMemory, port: MessagePort): void {
  if (!clients.has(pool)) clients.set(pool, new Client(pool, port));
}

function connect(pool: PoolMemory): Client {
  if (pool.hasEnded()) throw closedError(pool);
  refuseWhileClosing();
  const channel = pool.words[PoolWord.HOST] === hostId() ? new MessageChannel() : null;
  const client = new Client(pool, channel?.port1 ?? null);
  if (channel !== null) {
    const { memory, settings } = pool;
    const args: Parameters<typeof acceptClient> = [
      { memory, settings },
      selfId(),
      client.record,
      channel.port2,
    ];
    if (tracing && pool.words[PoolWord.MANAGER] === 0) traceQueue(pool);
    runOnSupervisor(addressOf(acceptClient, 'Pool'), args, [channel.port2]);
    cas(pool.words, PoolWord.MANAGER, 0, selfId());
  }
  clients.set(pool, client);
  return client;
}

/** On a supervisor, by the keys of their pools. */
const managers = new Map<number, Manager>();

const acceptClient = task(
  'escapement:pool',
  (address: PoolAddress, thread: number, client: number, port: MessagePort) => {
    const pool = openPool(address);
    const { key } = pool.settings;
    if (!managers.has(key)) {
      if (pool.hasEnded()) return port.close();
      const manager = new Manager(pool, (number, broadcasts) => startWorker(address, number, broadcasts));
      const publisher = new Publisher(pool);
      manager.beforeClosed = () => publisher.stop();
      managers.set(key, manager);
      void manager.run().then(() => {
        managers.delete(key);
        forgetEndedPools();
      });
    }
    managers.get(key)!.router.connect(thread, client, port);
  },
);

/** Workers are unreferenced: it is a caller's pending call that keeps the process alive. */
function startWorker(address: PoolAddress, number: number, broadcasts: readonly Broadcast[]): ThreadRecord {
  const { name, priority, maxHeapBytes } = address.settings;
  const thread = new RealtimeThread(runWorker, {
    args: [address, number, broadcasts],
    name: `${name}, worker ${number}`,
    priority,
    memory: maxHeapBytes === undefined ? null : new MemoryParameters({ maxHeapBytes }),
    scheduler: PriorityScheduler.instance(),
  });
  return recordOf(thread.unref().start());
}

export const runWorker = task(
  'escapement:pool',
  async (address: PoolAddress, number: number, broadcasts: readonly Broadcast[]) => {
    const worker = new PoolWorker(clientOf(openPool(address)), number);
    const { executor } = worker;
    store(executor.pool.words, executor.worker + WorkerWord.THREAD, selfId());
    setSignalSource(() => executor.runningCall()?.signal(() => executor.noticeCancellations()));
    for (const { task: entry, parcel } of broadcasts) {
      const fn = await executor.tasks.load(entry);
      await fn(...(openParcel(parcel) as unknown[]));
    }
    await worker.run();
  },
);
