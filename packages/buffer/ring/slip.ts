import { performance } from 'node:perf_hooks';
import { CAN_SPIN, MOST_READINGS_PER_MS } from '../../memory/index.ts';
import { LEAST_CAPACITY, PAUSE_MS } from './pace.ts';

const SHORT_RUN = 32;
const LEAST_PATIENCE = 2;
const MOST_PATIENCE = 4096;

/**
 * Keeps the faster end of an SPSC ring off the other's heels. One that follows closely never has to wait, but takes the other's
 * counter from its cache every few items, which slows both. So after some short runs it pauses before it looks, and does that
 * less and less often if it gains nothing.
 */
export class Slip {
  #patience: number;
  #shortRuns = 0;
  #lastRun = 0;

  constructor(capacity: number) {
    this.#patience = CAN_SPIN && capacity >= LEAST_CAPACITY ? LEAST_PATIENCE : Infinity;
  }

  beforeLook(): void {
    if (this.#shortRuns < this.#patience) return;
    const untilMs = performance.now() + PAUSE_MS;
    for (let readings = PAUSE_MS * MOST_READINGS_PER_MS; readings > 0 && performance.now() < untilMs;)
      readings--;
  }

  /** `run` is how many items, or vacancies, it found. */
  afterLook(run: number): void {
    const paused = this.#shortRuns >= this.#patience;
    if (paused)
      this.#patience = run > 2 * this.#lastRun ? LEAST_PATIENCE : Math.min(4 * this.#patience, MOST_PATIENCE);
    this.#shortRuns = paused || run === 0 || run >= SHORT_RUN ? 0 : this.#shortRuns + 1;
    this.#lastRun = run;
  }
}
