/**
 * How a worker's main loop shares its thread with the event loop, where the user's code may have left timers or I/O.
 * Blocking wakes a thread soonest but stops its event loop. So an idle worker blocks for a limited time and then waits
 * asynchronously, and a busy worker yields every few milliseconds. Lanes and pipeline workers both work this way.
 */
import { TimeoutError, TurnTimer } from '../base/index.ts';
import { waitFor } from './async-wait.ts';
import { block } from './park.ts';
import { PENDING, type Wait } from './wait.ts';

export class IdleStrategy {
  readonly #maxBlockMs: number;
  readonly #turnTimer: TurnTimer;

  /** `stepsPerReading` is passed to `TurnTimer`. */
  constructor(maxBlockMs: number, stepsPerReading?: number) {
    this.#maxBlockMs = maxBlockMs;
    this.#turnTimer = new TurnTimer(stepsPerReading);
  }

  /** Call this at each step of work. Returns a promise to await if the worker should yield to the event loop. */
  overdueTurn(): Promise<void> | null {
    return this.#turnTimer.overdue();
  }

  /** Blocks for at most `maxBlockMs`, and returns whether `wait` succeeded. The interrupt flag is left for the user's code. */
  block(wait: Wait<unknown>, firstPauseMs?: number): boolean {
    return block(wait, this.#maxBlockMs, { firstPauseMs, interruptible: false }) !== PENDING;
  }

  /** Waits on the event loop, and resolves with whether `wait` succeeded in time. */
  async waitAsync(wait: Wait<unknown>, timeoutMs = Infinity): Promise<boolean> {
    try {
      await waitFor(wait, { timeout: timeoutMs }, 'Waiting for work');
      return true;
    } catch (error) {
      if (error instanceof TimeoutError) return false;
      throw error;
    }
  }
}
