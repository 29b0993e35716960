/**
 * Backs off from work that one thread does faster than two. When a job takes less time than passing a mutex between
 * threads, a second worker only adds cache-line contention. A lane or a pipeline worker then sleeps for short
 * intervals, which need no wake-up, for as long as the other workers keep taking jobs at that rate.
 */
import { performance } from 'node:perf_hooks';
import { block } from './park.ts';
import type { Blocker } from './recording/blocker.ts';
import { pause } from './spin.ts';
import { PENDING, type Wait } from './wait.ts';

export class Backoff {
  readonly #jobsTaken: () => number;
  readonly #shortJobMs: number;
  readonly #sleep: Wait<never>;

  /** `jobsTaken` reads a counter that all the workers add to. The counter may wrap. */
  constructor(jobsTaken: () => number, shortJobMs: number, blocker?: Blocker) {
    this.#jobsTaken = jobsTaken;
    this.#shortJobMs = shortJobMs;
    this.#sleep = { attempt: () => PENDING, sets: [], exclusive: false, blocker };
  }

  /** Watches the other workers for `ms`, and returns whether they took a job more often than every `shortJobMs`. */
  isOutpaced(ms: number, watchBy: 'spinning' | 'sleeping'): boolean {
    const [before, startMs] = [this.#jobsTaken(), performance.now()];
    if (watchBy === 'sleeping') block(this.#sleep, ms, { interruptible: false });
    else pause(ms, startMs);
    return ((this.#jobsTaken() - before) | 0) * this.#shortJobMs > performance.now() - startMs;
  }
}
