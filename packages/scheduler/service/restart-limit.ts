import { nowMs } from '../../base/index.ts';

const MAX_FAILURES = 3;
const WINDOW_MS = 60_000;

/** Keeps a worker that fails again and again from being restarted for ever. */
export class RestartLimit {
  #failureTimesMs: number[] = [];
  /** Whether there have been MAX_FAILURES failures within WINDOW_MS. */
  reached = false;

  /** Counts a failure. Returns whether this failure was the one that reached the limit. */
  add(): boolean {
    this.#failureTimesMs = [...this.#failureTimesMs.filter((time) => time > nowMs() - WINDOW_MS), nowMs()];
    if (this.reached || this.#failureTimesMs.length < MAX_FAILURES) return false;
    return (this.reached = true);
  }
}
