/**
 * Spinning before parking. A park and its wake-up cost tens of microseconds, so a short spin pays when the other
 * side is running on another core, and is waste when it is not. Each thread learns which from its recent waits.
 */
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { load, loadPlain } from './atomics.ts';
import { control } from './control.ts';
import { slotAt, SlotWord, StatusWord } from './layout.ts';
import { self, selfId, slotOf } from './thread-table.ts';
import { PENDING, type Pending, type Wait } from './wait.ts';

/** On one core, whatever a thread spins for cannot happen meanwhile. */
export const CAN_SPIN = availableParallelism() > 1;

/** More than a real clock allows. It ends a spin if a test's stub has stopped the clock. */
const MAX_READINGS_PER_MS = 100_000;

const MIN_SPIN_MS = 0.001;
const MAX_PAUSE_MS = 0.001;

/** After spinning has stopped paying, one wait in this many tries it again. */
const PROBE_EVERY = 32;

/**
 * Two threads that take turns can end up on one core beside an idle one, since Linux moves a thread only when it has been kept
 * waiting at a tick. Their sleeps are then many and short. So after a run of those, one spin outlasts a tick. If that does
 * not help, the next needs a run twice as long. Only a brisk wait makes it: others have work to do before they sleep, such as
 * lending their priority. Nor does a thread above the normal priority, which would keep its core for the whole spin.
 */
const SHORT_SLEEP_MS = 0.25;
const UNSTACKING_MS = 6;
const MIN_RUN = 128;
const MAX_RUN = 4096;

/** Busy-waits for `ms` from the reading `fromMs`, and returns the last reading of the clock. It takes at least one. */
export function pause(ms: number, fromMs = performance.now()): number {
  const untilMs = fromMs + ms;
  for (let readings = ms * MAX_READINGS_PER_MS; ;) {
    const nowMs = performance.now();
    if (nowMs >= untilMs || --readings <= 0) return nowMs;
  }
}

function isUrgent(): boolean {
  const at = slotAt(slotOf(selfId()));
  return load(control, at + SlotWord.URGENCY) > 0 || load(control, at + SlotWord.OS_URGENCY) > 0;
}

export class Spinner {
  readonly #longestMs: number;
  #budgetMs: number;
  #skipped = 0;
  #shortSleeps = 0;
  #runToUnstack = MIN_RUN;
  #successes = 0;

  constructor(longestMs: number) {
    this.#budgetMs = this.#longestMs = CAN_SPIN ? longestMs : 0;
  }

  /** Says how long a wait that spinning did not end has lasted. */
  slept(ms: number): void {
    this.#shortSleeps = CAN_SPIN && ms < SHORT_SLEEP_MS ? this.#shortSleeps + 1 : this.#shortSleeps >> 1;
    this.#successes = 0;
  }

  #allowanceMs(wait: Wait<unknown>): number {
    if (this.#shortSleeps >= this.#runToUnstack && wait.likelyShort && !isUrgent()) {
      this.#shortSleeps = 0;
      this.#runToUnstack = Math.min(2 * this.#runToUnstack, MAX_RUN);
      return UNSTACKING_MS;
    }
    if (this.#budgetMs >= MIN_SPIN_MS) return this.#budgetMs;
    return ++this.#skipped % PROBE_EVERY === 0 ? this.#longestMs : 0;
  }

  /** `firstPauseMs` lets the other side get ahead, so that the two do not trade one cache line for every item. */
  spin<T>(wait: Wait<T>, startMs: number, deadlineMs: number, firstPauseMs: number): T | Pending {
    const endMs = Math.min(deadlineMs, startMs + this.#allowanceMs(wait));
    let readings = (endMs - startMs) * MAX_READINGS_PER_MS;
    for (let now = startMs, pauseMs = firstPauseMs; now < endMs && readings > 0;) {
      now = pause(pauseMs, now);
      readings -= Math.max(pauseMs * MAX_READINGS_PER_MS, 1);
      const result = wait.attempt();
      if (result !== PENDING) {
        this.#budgetMs = this.#longestMs;
        if (++this.#successes === MIN_RUN) [this.#shortSleeps, this.#runToUnstack] = [0, MIN_RUN];
        return result;
      }
      if (now - startMs > this.#longestMs && loadPlain(self.status, StatusWord.INTERRUPTED) !== 0) break;
      pauseMs = Math.min((now - startMs) / 8, MAX_PAUSE_MS);
    }
    this.#budgetMs /= 2;
    return PENDING;
  }
}

/** For blocking calls. */
export const spinner = new Spinner(0.05);
