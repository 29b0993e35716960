/**
 * The kinds of waits and of threads that dumps and traces show. Shared memory stores a kind as its index in one of
 * these lists.
 */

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
  'future',
  'pool',
  'work',
  'runtime',
] as const;

/** What a thread can wait for. docs/tracing.md lists the calls that each kind stands for. */
export type WaitKind = (typeof WAIT_KINDS)[number];

export const THREAD_KINDS = ['main', 'worker', 'thread', 'lane', 'scheduler', 'supervisor'] as const;

/** A `'thread'` is a `RealtimeThread` or a pipeline's worker, and a `'worker'` is one that Escapement did not start. */
export type ThreadKind = (typeof THREAD_KINDS)[number];

/** What a wait is for. A blocker is immutable. Async calls that share one blocker object are listed together. */
export interface Blocker {
  readonly kind: WaitKind;
  readonly names: readonly string[];
  /** The key of the Lock or the thread record that is waited for, or 0. */
  readonly key: number;
}

export function newBlocker(kind: WaitKind, name?: string, key = 0): Blocker {
  return { kind, names: name === undefined ? [] : [name], key };
}

/** For a thread of the runtime that has nothing to do. */
export const WORK_BLOCKER = newBlocker('work');
export const HANDLERS_BLOCKER = newBlocker('handlers');
/** For a blocking wait that has no blocker of its own. */
export const RUNTIME_BLOCKER = newBlocker('runtime');

/** The default name of an object that the user did not name. The result is the same on every thread. */
export function numberedName(what: string, key: number): string {
  return `${what}-${key >>> 1}`;
}
