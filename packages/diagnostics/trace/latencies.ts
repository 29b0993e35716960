/** The histograms. They count every record that arrives, including those that the timeline later drops. */
import { WAIT_KINDS, type WaitKind } from '../../memory/index.ts';
import { describeWait, inQuotes } from '../dump/index.ts';
import type { Histogram } from '../report/index.ts';
import { LogHistogram } from './log-histogram.ts';

export const MAX_HISTOGRAMS = 200;

/** The program chooses how long these waits take, so they are not latencies. */
const UNCOUNTED: readonly WaitKind[] = ['sleep', 'period', 'join', 'handlers', 'work'];

/** A measure is an index in WAIT_KINDS, or one of two further numbers for jobs. MEASURES is how many there are. */
const [LATENESS, RESPONSE, MEASURES] = [0, 1, 2].map((i) => WAIT_KINDS.length + i);

export class Latencies {
  /** Whether a histogram was left out because MAX_HISTOGRAMS had been reached. */
  overflowed = false;
  readonly #namesOf: (label: number) => readonly string[];
  readonly #byTitle = new Map<string, { counts: LogHistogram; ofJobs: boolean }>();
  /**
   * A cache in front of `#byTitle`. Each thread has its own label for the same name, so several keys can share a
   * histogram.
   */
  readonly #byLabel = new Map<number, LogHistogram | null>();

  constructor(namesOf: (label: number) => readonly string[]) {
    this.#namesOf = namesOf;
  }

  addWait(kind: number, label: number, ns: number): void {
    this.#histogramOf(kind, label)?.add(ns / 1e3);
  }

  addJob(label: number, latenessNs: number, responseNs: number): void {
    this.#histogramOf(LATENESS, label)?.add(latenessNs / 1e3);
    this.#histogramOf(RESPONSE, label)?.add(responseNs / 1e3);
  }

  #histogramOf(measure: number, label: number): LogHistogram | null {
    const key = label * MEASURES + measure;
    let counts = this.#byLabel.get(key);
    if (counts === undefined) this.#byLabel.set(key, (counts = this.#findOrCreate(measure, label)));
    return counts;
  }

  #findOrCreate(measure: number, label: number): LogHistogram | null {
    if (UNCOUNTED.includes(WAIT_KINDS[measure])) return null;
    const [names, ofJobs] = [this.#namesOf(label), measure >= LATENESS];
    const title = ofJobs
      ? `${names[0]}: release to ${measure === LATENESS ? 'start' : 'end'}`
      : `Waits for ${describeWait(WAIT_KINDS[measure], names.map(inQuotes))}`;
    if (!this.#byTitle.has(title)) {
      if (this.#byTitle.size === MAX_HISTOGRAMS) return ((this.overflowed = true), null);
      this.#byTitle.set(title, { counts: new LogHistogram(), ofJobs });
    }
    return this.#byTitle.get(title)!.counts;
  }

  /** The histograms of jobs come before those of waits. */
  histograms(): Histogram[] {
    return [...this.#byTitle]
      .sort(([, a], [, b]) => Number(b.ofJobs) - Number(a.ofJobs))
      .map(([title, { counts }]) => counts.histogram(title));
  }
}
