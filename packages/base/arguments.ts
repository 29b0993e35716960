/** Checks for what users pass in. Each returns the value that it accepted. */
import { rangeError, show, typeError } from './errors.ts';
import { checkSameClock, REALTIME, RelativeTime } from './time.ts';

/** A `RelativeTime`, or milliseconds, in which fractions are allowed. */
export type Duration = number | RelativeTime;

/** The ways to give up an `…Async` call. */
export interface AsyncOptions {
  /** Reject with `TimeoutError` after this long. 0 or less means one attempt. The default is no limit. */
  timeout?: Duration;
  /** Reject with the signal's reason when it aborts. */
  signal?: AbortSignal;
}

/** Returns milliseconds of real time. */
export function checkDuration(value: unknown, what: string): number {
  return typeof value === 'number' && !Number.isNaN(value) ? value : checkRelativeTime(value, what);
}

function checkRelativeTime(value: unknown, what: string): number {
  if (!(value instanceof RelativeTime)) {
    throw typeError(`${what} must be a number of milliseconds or a RelativeTime, not ${show(value)}.`);
  }
  checkSameClock(value, REALTIME, what);
  return value.toMillis();
}

export function checkChoice<T extends string>(value: T, choices: readonly T[], what: string): T {
  if (choices.includes(value)) return value;
  throw typeError(`${what} must be one of ${choices.map(show).join(', ')}, not ${show(value)}.`);
}

export function checkInteger(value: unknown, what: string, min: number, max: number): number {
  if (typeof value !== 'number' || Number.isNaN(value)) {
    throw typeError(`${what} must be a whole number, not ${show(value)}.`);
  }
  if (!Number.isInteger(value) || value < min || value > max) {
    throw rangeError(`${what} must be a whole number from ${min} to ${max}, not ${value}.`);
  }
  return value;
}

interface TypeNames {
  string: string;
  boolean: boolean;
  function: (...args: never[]) => unknown;
}

export function checkType<T, N extends keyof TypeNames>(value: T, type: N, what: string): T & TypeNames[N] {
  if (typeof value !== type) throw typeError(`${what} must be a ${type}, not ${show(value)}.`);
  return value as T & TypeNames[N];
}

export function checkArray<T>(value: readonly T[], what: string): readonly T[] {
  if (!Array.isArray(value)) throw typeError(`${what} must be an array, not ${show(value)}.`);
  return value;
}

export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw typeError(`signal must be an AbortSignal, not ${show(signal)}.`);
  }
  return signal;
}

/** Refuses an unknown key, since a misspelt option would otherwise do nothing in silence. */
export function checkOptions<T extends object>(
  options: T | undefined,
  known: readonly (keyof T & string)[],
  what: string,
): Partial<T> {
  if (options === undefined) return {};
  if (typeof options !== 'object' || options === null || options instanceof AbortSignal) {
    throw typeError(
      `The options of ${what} must be an object { ${known.join(', ')} }, not ${show(options)}.`,
    );
  }
  for (const key of Object.keys(options)) {
    if (!(known as readonly string[]).includes(key)) {
      throw typeError(`${what} has no option ${show(key)}. It takes ${known.join(', ')}.`);
    }
  }
  return options;
}

/** Throws the signal's reason if it has aborted already. */
export function checkAsyncOptions(
  options: AsyncOptions | undefined,
  what: string,
): { timeoutMs: number; signal: AbortSignal | undefined } {
  const { timeout = Infinity, signal } = checkOptions(options, ['timeout', 'signal'], what);
  const timeoutMs = checkDuration(timeout, 'timeout');
  checkSignal(signal)?.throwIfAborted();
  return { timeoutMs, signal };
}
