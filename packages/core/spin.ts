/**
 * Spinning before parking. A park and its wake-up cost tens of microseconds, so a short spin pays when the other
 * side is running on another core, and is waste when it is not. Each thread learns which from its recent waits.
 */
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { PENDING, type Pending, type Wait } from './waiting.ts';

/** On one core, whatever a thread spins for cannot happen meanwhile. */
export const CAN_SPIN = availableParallelism() > 1;

const SHORTEST_SPIN_MS = 0.001;
const LONGEST_PAUSE_MS = 0.001;

/** After spinning has stopped paying, one wait in this many tries it again. */
const PROBE_EVERY = 32;

export class Spinner {
  readonly #longestMs: number;
  #budgetMs: number;
  #skipped = 0;

  constructor(longestMs: number) {
    this.#budgetMs = this.#longestMs = CAN_SPIN ? longestMs : 0;
  }

  /** `firstPauseMs` lets the other side get ahead, so that the two do not trade one cache line for every item. */
  spin<T>(wait: Wait<T>, startMs: number, deadlineMs: number, firstPauseMs: number): T | Pending {
    const probing = this.#budgetMs < SHORTEST_SPIN_MS;
    if (probing && (!CAN_SPIN || ++this.#skipped % PROBE_EVERY !== 0)) return PENDING;
    const endMs = Math.min(deadlineMs, startMs + (probing ? this.#longestMs : this.#budgetMs));
    for (let now = startMs, pauseMs = firstPauseMs; now < endMs;) {
      const until = now + pauseMs;
      do now = performance.now();
      while (now < until);
      const result = wait.attempt();
      if (result !== PENDING) {
        this.#budgetMs = this.#longestMs;
        return result;
      }
      pauseMs = Math.min((now - startMs) / 8, LONGEST_PAUSE_MS);
    }
    this.#budgetMs /= 2;
    return PENDING;
  }
}

/** For blocking calls. */
export const spinner = new Spinner(0.05);
