export { Future } from './future.ts';
export { PoolWord } from './layout.ts';
export type { CallOptions, CloseOptions, PoolOptions, RecycleOptions } from './options.ts';
export { memoryOf, Pool, runWith } from './pool.ts';
export type { PoolAddress } from './pool-memory.ts';
export { openQueue, type PoolSnapshot, snapshotPools } from './snapshot.ts';
export type { PoolStats } from './stats.ts';
