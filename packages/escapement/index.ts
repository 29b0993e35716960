export {
  type BufferOptions,
  RTEvent,
  RTEventBuffer,
  type RTEventOptions,
  select,
  selectAsync,
  type Selected,
} from '../buffer/index.ts';
export { type Codec, type CodecDefinition, codecs, type FieldType, type StructOf } from '../codec/index.ts';
export {
  type AsyncOptions,
  attach,
  BufferClosedError,
  type Duration,
  IllegalStateError,
  OwnerError,
  RTInterrupted,
  share,
  shareable,
  ThreadDiedError,
  TimeoutError,
  type Token,
} from '../core/index.ts';
export {
  pipeline,
  type Pipeline,
  type PipelineOptions,
  type PipelineStats,
  type Source,
  type StageOptions,
  type StageStats,
} from '../pipeline/index.ts';
export {
  adopt,
  configure,
  type Settings,
  shutdown,
  type ShutdownOptions,
  task,
  type Task,
} from '../runtime/index.ts';
export { RealtimeThread, type ThreadOptions, type ThreadState } from '../scheduler/index.ts';
