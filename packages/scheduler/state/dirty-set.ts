/**
 * Sets of record indices: "look at this one again". Each is a four-level bitmap.
 *
 * M1  Marking is wait-free and idempotent, and a set never fills. So it can be done before a change, and again by
 *     whoever repairs one.
 * M2  Bits are set from the leaf up and cleared from the root down, so a mark is seen by the drain that is under way
 *     or by the next.
 */
import { onRewind } from '../../base/index.ts';
import { exchange, load, rouse, setBits, type Words } from '../../memory/index.ts';
import { Board, type MarkSet } from './global-layout.ts';
import { board, marks } from './memory.ts';
import { afterwards } from './record-lock.ts';

/** Each level starts where a heap's does: the children of word w are at 32 w + 1 and on. */
const LEAVES = 1 + 32 + 1024;

export function mark(set: number, index: number): void {
  const at = marks.at(set);
  const { words } = marks;
  for (let word = LEAVES + (index >> 5), bit = index & 31; ; bit = (word - 1) & 31, word = (word - 1) >> 5) {
    if ((load(words, at + word) & (1 << bit)) === 0) setBits(words, at + word, 1 << bit);
    if (word === 0) return;
  }
}

export function hasMarks(set: number): boolean {
  return marks.load(set, 0) !== 0;
}

export function drain(set: number, visit: (index: number) => void): void {
  const at = marks.at(set);
  drainWord(marks.words, at, 0, visit);
}

function drainWord(words: Words, at: number, word: number, visit: (index: number) => void): void {
  for (let bits = exchange(words, at + word, 0); bits !== 0; bits &= bits - 1) {
    const bit = 31 - Math.clz32(bits & -bits);
    if (word >= LEAVES) visit(32 * (word - LEAVES) + bit);
    else drainWord(words, at, 32 * word + 1 + bit, visit);
  }
}

let rousing = false;
onRewind(() => (rousing = false));

function rouseNow(): void {
  rousing = false;
  rouse(load(board, Board.SCHEDULER));
}

export function rouseScheduler(): void {
  if (rousing) return;
  rousing = true;
  afterwards(rouseNow);
}

export function tellScheduler(set: MarkSet, index: number): void {
  mark(set, index);
  rouseScheduler();
}

export function rouseService(): void {
  afterwards(() => rouse(load(board, Board.LEADER)));
}
