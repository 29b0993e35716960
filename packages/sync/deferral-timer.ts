import { performance } from 'node:perf_hooks';

/** Limits how long a waiter leaves a free Lock or permit to another waiter (FAIR-3). */
export class DeferralTimer {
  /** When the deferral ends. Infinity while the waiter is not deferring. */
  deadlineMs = Infinity;
  #target = NaN;

  /** Whether the waiter should still defer to `target`. The timer restarts whenever `target` changes. */
  hasTimeLeft(target: number, limitMs: number): boolean {
    if (target !== this.#target) [this.#target, this.deadlineMs] = [target, performance.now() + limitMs];
    return performance.now() < this.deadlineMs;
  }

  reset(): void {
    [this.#target, this.deadlineMs] = [NaN, Infinity];
  }
}
