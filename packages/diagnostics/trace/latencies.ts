/** The histograms. They count every record that arrives, including those that the timeline later drops. */
import { WAIT_KINDS, type WaitKind } from '../../memory/index.ts';
import { describeWait, inQuotes } from '../dump/index.ts';
import type { Histogram } from '../report/index.ts';
import { Tally } from './tally.ts';

export const MAX_HISTOGRAMS = 200;

/** These take as long as the program says, so they are no latency. */
const UNCOUNTED: readonly WaitKind[] = ['sleep', 'period', 'join', 'handlers', 'work'];

/** They follow the positions of WAIT_KINDS. */
const [LATENESS, RESPONSE, MEASURES] = [0, 1, 2].map((i) => WAIT_KINDS.length + i);

export class Latencies {
  /** Whether something got no histogram. */
  overflowed = false;
  readonly #namesOf: (label: number) => readonly string[];
  readonly #byTitle = new Map<string, { tally: Tally; ofJobs: boolean }>();
  /** Each thread has its own label for the same name. */
  readonly #byLabel = new Map<number, Tally | null>();

  constructor(namesOf: (label: number) => readonly string[]) {
    this.#namesOf = namesOf;
  }

  addWait(kind: number, label: number, ns: number): void {
    this.#tallyOf(kind, label)?.add(ns / 1e3);
  }

  addJob(label: number, latenessNs: number, responseNs: number): void {
    this.#tallyOf(LATENESS, label)?.add(latenessNs / 1e3);
    this.#tallyOf(RESPONSE, label)?.add(responseNs / 1e3);
  }

  #tallyOf(measure: number, label: number): Tally | null {
    const key = label * MEASURES + measure;
    let tally = this.#byLabel.get(key);
    if (tally === undefined) this.#byLabel.set(key, (tally = this.#open(measure, label)));
    return tally;
  }

  #open(measure: number, label: number): Tally | null {
    if (UNCOUNTED.includes(WAIT_KINDS[measure])) return null;
    const [names, ofJobs] = [this.#namesOf(label), measure >= LATENESS];
    const title = ofJobs
      ? `${names[0]}: release to ${measure === LATENESS ? 'start' : 'end'}`
      : `Waits for ${describeWait(WAIT_KINDS[measure], names.map(inQuotes))}`;
    if (!this.#byTitle.has(title)) {
      if (this.#byTitle.size === MAX_HISTOGRAMS) return ((this.overflowed = true), null);
      this.#byTitle.set(title, { tally: new Tally(), ofJobs });
    }
    return this.#byTitle.get(title)!.tally;
  }

  /** Those of jobs come first. */
  histograms(): Histogram[] {
    return [...this.#byTitle]
      .sort(([, a], [, b]) => Number(b.ofJobs) - Number(a.ofJobs))
      .map(([title, { tally }]) => tally.histogram(title));
  }
}
