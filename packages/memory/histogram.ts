/**
 * A histogram of times, in 128 words of shared memory. The caller holds whatever lock guards it.
 *
 *   | min | max | 124 buckets: four for each power of two, from 64 ns to 275 s |
 */
import type { Words } from './atomics.ts';

/** Two views of one memory. */
interface Views {
  readonly words: Words;
  readonly floats: Float64Array;
}

const MIN = 0;
const MAX = 1;
const BUCKETS_AT = 4;
const BUCKETS = 124;
const UNIT_NS = 64;
/** When a bucket reaches this count, all buckets are halved. */
const MAX_COUNT = 2 ** 30 - 1;

/**
 * A summary of measured times, in milliseconds. `min` and `max` are exact, and each percentile is within 25% of its
 * true value.
 */
export interface Distribution {
  /** How many times were measured. If `count` is 0, all the other fields are 0 too. */
  count: number;
  /** The shortest time, exactly. */
  min: number;
  /** The median. */
  p50: number;
  /** The 90th percentile: 9 times in 10 were no longer than this. */
  p90: number;
  /** The 99th percentile: 99 times in 100 were no longer than this. */
  p99: number;
  /** The longest time, exactly. */
  max: number;
}

function bucketOf(ns: number): number {
  const units = Math.min(ns / UNIT_NS, 2 ** 32 - 1) >>> 0;
  const shift = Math.max(29 - Math.clz32(units), 0);
  return 4 * shift + (units >>> shift);
}

function lowerEdge(bucket: number): number {
  return UNIT_NS * (bucket < 4 ? bucket : (4 + (bucket & 3)) * 2 ** ((bucket >> 2) - 1));
}

/** The words must be zeros. */
export function initHistogram({ floats }: Views, at: number): void {
  floats[(at >> 1) + MIN] = Infinity;
}

export function addSample({ words, floats }: Views, at: number, valueNs: number): void {
  const ns = valueNs > 0 ? valueNs : 0;
  if (ns < floats[(at >> 1) + MIN]) floats[(at >> 1) + MIN] = ns;
  if (ns > floats[(at >> 1) + MAX]) floats[(at >> 1) + MAX] = ns;
  if (++words[at + BUCKETS_AT + bucketOf(ns)] === MAX_COUNT) halve(words, at);
}

function halve(words: Words, at: number): void {
  for (let word = at + BUCKETS_AT; word < at + BUCKETS_AT + BUCKETS; word++) words[word] >>= 1;
}

export function emptyDistribution(): Distribution {
  return { count: 0, min: 0, p50: 0, p90: 0, p99: 0, max: 0 };
}

export function summarizeHistogram({ words, floats }: Views, at: number): Distribution {
  const counts = words.slice(at + BUCKETS_AT, at + BUCKETS_AT + BUCKETS);
  const count = counts.reduce((sum, each) => sum + each, 0);
  if (count === 0) return emptyDistribution();
  const [minNs, maxNs] = [floats[(at >> 1) + MIN], floats[(at >> 1) + MAX]];
  const percentile = (share: number): number => {
    let [bucket, rank] = [0, Math.ceil(share * count)];
    if (rank === count) return maxNs / 1e6;
    while (rank > counts[bucket]) rank -= counts[bucket++];
    if (bucket === 0) return minNs / 1e6;
    const low = Math.max(lowerEdge(bucket), minNs);
    const high = bucket === BUCKETS - 1 ? maxNs : Math.min(lowerEdge(bucket + 1), maxNs);
    return (low + ((high - low) * (rank - 0.5)) / counts[bucket]) / 1e6;
  };
  const [p50, p90, p99] = [0.5, 0.9, 0.99].map(percentile);
  return { count, min: minNs / 1e6, p50, p90, p99, max: maxNs / 1e6 };
}
