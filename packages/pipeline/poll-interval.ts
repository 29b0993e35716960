/**
 * Decides when the caller should poll for results instead of being woken. Waking the caller for each result costs tens
 * of microseconds of a core that a worker could use. So while results arrive quickly, and the workers have enough
 * inputs and room for MARGIN_MS, the caller polls once a millisecond. In any other state it waits to be woken.
 */
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { distance, offset, type SpscRing } from '../buffer/index.ts';

const POLL_INTERVAL_MS = 1;

/** Below this rate, each result is worth its own wake-up. */
const MIN_RESULTS_PER_MS = 4;

/** How long the workers must be able to continue without the caller. It allows for a late timer. */
const MARGIN_MS = 3;

export class PollInterval {
  readonly #input: SpscRing;
  readonly #outputs: readonly SpscRing[];
  readonly #outputCapacity: number;
  #measuredAtMs = 0;
  #taken = 0;
  #produced = 0;
  /** The rates over the last measured period. */
  #inputsPerMs = 0;
  #outputsPerMs = 0;
  #sleep: Promise<void> | null = null;

  constructor(input: SpscRing, outputs: readonly SpscRing[]) {
    this.#input = input;
    this.#outputs = outputs;
    this.#outputCapacity = outputs.reduce((sum, ring) => sum + ring.layout.capacity, 0);
  }

  /** Returns a promise to await before polling again, or null if the caller should wait to be woken. */
  sleep(): Promise<void> | null {
    if (this.#sleep !== null) return this.#sleep;
    this.#measure();
    if (this.#outputsPerMs < MIN_RESULTS_PER_MS || this.#outputCapacity < this.#outputsPerMs * MARGIN_MS)
      return null;
    if (this.#input.size() <= this.#inputsPerMs * MARGIN_MS) return null;
    return (this.#sleep = new Promise((resolve) =>
      setTimeout(() => ((this.#sleep = null), resolve()), POLL_INTERVAL_MS),
    ));
  }

  #measure(): void {
    const nowMs = performance.now();
    const elapsedMs = nowMs - this.#measuredAtMs;
    if (elapsedMs < POLL_INTERVAL_MS / 2) return;
    const taken = this.#input.head();
    const produced = this.#outputs.reduce((sum, ring) => offset(sum, ring.tail()), 0);
    this.#inputsPerMs = distance(this.#taken, taken) / elapsedMs;
    this.#outputsPerMs = distance(this.#produced, produced) / elapsedMs;
    [this.#measuredAtMs, this.#taken, this.#produced] = [nowMs, taken, produced];
  }
}
