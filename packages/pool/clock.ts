/** The times in a pool's memory are milliseconds on a clock that all threads share. */
import { performance } from 'node:perf_hooks';
import { stampAt } from '../base/index.ts';

/** `readingMs` is a reading of this thread's `performance.now()`. */
export function sharedNowMs(readingMs = performance.now()): number {
  return stampAt(readingMs) / 1e6;
}
