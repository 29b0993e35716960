/** What a wait is for and what a thread is for, as dumps and traces tell it. Shared memory holds each by its position here. */

export const WAIT_KINDS = [
  'fetch',
  'post',
  'select',
  'empty',
  'notEmpty',
  'full',
  'notFull',
  'lock',
  'semaphore',
  'countDown',
  'condition',
  'barrier',
  'join',
  'sleep',
  'period',
  'budget',
  'stageInput',
  'stageOutput',
  'pipeline',
  'handlers',
  'work',
  'runtime',
] as const;

/** What a thread can wait for. docs/tracing.md lists the calls behind each. */
export type WaitKind = (typeof WAIT_KINDS)[number];

export const THREAD_KINDS = ['main', 'worker', 'thread', 'lane', 'scheduler', 'supervisor'] as const;

/** A `'thread'` is a `RealtimeThread` or a pipeline's worker, and a `'worker'` is one that Escapement did not start. */
export type ThreadKind = (typeof THREAD_KINDS)[number];

/** It never changes. Async calls that have the same object are listed together. */
export interface Blocker {
  readonly kind: WaitKind;
  readonly names: readonly string[];
  /** Of the Lock or the thread record that it waits for; or 0. */
  readonly key: number;
}

export function newBlocker(kind: WaitKind, name?: string, key = 0): Blocker {
  return { kind, names: name === undefined ? [] : [name], key };
}

/** For a thread of the runtime that has nothing to do. */
export const WORK_BLOCKER = newBlocker('work');
export const HANDLERS_BLOCKER = newBlocker('handlers');
/** For a blocking wait that does not say. */
export const RUNTIME_BLOCKER = newBlocker('runtime');

/** What to call a thing that has no name. It is the same on every thread. */
export function numberedName(what: string, key: number): string {
  return `${what}-${key >>> 1}`;
}
