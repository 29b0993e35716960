export { BatchReader, CHANNEL_FD } from './batch.ts';
export { traceEvents } from './chrome.ts';
export { runCollector } from './collector.ts';
export { Recording } from './recording.ts';
export { reportPage } from './report.ts';
export { timelineOf } from './timeline.ts';
export { traceThisProcess } from './traced-main.ts';

// Only the tests use these from outside the layer.
export { packBatch } from './batch.ts';
