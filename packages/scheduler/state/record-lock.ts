/**
 * The lock of one record, and the actions that are postponed until this thread holds no lock.
 *
 * RECORD-1  When a lock's holder dies, the next thread takes the lock over. So the steps of each change are ordered to
 *           leave a valid record after every step, and the record's dirty bit is set before the change. The thread that
 *           drains the dirty bit takes the lock before it reads the record, so it does not read too early.
 * RECORD-2  Locks nest only in this order: band or happening (a named source of fires), event, schedulable, parameters.
 * RECORD-3  A thread wakes no other thread while it holds a lock, since an urgent thread would preempt the holder and
 *           then wait for the lock.
 * RECORD-4  The scheduler worker never blocks on a record's lock, and nor does a lane that holds its band's lock: both
 *           use `tryLock`. So a thread that is suspended while it holds a record's lock delays only that record.
 */
import { onExplorerReset } from '../../base/index.ts';
import {
  Acquired,
  acquireAsWaiter,
  acquireIfFree,
  acquireWait,
  block,
  isHeld,
  isHeldAndContended,
  type RecordTable,
  releaseLockWord,
  spinToAcquire,
  WaitSet,
  type Words,
} from '../../memory/index.ts';
import { GlobalWord } from './global-layout.ts';
import { RecordWord } from './layout.ts';
import { globals } from './memory.ts';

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

/** Postpones wake-ups until `endBatch`, as holding a lock does. */
export function beginBatch(): void {
  depth++;
}

export function endBatch(): void {
  if (--depth === 0 && postponed.length > 0) flush();
}

function blockToLock(words: Words, at: number, firstPauseMs: number | undefined): Acquired {
  // Send postponed wake-ups first: this lock's holder may be asleep, waiting for one of them.
  if (postponed.includes(wakeContenders)) wakeContenders();
  if (spinToAcquire(words, at, firstPauseMs)) return Acquired.YES;
  return block(acquireWait(words, at, contended, false), Infinity, { interruptible: false }) as Acquired;
}

/** Acquires the lock at `words[at]`. Returns whether the previous holder died while holding it. */
export function lockWord(words: Words, at: number, firstPauseMs?: number): boolean {
  const holderDied =
    !acquireIfFree(words, at) && blockToLock(words, at, firstPauseMs) === Acquired.FROM_DEAD_HOLDER;
  depth++;
  return holderDied;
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

/** After a failed attempt, `contended` is woken when the lock is released. */
export function tryLock(table: RecordTable, index: number): boolean {
  const at = table.at(index) + RecordWord.LOCK;
  const { words } = table;
  if (!acquireIfFree(words, at) && !spinToAcquire(words, at) && acquireAsWaiter(words, at) === Acquired.NO)
    return false;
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

/** Whether a live thread holds the record's lock. */
export function isLocked(table: RecordTable, index: number): boolean {
  return isHeld(table.load(index, RecordWord.LOCK));
}

/** Whether a live thread holds the record's lock, and will wake `contended` when it releases the lock. */
export function isContended(table: RecordTable, index: number): boolean {
  return isHeldAndContended(table.load(index, RecordWord.LOCK));
}
