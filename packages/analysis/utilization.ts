/**
 * Utilisation and hyperperiods. The common denominator of many periods is huge, so it is computed only when a
 * fixed-point estimate cannot decide a comparison.
 */
import type { StepBudget } from './step-budget.ts';
import { ascending, gcd, wordsIn } from './integers.ts';
import type { ExactTask } from './model.ts';

/** One whole core, in fixed point. */
export const ONE_CORE = 1n << 128n;

/** Euclid's algorithm takes about this many divisions for each word. */
const GCD_STEPS = 40;

/** A task's utilisation in fixed point, rounded down. */
export function shareOf({ cost, period }: Pick<ExactTask, 'cost' | 'period'>): bigint {
  return period === null ? 0n : (cost * ONE_CORE) / period;
}

/** The sum of cost / period over a set of tasks. */
export class Utilization {
  /** The sum lies from `low` to `high`, in fixed point. */
  low = 0n;
  high = 0n;
  readonly #budget: StepBudget;
  /** The terms that the exact fraction does not hold yet. */
  readonly #pending: [cost: bigint, period: bigint][] = [];
  #numerator = 0n;
  #denominator = 1n;

  constructor(tasks: readonly Pick<ExactTask, 'cost' | 'period'>[], budget: StepBudget) {
    this.#budget = budget;
    for (const task of tasks) this.add(task);
  }

  add({ cost, period }: Pick<ExactTask, 'cost' | 'period'>): void {
    if (period === null) return;
    const share = shareOf({ cost, period });
    this.low += share;
    this.high += share + 1n;
    this.#pending.push([cost, period]);
  }

  /** The exact sign of the sum minus `cores`. */
  compare(cores: number): number {
    const capacity = BigInt(cores);
    if (this.high < capacity * ONE_CORE) return -1;
    if (this.low > capacity * ONE_CORE) return 1;
    while (this.#pending.length > 0) {
      this.#budget.spend(GCD_STEPS + 2 * wordsIn(this.#denominator));
      const [cost, period] = this.#pending.pop()!;
      const common = gcd(this.#denominator, period);
      this.#numerator = this.#numerator * (period / common) + cost * (this.#denominator / common);
      this.#denominator *= period / common;
    }
    return ascending(this.#numerator, capacity * this.#denominator);
  }
}

/** The time after which all arrivals repeat, or null if that is further than any search could go. */
export function hyperperiodOf(tasks: readonly ExactTask[], budget: StepBudget): bigint | null {
  const maxSpan = 1n << BigInt(64 * (budget.words + 1));
  let span = 1n;
  for (const { period } of tasks) {
    budget.spend(1);
    if (period === null || span % period === 0n) continue;
    budget.spend(GCD_STEPS);
    span *= period / gcd(span, period);
    if (span > maxSpan) return null;
  }
  return span;
}
