/**
 * Dirty sets: sets of the indices of records that have changed and must be read again. Each set is a four-level bitmap.
 *
 * DIRTY-1  `markDirty` is wait-free and idempotent, and a set never fills. So a thread can set a dirty bit before it
 *          makes a change, and a thread that repairs the change can set the bit again.
 * DIRTY-2  Bits are set from the leaf up and cleared from the root down. So a dirty bit is seen either by the drain
 *          that is in progress or by the next drain.
 */
import { onExplorerReset } from '../../base/index.ts';
import { exchange, load, setBits, wakeThread, type Words } from '../../memory/index.ts';
import { type DirtySet, GlobalWord } from './global-layout.ts';
import { dirtySets, globals } from './memory.ts';
import { afterUnlock } from './record-lock.ts';

/** The first leaf word. Words are laid out like a 32-ary implicit tree: the children of word w start at 32 w + 1. */
const LEAVES = 1 + 32 + 1024;

export function markDirty(set: number, index: number): void {
  const at = dirtySets.at(set);
  const { words } = dirtySets;
  for (let word = LEAVES + (index >> 5), bit = index & 31; ; bit = (word - 1) & 31, word = (word - 1) >> 5) {
    if ((load(words, at + word) & (1 << bit)) === 0) setBits(words, at + word, 1 << bit);
    if (word === 0) return;
  }
}

export function hasDirty(set: number): boolean {
  return dirtySets.load(set, 0) !== 0;
}

export function drainDirty<Index extends number>(set: number, visit: (index: Index) => void): void {
  const at = dirtySets.at(set);
  drainWord(dirtySets.words, at, 0, visit as (index: number) => void);
}

function drainWord(words: Words, at: number, word: number, visit: (index: number) => void): void {
  for (let bits = exchange(words, at + word, 0); bits !== 0; bits &= bits - 1) {
    const bit = 31 - Math.clz32(bits & -bits);
    if (word >= LEAVES) visit(32 * (word - LEAVES) + bit);
    else drainWord(words, at, 32 * word + 1 + bit, visit);
  }
}

let wakePending = false;
onExplorerReset(() => (wakePending = false));

function wakeSchedulerNow(): void {
  wakePending = false;
  wakeThread(load(globals, GlobalWord.SCHEDULER));
}

export function wakeScheduler(): void {
  if (wakePending) return;
  wakePending = true;
  afterUnlock(wakeSchedulerNow);
}

export function notifyScheduler(set: DirtySet, index: number): void {
  markDirty(set, index);
  wakeScheduler();
}

export function wakeService(): void {
  afterUnlock(() => wakeThread(load(globals, GlobalWord.LEADER)));
}
