export { registerTransferHandler } from './comlink.ts';
export { toReadable } from './node-readable.ts';
export { toWritable } from './node-writable.ts';
export { adoptPool, type WorkerPool } from './adopt-pool.ts';
export { poolTask } from './pool-task.ts';
export type {
  ReadableOptions,
  StreamOptions,
  WritableOptions,
  WritableStreamOptions,
} from './stream-options.ts';
export { toReadableStream, toWritableStream } from './web-streams.ts';
