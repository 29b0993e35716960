/** The real-time clock. It is monotonic, and all threads read the same time from it. */
import { performance } from 'node:perf_hooks';
import { inherited } from './inherited.ts';

/** How far `process.hrtime` is ahead of this thread's `performance.now()`. */
function hrtimeLeadMs(): number {
  // Being preempted between the two readings only lowers the result, so the highest is the truest.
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

/** The real-time clock at the zero of `process.hrtime`. */
export const EPOCH_NS = BigInt(Math.round(epochMs * 1000)) * 1000n;

/** `nowMs`, exactly. */
export function nowNs(): bigint {
  return EPOCH_NS + process.hrtime.bigint();
}

/** Nanoseconds since `EPOCH_NS`. It is cheaper than `nowNs`, and may be a fraction of a microsecond behind. */
export function nowStamp(): number {
  return (leadMs + performance.now()) * 1e6;
}

/** The stamp of a reading of `performance.now()`. */
export function stampAt(readingMs: number): number {
  return (leadMs + readingMs) * 1e6;
}
