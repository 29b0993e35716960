/** Treats each number as the decimal that a person would write for it, so that 0.1 + 0.2 fits in 0.3. */

/** The value is digits × 10 ** exponent. */
interface Decimal {
  readonly digits: bigint;
  readonly exponent: number;
}

/** More digits than are needed to tell any two doubles apart. */
const GUARD_DIGITS = 30;

/** The shortest decimal that reads back as the number. */
function decimalOf(value: number): Decimal {
  if (Number.isSafeInteger(value)) return { digits: BigInt(value), exponent: 0 };
  const [mantissa, power = '0'] = String(value).split('e');
  const [whole, fraction = ''] = mantissa.split('.');
  return { digits: BigInt(whole + fraction), exponent: Number(power) - fraction.length };
}

/** Converts a set of finite numbers to and from a unit in which each of them is a whole multiple of `subdivisions`. */
export class Scale {
  readonly #decimals: ReadonlyMap<number, Decimal>;
  readonly #exponent: number;
  readonly #subdivisions: bigint;
  readonly #powers: bigint[] = [];

  constructor(values: readonly number[], subdivisions: bigint) {
    this.#decimals = new Map(values.map((value) => [value, decimalOf(value)]));
    this.#exponent = [...this.#decimals.values()].reduce(
      (least, { exponent }) => Math.min(least, exponent),
      0,
    );
    this.#subdivisions = subdivisions;
  }

  /** `value` must be one of the numbers that were passed to the constructor. */
  toExact(value: number): bigint {
    const { digits, exponent } = this.#decimals.get(value)!;
    return digits * this.#tenTo(exponent - this.#exponent) * this.#subdivisions;
  }

  /** The nearest double. */
  toNumber(exact: bigint): number {
    if (this.#subdivisions === 1n) return Number(`${exact}e${this.#exponent}`);
    const digits = (exact * this.#tenTo(GUARD_DIGITS)) / this.#subdivisions;
    return Number(`${digits}e${this.#exponent - GUARD_DIGITS}`);
  }

  #tenTo(power: number): bigint {
    return (this.#powers[power] ??= 10n ** BigInt(power));
  }
}

/** A sum of fractions, rounded only once. Adding doubles can pass 1 when the true sum does not. */
export function sumOfRatios(ratios: readonly (readonly [bigint, bigint])[]): number {
  const places = 324 + GUARD_DIGITS; // The smallest double is 5e-324.
  const one = 10n ** BigInt(places);
  return Number(
    `${ratios.reduce((sum, [numerator, denominator]) => sum + (numerator * one) / denominator, 0n)}e-${places}`,
  );
}
