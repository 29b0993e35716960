export { Future } from './future.ts';
export type { CallOptions, CloseOptions, PoolOptions, RecycleOptions } from './options.ts';
export { memoryOf, Pool, runWith } from './pool.ts';
export type { PoolAddress } from './pool-memory.ts';
export { openQueue, type PoolSnapshot, snapshotPools } from './snapshot.ts';
export type { PoolStats } from './stats.ts';
export { watchWorkers } from './worker-watch.ts';

// For the tests and the explorer's scenarios.
export { abandon, cancel, claim, drainInbox, finish, start, waitingCount } from './calls.ts';
export { allocateCell } from './cell.ts';
export { addClient, addSlab, clientsOf, removeClient } from './client-records.ts';
export { connectDirectly, runWorker } from './connect.ts';
export { futureFrom } from './future.ts';
export { submit, submitKeyed } from './inbox.ts';
export {
  ArenaWord,
  CallState,
  CallWord,
  CellWord,
  ClientWord,
  ExecutionWord,
  Outcome,
  PoolWord,
  QueueWord,
  WorkerState,
  WorkerWord,
} from './layout.ts';
export { Manager } from './manager.ts';
export { checkPoolOptions } from './options.ts';
export { allocateBlock, fillPayload } from './payload.ts';
export { allocatePool, openPool, PoolMemory } from './pool-memory.ts';
export { SharedFuture } from './shared-future.ts';
