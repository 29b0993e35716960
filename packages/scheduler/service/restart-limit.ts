import { nowMs } from '../../base/index.ts';

const STRIKES = 3;
const WITHIN_MS = 60_000;

/** Keeps a worker that fails again and again from being started for ever. */
export class RestartLimit {
  #times: number[] = [];
  /** Whether there have been three within a minute. */
  out = false;

  /** Returns whether this was the one that put it out. */
  add(): boolean {
    this.#times = [...this.#times.filter((time) => time > nowMs() - WITHIN_MS), nowMs()];
    if (this.out || this.#times.length < STRIKES) return false;
    return (this.out = true);
  }
}
