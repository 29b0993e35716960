/**
 * Submitting a call. The usual call only goes into the inbox, a ring that has a mutex of its own. So callers and workers do not
 * contend for one lock, and a worker moves many calls to the queue at one go.
 *
 * INBOX-1  One store of the tail publishes a call, so a caller that dies holding the inbox's mutex leaves nothing to repair.
 * INBOX-2  Up to INBOX_CREDIT, the ring has room, the queue is within `maxQueue` and the pool is open. Past that, a caller
 *          takes the arena's lock to check all three and to renew the credit.
 * INBOX-3  A worker skips the inbox while the queue has a call of TOP_PRIORITY. So that word is raised before the call is published.
 *          Callers read it without the lock, so it is not logged. Too high a value is harmless.
 */
import { QueueFullError } from '../base/index.ts';
import { store } from '../memory/index.ts';
import { drainInbox, enqueue, enqueueKeyed, waitingCount } from './calls.ts';
import { wakeWorker } from './idle-workers.ts';
import { addKey, findKey, type KeyHash, workerOfKey } from './keys.ts';
import {
  CallFlag,
  CallState,
  WorkerWord,
  CallWord,
  QueueWord,
  Limit,
  Outcome,
  PoolState,
  PoolWord,
} from './layout.ts';
import { closedError } from './outcomes.ts';
import type { PoolMemory } from './pool-memory.ts';
import { insert } from './queue.ts';

function underInboxMutex(pool: PoolMemory, action: () => void): void {
  pool.inboxMutex.lock();
  try {
    pool.transact(action);
  } finally {
    pool.inboxMutex.unlock();
  }
}

/** `isForked` is true for a call that another call of this pool makes, which a closing pool still takes. */
function refuseIfClosed(pool: PoolMemory, isForked: boolean): void {
  const { words } = pool;
  const isTaken = words[PoolWord.STATE] === PoolState.OPEN || isForked;
  if (!isTaken || words[PoolWord.CANCEL_ALL] !== Outcome.PENDING) throw closedError(pool);
}

/** A call that a free worker is about to take does not count as waiting, so the limit does not depend on timing. */
function refuseIfFull(pool: PoolMemory, canStartAtOnce: boolean): void {
  const { workers, concurrency, maxQueue } = pool.settings;
  const free = canStartAtOnce ? Math.max(workers * concurrency - pool.words[PoolWord.EXECUTIONS], 0) : 0;
  if (waitingCount(pool) < maxQueue + free) return;
  throw new QueueFullError(
    `${pool.title} has no free worker, and its queue is full (maxQueue is ${maxQueue}). Try again later, or raise maxQueue.`,
  );
}

function renewCredit(pool: PoolMemory, level: number, isForked: boolean): void {
  const { words, settings } = pool;
  refuseIfClosed(pool, isForked);
  const inboxCalls = (): number => (words[PoolWord.INBOX_TAIL] - words[PoolWord.INBOX_HEAD]) | 0;
  if (inboxCalls() > Limit.INBOX_CALLS / 2) drainInbox(pool); // Otherwise that is left to the workers.
  refuseIfFull(pool, true);
  // @fault inbox-top-priority
  if (level > words[PoolWord.TOP_PRIORITY]) words[PoolWord.TOP_PRIORITY] = level; // INBOX-3
  const isOpen = words[PoolWord.STATE] === PoolState.OPEN;
  const room = isOpen
    ? Math.min(settings.maxQueue - waitingCount(pool), Limit.INBOX_CALLS - inboxCalls())
    : 0;
  words[PoolWord.INBOX_CREDIT] = words[PoolWord.INBOX_TAIL] + room;
}

/** Publishes a call that any worker may take. */
export function submit(pool: PoolMemory, call: number, isForked: boolean): void {
  const { words, inboxMutex } = pool;
  const level = words[call + CallWord.LEVEL];
  inboxMutex.lock();
  try {
    const tail = words[PoolWord.INBOX_TAIL];
    const hasCredit =
      ((words[PoolWord.INBOX_CREDIT] - tail) | 0) > 0 && words[PoolWord.CANCEL_ALL] === Outcome.PENDING;
    if (!hasCredit || /* @fault inbox-level-check */ level > words[PoolWord.TOP_PRIORITY])
      pool.transact(() => renewCredit(pool, level, isForked)); // INBOX-2
    words[call + CallWord.SEQUENCE] = tail;
    words[PoolWord.INBOX + (tail & (Limit.INBOX_CALLS - 1))] = call;
    store(words, PoolWord.INBOX_TAIL, tail + 1); // INBOX-1. Takes effect here.
  } finally {
    inboxMutex.unlock();
  }
  // @fault submit-wake
  wakeWorker(pool);
}

/** Counts a call that bypasses the inbox as waiting. The caller holds both locks, and has drained the inbox. */
function admitDirectly(pool: PoolMemory, call: number): void {
  const { words } = pool;
  words[PoolWord.INBOX_CREDIT] = words[PoolWord.INBOX_TAIL];
  words[call + CallWord.SEQUENCE] = words[PoolWord.INBOX_TAIL] - 1; // After every call so far: see `earlierOf`.
  pool.add(PoolWord.DEPARTED, -1);
}

export function submitKeyed(pool: PoolMemory, call: number, hash: KeyHash, isForked: boolean): void {
  underInboxMutex(pool, () => {
    refuseIfClosed(pool, isForked);
    drainInbox(pool);
    const key = findKey(pool, hash);
    refuseIfFull(pool, key === 0);
    admitDirectly(pool, call);
    pool.set(call + CallWord.WORKER, 1 + workerOfKey(pool, hash));
    enqueueKeyed(pool, call, key || addKey(pool, hash), key === 0);
  });
}

/**
 * Publishes a call whose arguments are moved. If no call is waiting and `findWorker` finds a free worker, the call is that
 * worker's, and this returns its number. The message with the arguments is what wakes that worker.
 */
export function submitToFreeWorker(
  pool: PoolMemory,
  call: number,
  findWorker: () => number | undefined,
  isForked: boolean,
): number | undefined {
  let worker: number | undefined;
  underInboxMutex(pool, () => {
    refuseIfClosed(pool, isForked);
    drainInbox(pool);
    if (pool.words[PoolWord.QUEUE + QueueWord.COUNT] > 0 || (worker = findWorker()) === undefined) return;
    admitDirectly(pool, call);
    pool.set(call + CallWord.WORKER, worker + 1);
    pool.set(call + CallWord.FLAGS, pool.words[call + CallWord.FLAGS] | CallFlag.DIRECT);
    pool.set(call + CallWord.STATE, CallState.QUEUED);
    insert(pool, pool.workerAt(worker) + WorkerWord.QUEUE, call, 'back');
  });
  if (worker === undefined) submit(pool, call, isForked);
  return worker;
}

/** Publishes calls that each name their worker, all at one instant. They are not held to `maxQueue`. */
export function submitToWorkers(pool: PoolMemory, calls: readonly number[], isForked: boolean): void {
  underInboxMutex(pool, () => {
    refuseIfClosed(pool, isForked);
    drainInbox(pool);
    for (const call of calls) {
      admitDirectly(pool, call);
      enqueue(pool, call, 'back');
      pool.commit();
    }
  });
}

/** Stops the pool from taking calls. The manager does the rest. The caller holds both locks. */
export function markClosing(pool: PoolMemory, closeByMs: number): void {
  const { words } = pool;
  // @fault close-revoke-credit
  words[PoolWord.INBOX_CREDIT] = words[PoolWord.INBOX_TAIL]; // INBOX-2
  if (words[PoolWord.STATE] === PoolState.OPEN) store(words, PoolWord.STATE, PoolState.CLOSING);
  pool.setFloat(PoolWord.CLOSE_BY, Math.min(closeByMs, pool.getFloat(PoolWord.CLOSE_BY)));
  pool.notifyManagerAfter();
}

export function beginClosing(pool: PoolMemory, closeByMs: number): void {
  underInboxMutex(pool, () => markClosing(pool, closeByMs));
}
