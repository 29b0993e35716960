/**
 * The lock of one record, and the work that is put off until no lock is held.
 *
 * RECORD-1  A lock passes on when its holder dies. So each change is ordered to leave a sound record after every step, and
 *           whoever must hear of it is marked first: they take the lock before they look.
 * RECORD-2  Locks nest only in this order: band or happening, event, schedulable, parameters.
 * RECORD-3  Nobody is woken under a lock, since an urgent thread would preempt the holder and then wait for it.
 * RECORD-4  The scheduler worker, and a lane that holds its band's lock, only ever try a lock. So a thread that is suspended
 *           with one holds up that record alone.
 */
import { performance } from 'node:perf_hooks';
import { onExplorerReset } from '../../base/index.ts';
import {
  Acquired,
  acquireIfFree,
  acquireWait,
  block,
  isHeld,
  isHeldAndContended,
  PENDING,
  type RecordTable,
  releaseLockWord,
  Spinner,
  WaitSet,
  type Words,
} from '../../memory/index.ts';
import { GlobalWord } from './global-layout.ts';
import { RecordWord } from './layout.ts';
import { globals } from './memory.ts';

/** A lock is held for well under a microsecond, so `tryLock` spins briefly before it gives up. */
const tryLockSpinner = new Spinner(0.03);

export const contended = new WaitSet(globals, GlobalWord.CONTENDED);

let depth = 0;
const postponed: (() => void)[] = [];
onExplorerReset(() => (depth = postponed.length = 0));

/** Runs `action` as soon as this thread holds no lock (RECORD-3). */
export function afterUnlock(action: () => void): void {
  postponed.push(action);
  if (depth === 0) flush();
}

function flush(): void {
  depth++;
  try {
    for (let action; (action = postponed.shift()) !== undefined;) action();
  } finally {
    depth--;
  }
}

/** Puts wake-ups off until `endBatch`, as a lock does. */
export function beginBatch(): void {
  depth++;
}

export function endBatch(): void {
  if (--depth === 0 && postponed.length > 0) flush();
}

function blockToLock(words: Words, at: number, firstPauseMs: number): Acquired {
  if (postponed.includes(wakeContenders)) wakeContenders(); // The holder may be one of them.
  const wait = acquireWait(words, at, contended, false);
  return block(wait, Infinity, { interruptible: false, firstPauseMs }) as Acquired;
}

/** Returns whether the last holder died with the lock. */
export function lockWord(words: Words, at: number, firstPauseMs = 0): boolean {
  const holderDied =
    !acquireIfFree(words, at) && blockToLock(words, at, firstPauseMs) === Acquired.FROM_DEAD_HOLDER;
  depth++;
  return holderDied;
}

function spinToLock(words: Words, at: number): boolean {
  const wait = acquireWait(words, at, contended, false);
  return wait.attempt() !== PENDING || tryLockSpinner.spin(wait, performance.now(), Infinity, 0) !== PENDING;
}

function wakeContenders(): void {
  contended.wakeAll();
}

export function unlockWord(words: Words, at: number): void {
  if (releaseLockWord(words, at)) postponed.push(wakeContenders);
  endBatch();
}

export function lock(table: RecordTable, index: number): void {
  const at = table.at(index);
  lockWord(table.words, at + RecordWord.LOCK);
}

/** After a failure, `contended` is woken when the lock is let go. */
export function tryLock(table: RecordTable, index: number): boolean {
  const at = table.at(index) + RecordWord.LOCK;
  if (!acquireIfFree(table.words, at) && !spinToLock(table.words, at)) return false;
  depth++;
  return true;
}

export function unlock(table: RecordTable, index: number): void {
  const at = table.at(index);
  unlockWord(table.words, at + RecordWord.LOCK);
}

export function locked<T>(table: RecordTable, index: number, action: () => T): T {
  lock(table, index);
  try {
    return action();
  } finally {
    unlock(table, index);
  }
}

/** Whether a live thread holds it. */
export function isLocked(table: RecordTable, index: number): boolean {
  return isHeld(table.load(index, RecordWord.LOCK));
}

/** Whether a live thread holds it, and has been asked to wake `contended`. */
export function isContended(table: RecordTable, index: number): boolean {
  return isHeldAndContended(table.load(index, RecordWord.LOCK));
}
