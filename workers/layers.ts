// The layers that are in the runtime. Code outside the runtime reaches them through its `layers` export.
export * as base from '../packages/base/index.ts';
export * as memory from '../packages/memory/index.ts';
export * as os from '../packages/os/index.ts';
export * as modules from '../packages/modules/index.ts';
export * as codec from '../packages/codec/index.ts';
export * as sync from '../packages/sync/index.ts';
export * as buffer from '../packages/buffer/index.ts';
export * as threads from '../packages/threads/index.ts';
export * as analysis from '../packages/analysis/index.ts';
export * as scheduler from '../packages/scheduler/index.ts';
export * as pool from '../packages/pool/index.ts';
export * as pipeline from '../packages/pipeline/index.ts';
export * as dump from '../packages/diagnostics/dump/index.ts';
