/**
 * When the caller need not be woken. Waking it for each result costs tens of microseconds of a core that a worker could use.
 * So while results stream in, and the workers have inputs and room for some time to come, it looks once a millisecond
 * instead. In any other state it waits to be woken.
 */
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { distance, offset, type SpscRing } from '../buffer/index.ts';

const DOZE_MS = 1;

/** Fewer results than this in a millisecond are worth a wake-up each. */
const MIN_RATE = 4;

/** How long the workers must be able to go on alone. A timer may be late. */
const MARGIN_MS = 3;

export class Tempo {
  readonly #input: SpscRing;
  readonly #outputs: readonly SpscRing[];
  readonly #room: number;
  #sinceMs = 0;
  #taken = 0;
  #made = 0;
  /** Items a millisecond, lately. */
  #inputRate = 0;
  #outputRate = 0;
  #doze: Promise<void> | null = null;

  constructor(input: SpscRing, outputs: readonly SpscRing[]) {
    this.#input = input;
    this.#outputs = outputs;
    this.#room = outputs.reduce((sum, ring) => sum + ring.layout.capacity, 0);
  }

  /** A promise to await before looking again, or null if the caller should wait to be woken. */
  doze(): Promise<void> | null {
    if (this.#doze !== null) return this.#doze;
    this.#measure();
    if (this.#outputRate < MIN_RATE || this.#room < this.#outputRate * MARGIN_MS) return null;
    if (this.#input.size() <= this.#inputRate * MARGIN_MS) return null;
    return (this.#doze = new Promise((resolve) =>
      setTimeout(() => ((this.#doze = null), resolve()), DOZE_MS),
    ));
  }

  #measure(): void {
    const nowMs = performance.now();
    const elapsedMs = nowMs - this.#sinceMs;
    if (elapsedMs < DOZE_MS / 2) return;
    const taken = this.#input.head();
    const made = this.#outputs.reduce((sum, ring) => offset(sum, ring.tail()), 0);
    this.#inputRate = distance(this.#taken, taken) / elapsedMs;
    this.#outputRate = distance(this.#made, made) / elapsedMs;
    [this.#sinceMs, this.#taken, this.#made] = [nowMs, taken, made];
  }
}
