export type { PipelineOptions, StageOptions } from './options.ts';
export { Pipeline, pipeline } from './pipeline.ts';
export type { Source } from './source.ts';
export type { PipelineStats, StageStats } from './stats.ts';
