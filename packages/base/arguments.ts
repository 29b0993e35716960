/** Checks of the arguments that users pass in. Each check returns the accepted value. `what` names the argument in errors. */
import { rangeError, show, typeError } from './errors.ts';
import { checkSameClock, REALTIME, RelativeTime } from './time.ts';

/** A length of time: a `RelativeTime`, or a number of milliseconds, which may have a fraction. */
export type Duration = number | RelativeTime;

/** The timeout and the abort signal of an `…Async` call. */
export interface AsyncOptions {
  /** Reject with `TimeoutError` after this long. 0 or less means one attempt. The default is no limit. */
  timeout?: Duration;
  /** Reject with the signal's reason when it aborts. */
  signal?: AbortSignal;
}

/** Returns the duration in milliseconds. A `RelativeTime` must have no clock, or the real-time clock. */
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

/** Throws on an unknown key, since a misspelt option would otherwise be silently ignored. */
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
