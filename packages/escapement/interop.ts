export {
  adoptPool,
  poolTask,
  type ReadableOptions,
  registerTransferHandler,
  type StreamOptions,
  toReadable,
  toReadableStream,
  toWritable,
  toWritableStream,
  type WorkerPool,
  type WritableOptions,
  type WritableStreamOptions,
} from '../interop/index.ts';
