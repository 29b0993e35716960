// The layers that are in the runtime. The others, which run only on their caller's thread, reach these through it.
export * as core from '../packages/core/index.ts';
export * as codec from '../packages/codec/index.ts';
export * as kernel from '../packages/kernel/index.ts';
export * as sync from '../packages/sync/index.ts';
export * as buffer from '../packages/buffer/index.ts';
export * as analysis from '../packages/analysis/index.ts';
export * as admission from '../packages/admission/index.ts';
export * as runtime from '../packages/runtime/index.ts';
export * as dispatch from '../packages/dispatch/index.ts';
export * as scheduler from '../packages/scheduler/index.ts';
export * as pipeline from '../packages/pipeline/index.ts';
export * as trace from '../packages/trace/index.ts';
export * as stress from '../packages/stress/index.ts';
