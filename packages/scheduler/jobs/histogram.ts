/**
 * A schedulable's three histograms, allocated on first use. The caller holds the schedulable's lock.
 *
 *   record     | … | lateness | response time | CPU time |
 *   histogram  | min | max | 124 buckets: four for each power of two, from 64 ns to 275 s |
 */
import { type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { histograms, schedulables } from '../state/memory.ts';

export const enum Measure {
  LATENESS = 16,
  RESPONSE = LATENESS + 128,
  CPU = RESPONSE + 128,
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

function create(schedulable: SchedulableIndex): number {
  const index = histograms.allocate();
  if (index === 0) return 0;
  for (const measure of [Measure.LATENESS, Measure.RESPONSE, Measure.CPU]) {
    histograms.setFloat(index, measure / 2 + MIN, Infinity);
  }
  schedulables.set(schedulable, SchedWord.HISTOGRAMS, index);
  return index;
}

function add(at: number, valueNs: number): void {
  const ns = valueNs > 0 ? valueNs : 0;
  const { words, floats } = histograms;
  if (ns < floats[(at >> 1) + MIN]) floats[(at >> 1) + MIN] = ns;
  if (ns > floats[(at >> 1) + MAX]) floats[(at >> 1) + MAX] = ns;
  if (++words[at + BUCKETS_AT + bucketOf(ns)] === MAX_COUNT) halve(at);
}

function halve(at: number): void {
  for (let word = at + BUCKETS_AT; word < at + BUCKETS_AT + BUCKETS; word++) histograms.words[word] >>= 1;
}

export function record(schedulable: SchedulableIndex, measure: Measure, ns: number): void {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS) || create(schedulable);
  if (index !== 0) add(histograms.at(index) + measure, ns);
}

export function recordRun(schedulable: SchedulableIndex, latenessNs: number, responseNs: number): void {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS) || create(schedulable);
  if (index === 0) return;
  const at = histograms.at(index);
  add(at + Measure.LATENESS, latenessNs);
  add(at + Measure.RESPONSE, responseNs);
}

export function summarize(schedulable: SchedulableIndex, measure: Measure): Distribution {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS);
  const counts = Array.from({ length: index === 0 ? 0 : BUCKETS }, (_, bucket) =>
    histograms.get(index, measure + BUCKETS_AT + bucket),
  );
  const count = counts.reduce((sum, each) => sum + each, 0);
  if (count === 0) return { count, min: 0, p50: 0, p90: 0, p99: 0, max: 0 };
  const [minNs, maxNs] = [MIN, MAX].map((wide) => histograms.getFloat(index, measure / 2 + wide));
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
