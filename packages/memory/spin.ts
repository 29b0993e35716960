/**
 * Spinning before parking. Parking and waking cost tens of microseconds, so a short spin saves time when the other
 * thread is running on another core, and wastes time when it is not. Each thread adapts the length of its spin to its
 * recent waits.
 */
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { load, loadPlain } from './atomics.ts';
import { control } from './control.ts';
import { slotAt, SlotWord, StatusWord } from './layout.ts';
import { self, selfId, slotOf } from './thread-table.ts';
import { PENDING, type Pending, type Wait } from './wait.ts';

/** On one core, the thread that a spinner waits for cannot run during the spin. */
export const CAN_SPIN = availableParallelism() > 1;

/** More readings than a real clock allows. This limit ends a spin if a test's stub has stopped the clock. */
const MAX_READINGS_PER_MS = 100_000;

const MIN_SPIN_MS = 0.001;
const MAX_PAUSE_MS = 0.001;

/** After spinning has stopped succeeding, one wait in this many spins again. */
const PROBE_EVERY = 32;

/**
 * The long spin. Two threads that alternate can end up on one core while another core is idle, since Linux migrates a
 * thread only if it is waiting to run at a tick. The two threads then have many short sleeps. So after a run of sleeps
 * shorter than `SHORT_SLEEP_MS`, one spin lasts `LONG_SPIN_MS`, which is longer than a tick. If that does not help, the
 * next long spin needs a run twice as long.
 *
 * Only a `likelyShort` wait makes a long spin, because other waits have work to do before they sleep, such as lending
 * their priority. A thread above the normal priority never makes one, because it would keep the core for the whole
 * spin.
 */
const SHORT_SLEEP_MS = 0.25;
const LONG_SPIN_MS = 6;
const MIN_RUN = 128;
const MAX_RUN = 4096;

/** Busy-waits until `ms` after the reading `fromMs`. Reads the clock at least once, and returns the last reading. */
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
  readonly #maxSpinMs: number;
  #budgetMs: number;
  #skipped = 0;
  #shortSleeps = 0;
  #runBeforeLongSpin = MIN_RUN;
  #successes = 0;

  constructor(maxSpinMs: number) {
    this.#budgetMs = this.#maxSpinMs = CAN_SPIN ? maxSpinMs : 0;
  }

  /** Records the duration of a wait that had to park because its spin failed. */
  slept(ms: number): void {
    this.#shortSleeps = CAN_SPIN && ms < SHORT_SLEEP_MS ? this.#shortSleeps + 1 : this.#shortSleeps >> 1;
    this.#successes = 0;
  }

  #allowanceMs(wait: Wait<unknown>): number {
    if (this.#shortSleeps >= this.#runBeforeLongSpin && wait.likelyShort && !isUrgent()) {
      this.#shortSleeps = 0;
      this.#runBeforeLongSpin = Math.min(2 * this.#runBeforeLongSpin, MAX_RUN);
      return LONG_SPIN_MS;
    }
    if (this.#budgetMs >= MIN_SPIN_MS) return this.#budgetMs;
    return ++this.#skipped % PROBE_EVERY === 0 ? this.#maxSpinMs : 0;
  }

  /**
   * Repeats the attempt until it succeeds or the spin's time is up. `firstPauseMs` lets the other thread get ahead, so
   * that the two threads do not contend for one cache line on every item.
   */
  spin<T>(wait: Wait<T>, startMs: number, deadlineMs: number, firstPauseMs: number): T | Pending {
    const endMs = Math.min(deadlineMs, startMs + this.#allowanceMs(wait));
    let readings = (endMs - startMs) * MAX_READINGS_PER_MS;
    for (let now = startMs, pauseMs = firstPauseMs; now < endMs && readings > 0;) {
      now = pause(pauseMs, now);
      readings -= Math.max(pauseMs * MAX_READINGS_PER_MS, 1);
      const result = wait.attempt();
      if (result !== PENDING) {
        this.#budgetMs = this.#maxSpinMs;
        if (++this.#successes === MIN_RUN) [this.#shortSleeps, this.#runBeforeLongSpin] = [0, MIN_RUN];
        return result;
      }
      if (now - startMs > this.#maxSpinMs && loadPlain(self.status, StatusWord.INTERRUPTED) !== 0) break;
      pauseMs = Math.min((now - startMs) / 8, MAX_PAUSE_MS);
    }
    this.#budgetMs /= 2;
    return PENDING;
  }
}

/** For blocking calls. */
export const spinner = new Spinner(0.05);
