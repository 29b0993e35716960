/**
 * A band's waiting handlers in shared memory, ordered by rank and then by the sequence number of the oldest release. The
 * caller holds the band's lock.
 *
 * Most handlers come in order, and join a linked list in constant time. The others go in a binary heap.
 *
 *   record i  | the handler at place i of the heap | for handler i: place, previous, next, level, sequence, key |
 *   record 0  | the heap's size | the list's mark | its last | its first |
 */
import type { RecordArray } from '../../memory/index.ts';
import { NO_SCHEDULABLE, type SchedulableIndex } from '../state/layout.ts';
import { READY_HEAP_WORDS } from '../state/memory.ts';

const HOLDER = 0;
/** A place in the heap, which counts only if the handler is there; or the list's mark, which is negative; or 0. */
const PLACE = 1;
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
  /** The first handler, or 0; and its rank. */
  top = NO_SCHEDULABLE;
  readonly topRank = new Rank();

  constructor(records: RecordArray) {
    this.#records = records;
    records.at(1);
  }

  /** Empties it, whatever state it is in. */
  clear(): void {
    const { words } = this.#records;
    words[PLACE]++;
    words[HOLDER] = words[PREVIOUS] = words[NEXT] = 0;
  }

  #listMark(): number {
    return ~this.#records.words[PLACE];
  }

  /** Brings `top` and `topRank` up to date. */
  readTop(): void {
    const records = this.#records;
    const first = records.words[NEXT];
    const best = records.words[HOLDER] === 0 ? 0 : records.words[READY_HEAP_WORDS + HOLDER];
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

  #handlerAt(place: number): SchedulableIndex {
    return this.#records.get(place, HOLDER) as SchedulableIndex;
  }

  /** Sequence numbers wrap. */
  #precedes(first: number, second: number): boolean {
    const a = this.#records.at(first);
    const b = this.#records.at(second);
    const { words, floats } = this.#records;
    if (words[a + LEVEL] !== words[b + LEVEL]) return words[a + LEVEL] > words[b + LEVEL];
    const key = floats[(a + KEY) >> 1];
    const its = floats[(b + KEY) >> 1];
    return key === its ? ((words[a + SEQUENCE] - words[b + SEQUENCE]) | 0) < 0 : key > its;
  }

  has(schedulable: SchedulableIndex): boolean {
    const records = this.#records;
    const place = records.get(schedulable, PLACE);
    if (place <= 0) return place === this.#listMark();
    return place <= records.words[HOLDER] && records.get(place, HOLDER) === schedulable;
  }

  /** For a handler that it does not have. */
  add(schedulable: SchedulableIndex, { level, key, sequence }: Rank): void {
    const records = this.#records;
    const last = records.words[PREVIOUS];
    const before = records.at(last);
    const at = records.at(schedulable);
    const { words, floats } = records;
    words[at + LEVEL] = level;
    words[at + SEQUENCE] = sequence;
    floats[(at + KEY) >> 1] = key;
    if (last !== 0 && this.#precedes(schedulable, last)) return this.#settle(schedulable, ++words[HOLDER]);
    words[at + PLACE] = this.#listMark();
    words[at + PREVIOUS] = last;
    words[at + NEXT] = 0;
    words[before + NEXT] = words[PREVIOUS] = schedulable;
  }

  /** For a handler that it has. */
  remove(schedulable: SchedulableIndex): void {
    const records = this.#records;
    const at = records.at(schedulable);
    const place = records.words[at + PLACE];
    records.words[at + PLACE] = 0;
    if (place > 0) {
      const last = this.#handlerAt(records.words[HOLDER]--);
      if (last !== schedulable) this.#settle(last, place);
      return;
    }
    const previous = records.words[at + PREVIOUS];
    const next = records.words[at + NEXT];
    records.set(previous, NEXT, next);
    records.set(next, PREVIOUS, previous);
  }

  /** Moves a hole in the heap up or down to where the handler belongs, and puts it there. */
  #settle(schedulable: SchedulableIndex, hole: number): void {
    const records = this.#records;
    const size = records.words[HOLDER];
    let place = hole;
    while (place > 1 && this.#precedes(schedulable, this.#handlerAt(place >> 1))) {
      this.#seat(this.#handlerAt(place >> 1), place);
      place >>= 1;
    }
    for (let child; (child = 2 * place) <= size; place = child) {
      if (child < size && this.#precedes(this.#handlerAt(child + 1), this.#handlerAt(child))) child++;
      if (!this.#precedes(this.#handlerAt(child), schedulable)) break;
      this.#seat(this.#handlerAt(child), place);
    }
    this.#seat(schedulable, place);
  }

  #seat(schedulable: SchedulableIndex, place: number): void {
    this.#records.set(place, HOLDER, schedulable);
    this.#records.set(schedulable, PLACE, place);
  }
}
