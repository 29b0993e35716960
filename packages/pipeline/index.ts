export { Notify } from './bell.ts';
export { exportNameOf } from './exports.ts';
export type { PipelineOptions, StageOptions } from './options.ts';
export { Pipeline, pipeline } from './pipeline.ts';
export { type Outlet, Placement, type RemoteWork, type Session, type Usage } from './placement.ts';
export { type Order, packError, type Report, type Request, runServant } from './servant.ts';
export type { Source } from './source.ts';
export type { PipelineStats, StageStats } from './stats.ts';
export type { StageKind } from './worker.ts';
