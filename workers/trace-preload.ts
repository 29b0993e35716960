// `escapement run --trace` passes this module to `node --import`, which also runs it in each worker.
import { isMainThread } from 'node:worker_threads';

// A process that the program forks must not inherit this preload.
const position = process.execArgv.indexOf(`--import=${import.meta.url}`);
if (position >= 0) process.execArgv.splice(position, 1);
if (isMainThread) await (await import('../packages/diagnostics/trace/index.ts')).traceThisProcess();
