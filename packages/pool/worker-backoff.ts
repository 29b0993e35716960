/**
 * Decides when a worker stays away from very short calls. Such a call takes less time than the lock does to change hands, so a
 * second worker only slows the first, and takes a core from the caller. The worker with the lowest number never backs off.
 */
import { Backoff, load, WORK_BLOCKER } from '../memory/index.ts';
import { PoolWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

/** It tries backing off if its calls have taken less than this on average, contention included. */
const SHORT_CALL_MS = 0.01;
/** It then sleeps this long at a time, for as long as the other workers take a call at least every `FAST_PACE_MS`. */
const SLEEP_MS = 1;
const FAST_PACE_MS = 0.005;
/** How many calls it judges by. A try that fails has wasted a sleep, so the next comes after more calls. */
const MIN_SAMPLE = 16;
const MAX_SAMPLE = 4096;

export class WorkerBackoff {
  isOn = false;
  readonly #backoff: Backoff;
  #sample = MIN_SAMPLE;
  #calls = 0;
  #totalMs = 0;
  #hasMetLowerWorker = false;
  #hasPaid = false;

  constructor(pool: PoolMemory) {
    this.#backoff = new Backoff(() => load(pool.words, PoolWord.DEPARTED), FAST_PACE_MS, WORK_BLOCKER);
  }

  afterCall(ms: number, followedLowerWorker: boolean): void {
    this.#totalMs += ms;
    this.#hasMetLowerWorker ||= followedLowerWorker;
    if (++this.#calls < this.#sample) return;
    this.isOn = this.#hasMetLowerWorker && this.#totalMs < this.#calls * SHORT_CALL_MS;
    this.#calls = this.#totalMs = 0;
    this.#hasMetLowerWorker = this.#hasPaid = false;
  }

  /** Sleeps once, and turns itself off unless the other workers have kept up. */
  sleep(): void {
    this.isOn = this.#backoff.isOutpaced(SLEEP_MS, 'sleeping');
    this.#hasPaid ||= this.isOn;
    this.#sample = this.#hasPaid ? MIN_SAMPLE : Math.min(2 * this.#sample, MAX_SAMPLE);
  }
}
