import { inspect } from 'node:util';

/** The thread was interrupted in, or on entry to, a call that can block. The call had no effect. */
export class RTInterrupted extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_INTERRUPTED';
  /** Making or throwing one does not touch any thread's interrupt flag. */
  constructor(message = 'The thread was interrupted. The call had no effect.', options?: ErrorOptions) {
    super(message, options);
  }
}

/** A time limit passed. */
export class TimeoutError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_TIMEOUT';
}

/** The call is not allowed in the object's present state. */
export class IllegalStateError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_ILLEGAL_STATE';
}

/** The buffer is closed. If it was closed with an error, that error is the `cause`. */
export class BufferClosedError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_BUFFER_CLOSED';
}

/** The event belongs to someone else, such as the buffer that it was posted to. */
export class OwnerError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_NOT_OWNER';
}

/** The thread was terminated, exited or ran out of memory before its task finished. */
export class ThreadDiedError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_THREAD_DIED';
}

/** The thread that held the Lock died with it. What it guards may be half changed, until someone calls `recover`. */
export class OwnerDiedError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_OWNER_DIED';
}

/** The acquire could never have succeeded. It has had no effect. */
export class DeadlockError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_DEADLOCK';
}

/** The barrier has lost a party, or has been reset. */
export class BrokenBarrierError extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_BARRIER_BROKEN';
}

/** `bindTo` or `unbindTo` was given a name that is no happening, or one that the event is not bound to. */
export class UnknownHappeningException extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_UNKNOWN_HAPPENING';
}

/** A handler with the policy `'except'` already had as many fires pending as its parameters allow. */
export class ArrivalTimeQueueOverflowException extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_ARRIVAL_QUEUE_OVERFLOW';
}

/** A handler with the policy `'except'` was fired sooner than its minimum inter-arrival time allows. */
export class MITViolationException extends Error {
  /** Stays the same across threads and releases, as the message may not. */
  readonly code = 'ERR_MIT_VIOLATION';
}

/** Our error classes by name. The names are spelled out because a minifier renames the classes. */
export const ERROR_CLASSES = {
  RTInterrupted,
  TimeoutError,
  IllegalStateError,
  BufferClosedError,
  OwnerError,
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
 * Adds `fields` to something that was thrown. What cannot take them, or has them from another call (as an abort
 * reason may), becomes the `cause` of a new error that does.
 */
export function annotate(thrown: unknown, fields: object): Error {
  const fits =
    typeof thrown === 'object' &&
    thrown !== null &&
    Object.isExtensible(thrown) &&
    !Object.keys(fields).some((key) => key in thrown);
  if (fits) return Object.assign(thrown as Error, fields);
  const wrapper = new Error(messageOf(thrown), { cause: thrown });
  if (thrown instanceof Error)
    Object.assign(wrapper, { name: thrown.name, code: Reflect.get(thrown, 'code') });
  return Object.assign(wrapper, fields);
}

export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  return thrown instanceof Error ? String(thrown.message) : show(thrown);
}

/** A value, briefly, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

/** A name that a user chose, in quotes and on one line, with nothing in it that a terminal would act on. */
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
