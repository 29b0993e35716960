export { Future } from './future.ts';
export type { CallOptions, CloseOptions, PoolOptions, RecycleOptions } from './options.ts';
export { memoryOf, Pool, runWith } from './pool.ts';
export type { PoolStats } from './stats.ts';
