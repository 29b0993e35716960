import { inspect } from 'node:util';

/** The thread was interrupted in, or on entry to, a call that can block. The call had no effect. */
export class RTInterrupted extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_INTERRUPTED';
  /** Constructing or throwing this error does not change any thread's interrupt flag. */
  constructor(message = 'The thread was interrupted. The call had no effect.', options?: ErrorOptions) {
    super(message, options);
  }
}

/** A timeout passed before the operation completed. */
export class TimeoutError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_TIMEOUT';
}

/** The call is not allowed in the object's present state. */
export class IllegalStateError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_ILLEGAL_STATE';
}

/** The buffer is closed. If it was closed with an error, that error is the `cause`. */
export class BufferClosedError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_BUFFER_CLOSED';
}

/** The caller does not own the `RTEvent`. For example, the event belongs to the buffer that it was posted to. */
export class OwnerError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_NOT_OWNER';
}

/** The pool already has `maxQueue` calls waiting. The call was not made, and nothing in its arguments was moved. */
export class QueueFullError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_QUEUE_FULL';
}

/** The thread was terminated, exited or ran out of memory before its task finished. */
export class ThreadDiedError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_THREAD_DIED';
}

/**
 * The thread that held the Lock died while holding it. The data that the Lock guards may be half changed, so acquiring
 * throws this error until a thread calls `recover`.
 */
export class OwnerDiedError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_OWNER_DIED';
}

/** Acquiring the Lock would have deadlocked. The call had no effect. */
export class DeadlockError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_DEADLOCK';
}

/** The barrier has lost a party, or has been reset. */
export class BrokenBarrierError extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_BARRIER_BROKEN';
}

/** `bindTo` or `unbindTo` was given a name that is not a known happening, or a happening that the event is not bound to. */
export class UnknownHappeningException extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_UNKNOWN_HAPPENING';
}

/** A handler with the policy `'except'` already had as many fires pending as its parameters allow. */
export class ArrivalTimeQueueOverflowException extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_ARRIVAL_QUEUE_OVERFLOW';
}

/** A handler with the policy `'except'` was fired sooner than its minimum inter-arrival time allows. */
export class MITViolationException extends Error {
  /** Identifies the error. Unlike the message, the code stays the same across threads and releases. */
  readonly code = 'ERR_MIT_VIOLATION';
}

/** Escapement's error classes by name. Each `name` comes from its key here, because a minifier renames classes. */
export const ERROR_CLASSES = {
  RTInterrupted,
  TimeoutError,
  IllegalStateError,
  BufferClosedError,
  OwnerError,
  QueueFullError,
  ThreadDiedError,
  OwnerDiedError,
  DeadlockError,
  BrokenBarrierError,
  UnknownHappeningException,
  ArrivalTimeQueueOverflowException,
  MITViolationException,
};

for (const [name, { prototype }] of Object.entries(ERROR_CLASSES)) {
  Object.defineProperty(prototype, 'name', { value: name, writable: true, configurable: true });
}

export function typeError(message: string, code = 'ERR_INVALID_ARG_TYPE'): TypeError {
  return Object.assign(new TypeError(message), { code });
}

export function rangeError(message: string, code = 'ERR_OUT_OF_RANGE'): RangeError {
  return Object.assign(new RangeError(message), { code });
}

/**
 * Adds `fields` to a thrown value, and returns it. If the value cannot take new properties, or already has one of the
 * fields from another call (as a shared abort reason may), this returns a new error that has the fields, with the value
 * as its `cause`.
 */
export function annotate(thrown: unknown, fields: object): Error {
  const canTakeFields =
    typeof thrown === 'object' &&
    thrown !== null &&
    Object.isExtensible(thrown) &&
    !Object.keys(fields).some((key) => key in thrown);
  if (canTakeFields) return Object.assign(thrown as Error, fields);
  const wrapper = new Error(messageOf(thrown), { cause: thrown });
  if (thrown instanceof Error)
    Object.assign(wrapper, { name: thrown.name, code: Reflect.get(thrown, 'code') });
  return Object.assign(wrapper, fields);
}

export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  return thrown instanceof Error ? String(thrown.message) : show(thrown);
}

/** Formats a value briefly, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

/** Quotes a name that a user chose. The result is one line, with no control characters that a terminal would act on. */
export function quote(name: string): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(name).replace(/[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g, escape);
}

export function showBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} bytes`;
  const [unit, size] = bytes < 2 ** 20 ? ['KiB', 2 ** 10] : ['MiB', 2 ** 20];
  return bytes % size === 0
    ? `${bytes / size} ${unit}`
    : `${(bytes / size).toFixed(1)} ${unit} (${bytes} bytes)`;
}
