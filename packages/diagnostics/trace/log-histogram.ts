import type { Histogram } from '../report/index.ts';

/** Four buckets to each doubling, from a quarter of a microsecond to over an hour. */
const PER_DOUBLING = 4;
const MIN_US = 0.25;
const BUCKETS = 34 * PER_DOUBLING;

/** A histogram shows at least this many buckets, so that a narrow distribution looks narrow. */
const MIN_BUCKETS_SHOWN = 20;

function edgeOf(bucket: number): number {
  return MIN_US * 2 ** (bucket / PER_DOUBLING);
}

/** Counts durations in a fixed number of logarithmic buckets. A percentile is within 10% of its true value. */
export class LogHistogram {
  readonly #counts = new Float64Array(BUCKETS);
  #minUs = Infinity;
  #maxUs = 0;

  add(us: number): void {
    const bucket = Math.floor(PER_DOUBLING * Math.log2(Math.max(us, MIN_US) / MIN_US));
    this.#counts[Math.min(bucket, BUCKETS - 1)]++;
    this.#minUs = Math.min(this.#minUs, Math.max(us, 0));
    this.#maxUs = Math.max(this.#maxUs, us);
  }

  histogram(title: string): Histogram {
    const [counts, max] = [[...this.#counts], this.#maxUs];
    const count = counts.reduce((sum, each) => sum + each, 0);
    const percentile = (share: number): number => {
      let [bucket, rank] = [0, Math.ceil(share * count)];
      if (rank === count) return max;
      while (rank > counts[bucket]) rank -= counts[bucket++];
      return Math.min(Math.max(edgeOf(bucket + 0.5), this.#minUs), max);
    };
    const [first, end] = [counts.findIndex(Boolean), counts.findLastIndex(Boolean) + 1];
    const margin = Math.max(Math.ceil((MIN_BUCKETS_SHOWN - (end - first)) / 2), 0);
    const buckets = counts
      .map((each, bucket): Histogram['buckets'][number] => [edgeOf(bucket), edgeOf(bucket + 1), each])
      .slice(Math.max(first - margin, 0), end + margin);
    return { title, count, p50: percentile(0.5), p99: percentile(0.99), max, buckets };
  }
}
