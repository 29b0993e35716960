/** Limits the work of one analysis. It counts steps and not time, so that an answer is the same on every machine. */
import { wordsIn } from './integers.ts';

/** A step evaluates one task's demand at one instant, using numbers that fit in one 64-bit word. */
const MAX_STEPS = 40_000_000;

class OutOfSteps extends Error {}

export class StepBudget {
  /** The size of the longest time in the task set, in 64-bit words. */
  readonly words: number;
  readonly #stepWeight: number;
  #stepsLeft = MAX_STEPS;

  constructor(longestTime: bigint) {
    this.words = wordsIn(longestTime);
    // Arithmetic on one word runs in a register. Division of longer numbers takes quadratic time.
    this.#stepWeight = this.words === 1 ? 1 : 3 + this.words + Math.floor(this.words ** 2 / 32);
  }

  spend(steps: number): void {
    this.#stepsLeft -= steps * this.#stepWeight;
    if (this.#stepsLeft < 0) throw new OutOfSteps();
  }

  /** Runs `work`, and returns null if the budget runs out first. */
  attempt<T>(work: () => T): T | null {
    try {
      return work();
    } catch (error) {
      if (error instanceof OutOfSteps) return null;
      throw error;
    }
  }
}
