/**
 * A band's waiting handlers in shared memory, ordered by rank and then by the sequence number of the oldest release.
 * The caller holds the band's lock.
 *
 * Most handlers arrive in order, and are appended to a linked list in constant time. The others go in a binary heap.
 *
 *   record i  | handler at position i of the binary heap | for handler i: position, previous, next, level, sequence, key |
 *   record 0  | size of the binary heap | number of calls of `clear` | last in the list | first in the list |
 */
import type { RecordArray } from '../../memory/index.ts';
import { NO_SCHEDULABLE, type SchedulableIndex } from '../state/layout.ts';
import { READY_HEAP_WORDS } from '../state/memory.ts';

const HANDLER = 0;
/**
 * Where the handler is. A positive value is a position in the binary heap, and is valid only if that position holds the
 * handler. The list's tag, which is negative, means that the handler is in the list. Any other value means absent.
 */
const POSITION = 1;
const PREVIOUS = 2;
const NEXT = 3;
const LEVEL = 4;
const SEQUENCE = 5;
const KEY = 6;

export class Rank {
  level = 0;
  key = -Infinity;
  sequence = 0;
}

export class ReadyHeap {
  readonly #records: RecordArray;
  /** The most urgent handler, or 0; and its rank. */
  top = NO_SCHEDULABLE;
  readonly topRank = new Rank();

  constructor(records: RecordArray) {
    this.#records = records;
    records.at(1);
  }

  /**
   * Empties the ready heap, even if a dead lane left it inconsistent. Changing the list's tag invalidates the whole
   * list.
   */
  clear(): void {
    const { words } = this.#records;
    words[POSITION]++;
    words[HANDLER] = words[PREVIOUS] = words[NEXT] = 0;
  }

  #listTag(): number {
    return ~this.#records.words[POSITION];
  }

  /** Brings `top` and `topRank` up to date. */
  readTop(): void {
    const records = this.#records;
    const first = records.words[NEXT];
    const best = records.words[HANDLER] === 0 ? 0 : records.words[READY_HEAP_WORDS + HANDLER];
    this.top = (
      best !== 0 && (first === 0 || this.#precedes(best, first)) ? best : first
    ) as SchedulableIndex;
    const at = records.at(this.top);
    const { words, floats } = records;
    const rank = this.topRank;
    rank.level = words[at + LEVEL];
    rank.sequence = words[at + SEQUENCE];
    rank.key = floats[(at + KEY) >> 1];
  }

  #handlerAt(position: number): SchedulableIndex {
    return this.#records.get(position, HANDLER) as SchedulableIndex;
  }

  /** Sequence numbers wrap. */
  #precedes(first: number, second: number): boolean {
    const a = this.#records.at(first);
    const b = this.#records.at(second);
    const { words, floats } = this.#records;
    if (words[a + LEVEL] !== words[b + LEVEL]) return words[a + LEVEL] > words[b + LEVEL];
    const key = floats[(a + KEY) >> 1];
    const otherKey = floats[(b + KEY) >> 1];
    return key === otherKey ? ((words[a + SEQUENCE] - words[b + SEQUENCE]) | 0) < 0 : key > otherKey;
  }

  has(schedulable: SchedulableIndex): boolean {
    const records = this.#records;
    const position = records.get(schedulable, POSITION);
    if (position <= 0) return position === this.#listTag();
    return position <= records.words[HANDLER] && records.get(position, HANDLER) === schedulable;
  }

  /** The handler must not be in the ready heap. */
  add(schedulable: SchedulableIndex, { level, key, sequence }: Rank): void {
    const records = this.#records;
    const last = records.words[PREVIOUS];
    const before = records.at(last);
    const at = records.at(schedulable);
    const { words, floats } = records;
    words[at + LEVEL] = level;
    words[at + SEQUENCE] = sequence;
    floats[(at + KEY) >> 1] = key;
    if (last !== 0 && this.#precedes(schedulable, last)) return this.#sift(schedulable, ++words[HANDLER]);
    words[at + POSITION] = this.#listTag();
    words[at + PREVIOUS] = last;
    words[at + NEXT] = 0;
    words[before + NEXT] = words[PREVIOUS] = schedulable;
  }

  /** The handler must be in the ready heap. */
  remove(schedulable: SchedulableIndex): void {
    const records = this.#records;
    const at = records.at(schedulable);
    const position = records.words[at + POSITION];
    records.words[at + POSITION] = 0;
    if (position > 0) {
      const last = this.#handlerAt(records.words[HANDLER]--);
      if (last !== schedulable) this.#sift(last, position);
      return;
    }
    const previous = records.words[at + PREVIOUS];
    const next = records.words[at + NEXT];
    records.set(previous, NEXT, next);
    records.set(next, PREVIOUS, previous);
  }

  /** Moves a hole in the binary heap up or down to where the handler belongs, and puts the handler there. */
  #sift(schedulable: SchedulableIndex, hole: number): void {
    const records = this.#records;
    const size = records.words[HANDLER];
    let position = hole;
    while (position > 1 && this.#precedes(schedulable, this.#handlerAt(position >> 1))) {
      this.#putAt(this.#handlerAt(position >> 1), position);
      position >>= 1;
    }
    for (let child; (child = 2 * position) <= size; position = child) {
      if (child < size && this.#precedes(this.#handlerAt(child + 1), this.#handlerAt(child))) child++;
      if (!this.#precedes(this.#handlerAt(child), schedulable)) break;
      this.#putAt(this.#handlerAt(child), position);
    }
    this.#putAt(schedulable, position);
  }

  #putAt(schedulable: SchedulableIndex, position: number): void {
    this.#records.set(position, HANDLER, schedulable);
    this.#records.set(schedulable, POSITION, position);
  }
}
