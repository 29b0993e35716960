/**
 * Backing off from work that one thread does faster than two. When each job takes less time than a mutex needs to change
 * hands, a second worker only makes the first trade cache lines with it. Lanes and pipeline workers then sleep in short
 * naps, with nobody having to wake them, for as long as the other worker keeps that pace.
 */
import { performance } from 'node:perf_hooks';
import { block } from './park.ts';
import type { Blocker } from './recording/blocker.ts';
import { pause } from './spin.ts';
import { PENDING, type Wait } from './wait.ts';

export class Backoff {
  readonly #jobsTaken: () => number;
  readonly #shortJobMs: number;
  readonly #nap: Wait<never>;

  /** `jobsTaken` reads a counter that all the workers add to, and that may wrap. */
  constructor(jobsTaken: () => number, shortJobMs: number, blocker?: Blocker) {
    this.#jobsTaken = jobsTaken;
    this.#shortJobMs = shortJobMs;
    this.#nap = { attempt: () => PENDING, sets: [], exclusive: false, blocker };
  }

  /** Watches the other workers for `ms`, and returns whether they took a job more often than every `shortJobMs`. */
  isOutpaced(ms: number, watchBy: 'spinning' | 'sleeping'): boolean {
    const [before, startMs] = [this.#jobsTaken(), performance.now()];
    if (watchBy === 'sleeping') block(this.#nap, ms, { interruptible: false });
    else pause(ms, startMs);
    return ((this.#jobsTaken() - before) | 0) * this.#shortJobMs > performance.now() - startMs;
  }
}
