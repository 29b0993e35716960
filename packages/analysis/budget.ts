/** The bound on work. It counts steps and not time, so that an answer is the same on every machine. */
import { wordsIn } from './integers.ts';

/** A step is one task's demand at one instant, in numbers of one word. */
const MAX_STEPS = 40_000_000;

class OutOfWork extends Error {}

export class Budget {
  /** The length of the longest time in the task set. */
  readonly words: number;
  readonly #weight: number;
  #left = MAX_STEPS;

  constructor(longestTime: bigint) {
    this.words = wordsIn(longestTime);
    // One word is done in a register, and long division is quadratic.
    this.#weight = this.words === 1 ? 1 : 3 + this.words + Math.floor(this.words ** 2 / 32);
  }

  spend(steps: number): void {
    this.#left -= steps * this.#weight;
    if (this.#left < 0) throw new OutOfWork();
  }

  /** Returns null if the budget ran out first. */
  attempt<T>(work: () => T): T | null {
    try {
      return work();
    } catch (error) {
      if (error instanceof OutOfWork) return null;
      throw error;
    }
  }
}
