/**
 * A schedulable's three histograms, made on first use. The caller holds its lock.
 *
 *   record     | … | lateness | response time | CPU time |
 *   histogram  | least | greatest | 124 buckets: four to each doubling, from 64 ns to 275 s |
 */
import { type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { histograms, schedulables } from '../state/memory.ts';

export const enum Measure {
  LATENESS = 16,
  RESPONSE = LATENESS + 128,
  CPU = RESPONSE + 128,
}

const LEAST = 0;
const GREATEST = 1;
const BUCKETS_AT = 4;
const BUCKETS = 124;
const UNIT_NS = 64;
/** When a bucket gets here, all are halved. */
const FULL = 2 ** 30 - 1;

/** Times in milliseconds. `min` and `max` are exact, and a percentile is within a quarter of its true value. */
export interface Distribution {
  /** How many were measured. If it is 0, so are the times. */
  count: number;
  /** The shortest, exactly. */
  min: number;
  /** The median. */
  p50: number;
  /** Nine in ten were no longer than this. */
  p90: number;
  /** 99 in 100 were no longer than this. */
  p99: number;
  /** The longest, exactly. */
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
    histograms.setFloat(index, measure / 2 + LEAST, Infinity);
  }
  schedulables.set(schedulable, SchedWord.HISTOGRAMS, index);
  return index;
}

function add(at: number, valueNs: number): void {
  const ns = valueNs > 0 ? valueNs : 0;
  const { words, floats } = histograms;
  if (ns < floats[(at >> 1) + LEAST]) floats[(at >> 1) + LEAST] = ns;
  if (ns > floats[(at >> 1) + GREATEST]) floats[(at >> 1) + GREATEST] = ns;
  if (++words[at + BUCKETS_AT + bucketOf(ns)] === FULL) halve(at);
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
  const [least, greatest] = [LEAST, GREATEST].map((wide) => histograms.getFloat(index, measure / 2 + wide));
  const percentile = (share: number): number => {
    let [bucket, rank] = [0, Math.ceil(share * count)];
    if (rank === count) return greatest / 1e6;
    while (rank > counts[bucket]) rank -= counts[bucket++];
    if (bucket === 0) return least / 1e6;
    const low = Math.max(lowerEdge(bucket), least);
    const high = bucket === BUCKETS - 1 ? greatest : Math.min(lowerEdge(bucket + 1), greatest);
    return (low + ((high - low) * (rank - 0.5)) / counts[bucket]) / 1e6;
  };
  const [p50, p90, p99] = [0.5, 0.9, 0.99].map(percentile);
  return { count, min: least / 1e6, p50, p90, p99, max: greatest / 1e6 };
}
