/** The real-time clock. It is monotonic, and all threads read the same time from it. */
import { performance } from 'node:perf_hooks';
import { inherited } from './inherited.ts';

/** How far `process.hrtime` is ahead of this thread's `performance.now()`. */
function hrtimeLeadMs(): number {
  // Preemption between the two readings can only lower a sample, so the highest sample is the most accurate.
  const samples = [0, 1, 2, 3].map(() => Number(process.hrtime.bigint()) / 1e6 - performance.now());
  return Math.max(...samples);
}

const leadMs = hrtimeLeadMs();

/** Milliseconds since 1970 at the zero of `process.hrtime`, which all threads share. */
const epochMs = inherited('epoch', () => performance.timeOrigin - leadMs);

const originMs = epochMs + leadMs;

/** Milliseconds since 1970: monotonic, and the same in every thread. */
export function nowMs(): number {
  return originMs + performance.now();
}

/** The reading of the real-time clock at the zero of `process.hrtime`, in nanoseconds since 1970. */
export const EPOCH_NS = BigInt(Math.round(epochMs * 1000)) * 1000n;

/** The same clock as `nowMs`, in exact nanoseconds. */
export function nowNs(): bigint {
  return EPOCH_NS + process.hrtime.bigint();
}

/**
 * The current *stamp*: nanoseconds since `EPOCH_NS`, as a number. This is cheaper than `nowNs`, and may be a fraction
 * of a microsecond behind it.
 */
export function nowStamp(): number {
  return (leadMs + performance.now()) * 1e6;
}

/** Converts a reading of `performance.now()` to a stamp. */
export function stampAt(readingMs: number): number {
  return (leadMs + readingMs) * 1e6;
}
