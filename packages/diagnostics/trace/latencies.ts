/** The histograms. They count every record that arrives, including those that the timeline later drops. */
import { WAIT_KINDS, type WaitKind } from '../../memory/index.ts';
import { describeWait, inQuotes } from '../dump/index.ts';
import type { Histogram } from '../report/index.ts';
import { LogHistogram } from './log-histogram.ts';

export const MAX_HISTOGRAMS = 200;

/**
 * These waits are not latencies. The program chooses how long most of them take, and a wait for a pool ends at the result of any of
 * the thread's calls.
 */
const UNCOUNTED: readonly WaitKind[] = ['sleep', 'period', 'join', 'handlers', 'work', 'pool'];

/** A measure is an index in WAIT_KINDS, or one of four further numbers for jobs and calls. MEASURES is how many there are. */
const [LATENESS, RESPONSE, CALL_WAIT, CALL_RUN, MEASURES] = [0, 1, 2, 3, 4].map((i) => WAIT_KINDS.length + i);

function titleOf(measure: number, names: readonly string[]): string {
  if (measure < LATENESS) return `Waits for ${describeWait(WAIT_KINDS[measure], names.map(inQuotes))}`;
  if (measure < CALL_WAIT) return `${names[0]}: release to ${measure === LATENESS ? 'start' : 'end'}`;
  const [task, pool = task] = names;
  return `${measure === CALL_WAIT ? 'Wait' : 'Run'} time of ${task} on pool ${inQuotes(pool)}`;
}

export class Latencies {
  /** Whether a histogram was left out because MAX_HISTOGRAMS had been reached. */
  overflowed = false;
  readonly #namesOf: (label: number) => readonly string[];
  readonly #byTitle = new Map<string, { counts: LogHistogram; ofWaits: boolean }>();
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

  addCall(label: number, waitNs: number, runNs: number): void {
    this.#histogramOf(CALL_WAIT, label)?.add(waitNs / 1e3);
    this.#histogramOf(CALL_RUN, label)?.add(runNs / 1e3);
  }

  #histogramOf(measure: number, label: number): LogHistogram | null {
    const key = label * MEASURES + measure;
    let counts = this.#byLabel.get(key);
    if (counts === undefined) this.#byLabel.set(key, (counts = this.#findOrCreate(measure, label)));
    return counts;
  }

  #findOrCreate(measure: number, label: number): LogHistogram | null {
    if (UNCOUNTED.includes(WAIT_KINDS[measure])) return null;
    const title = titleOf(measure, this.#namesOf(label));
    if (!this.#byTitle.has(title)) {
      if (this.#byTitle.size === MAX_HISTOGRAMS) return ((this.overflowed = true), null);
      this.#byTitle.set(title, { counts: new LogHistogram(), ofWaits: measure < LATENESS });
    }
    return this.#byTitle.get(title)!.counts;
  }

  /** The histograms of jobs and calls come before those of waits. */
  histograms(): Histogram[] {
    return [...this.#byTitle]
      .sort(([, a], [, b]) => Number(a.ofWaits) - Number(b.ofWaits))
      .map(([title, { counts }]) => counts.histogram(title));
  }
}
