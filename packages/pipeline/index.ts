export { exportNameOf } from './export-names.ts';
export { Notify } from './notify.ts';
export type { PipelineOptions, StageOptions } from './options.ts';
export { Pipeline, pipeline } from './pipeline.ts';
export { Placement, type RemoteWork, type ResultSink, type Session, type Usage } from './placement.ts';
export {
  type LoadedModule,
  loadServedModule,
  MAX_BATCH_VALUES,
  packError,
  runServeCommand,
  type TaskRequest,
  type WorkerCommand,
  type WorkerReply,
} from './serve-worker.ts';
export type { Source } from './source.ts';
export type { PipelineStats, StageStats } from './stats.ts';
export type { StageKind } from './worker.ts';
