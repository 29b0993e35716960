/**
 * The lock of one record, and the work that is put off until no lock is held.
 *
 * L1  A lock passes on when its holder dies. So each change is ordered to leave a sound record after every step, and
 *     whoever must hear of it is marked first: they take the lock before they look.
 * L2  Locks nest only in this order: band or happening, event, schedulable, parameters.
 * L3  Nobody is woken under a lock, since an urgent thread would preempt the holder and then wait for it.
 * L4  The scheduler worker, and a lane that holds its band's lock, only ever try a lock. So a thread that is suspended
 *     with one holds up that record alone.
 */
import { performance } from 'node:perf_hooks';
import { onRewind } from '../../base/index.ts';
import {
  block,
  CAN_SPIN,
  cas,
  exchange,
  isAlive,
  load,
  PENDING,
  selfId,
  type Table,
  WaitSet,
  type Words,
} from '../../memory/index.ts';
import { Board } from './global-layout.ts';
import { RecordWord } from './layout.ts';
import { board } from './memory.ts';

/** Set in a lock word, above the holder's id, by a thread that wants to hear when it is let go. */
const WANTED = 1 << 30;
const SPIN_MS = CAN_SPIN ? 0.03 : 0;

export const contended = new WaitSet(board, Board.CONTENDED);

const enum Try {
  BUSY,
  TAKEN,
  /** From a holder that has died. */
  INHERITED,
}

let depth = 0;
const postponed: (() => void)[] = [];
onRewind(() => (depth = postponed.length = 0));

/** Runs `action` as soon as this thread holds no lock (L3). */
export function afterwards(action: () => void): void {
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

function tryOrAsk(words: Words, at: number): Try {
  for (;;) {
    const word = load(words, at);
    if (word === 0 || !isAlive(word & ~WANTED)) {
      if (cas(words, at, word, selfId() | (word & WANTED))) return word === 0 ? Try.TAKEN : Try.INHERITED;
    } else if ((word & WANTED) !== 0 || cas(words, at, word, word | WANTED)) return Try.BUSY;
  }
}

/** The pauses grow, which lets one of two rivals run on with warm caches. */
function spinFor(words: Words, at: number, firstPauseMs: number): Try {
  let now = performance.now();
  for (let pauseMs = firstPauseMs, endMs = now + SPIN_MS; now < endMs; pauseMs *= 2) {
    for (const until = Math.min(now + pauseMs, endMs); now < until;) now = performance.now();
    if (load(words, at) === 0 && cas(words, at, 0, selfId())) return Try.TAKEN;
  }
  return tryOrAsk(words, at);
}

function waitFor(words: Words, at: number, firstPauseMs: number): Try {
  const wait = { attempt: () => tryOrAsk(words, at) || PENDING, sets: [contended], inTurn: false };
  if (postponed.includes(wakeContenders)) wakeContenders(); // The holder may be one of them.
  return spinFor(words, at, firstPauseMs) || (block(wait, Infinity, { interruptible: false }) as Try);
}

/** Returns whether the last holder died with it. */
export function lockWord(words: Words, at: number, firstPauseMs = 0.0001): boolean {
  const inherited = !cas(words, at, 0, selfId()) && waitFor(words, at, firstPauseMs) === Try.INHERITED;
  depth++;
  return inherited;
}

function wakeContenders(): void {
  contended.wakeAll();
}

export function unlockWord(words: Words, at: number): void {
  if ((exchange(words, at, 0) & WANTED) !== 0) postponed.push(wakeContenders);
  endBatch();
}

export function lock(table: Table, index: number): void {
  const at = table.at(index);
  lockWord(table.words, at + RecordWord.LOCK);
}

/** After a failure, `contended` is woken when the lock is let go. */
export function tryLock(table: Table, index: number): boolean {
  const at = table.at(index) + RecordWord.LOCK;
  if (!cas(table.words, at, 0, selfId()) && spinFor(table.words, at, 0.0001) === Try.BUSY) return false;
  depth++;
  return true;
}

export function unlock(table: Table, index: number): void {
  const at = table.at(index);
  unlockWord(table.words, at + RecordWord.LOCK);
}

export function locked<T>(table: Table, index: number, action: () => T): T {
  lock(table, index);
  try {
    return action();
  } finally {
    unlock(table, index);
  }
}

/** Whether a live thread holds it. */
export function isLocked(table: Table, index: number): boolean {
  const word = table.load(index, RecordWord.LOCK);
  return word !== 0 && isAlive(word & ~WANTED);
}

/** Whether a live thread holds it, and has been asked to wake `contended`. */
export function willWake(table: Table, index: number): boolean {
  const word = table.load(index, RecordWord.LOCK);
  return (word & WANTED) !== 0 && isAlive(word & ~WANTED);
}
