/**
 * A band's waiting handlers in shared memory, ordered by rank and then by the sequence number of the oldest release. The
 * caller holds the band's lock.
 *
 * Most handlers come in order, and join a linked list in constant time. The others go in a binary heap.
 *
 *   record i  | the handler at place i of the heap | for handler i: place, previous, next, level, sequence, key |
 *   record 0  | the heap's size | the list's mark | its last | its first |
 */
import type { Records } from '../../memory/index.ts';
import { LINEUP_WORDS } from '../state/memory.ts';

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

export class Lineup {
  readonly #records: Records;
  /** The first handler, or 0; and its rank. */
  top = 0;
  readonly topRank = new Rank();

  constructor(records: Records) {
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
    const best = records.words[HOLDER] === 0 ? 0 : records.words[LINEUP_WORDS + HOLDER];
    this.top = best !== 0 && (first === 0 || this.#precedes(best, first)) ? best : first;
    const at = records.at(this.top);
    const { words, floats } = records;
    const rank = this.topRank;
    rank.level = words[at + LEVEL];
    rank.sequence = words[at + SEQUENCE];
    rank.key = floats[(at + KEY) >> 1];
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

  has(s: number): boolean {
    const records = this.#records;
    const place = records.get(s, PLACE);
    if (place <= 0) return place === this.#listMark();
    return place <= records.words[HOLDER] && records.get(place, HOLDER) === s;
  }

  /** For a handler that it does not have. */
  add(s: number, { level, key, sequence }: Rank): void {
    const records = this.#records;
    const last = records.words[PREVIOUS];
    const before = records.at(last);
    const at = records.at(s);
    const { words, floats } = records;
    words[at + LEVEL] = level;
    words[at + SEQUENCE] = sequence;
    floats[(at + KEY) >> 1] = key;
    if (last !== 0 && this.#precedes(s, last)) return this.#settle(s, ++words[HOLDER]);
    words[at + PLACE] = this.#listMark();
    words[at + PREVIOUS] = last;
    words[at + NEXT] = 0;
    words[before + NEXT] = words[PREVIOUS] = s;
  }

  /** For a handler that it has. */
  remove(s: number): void {
    const records = this.#records;
    const at = records.at(s);
    const place = records.words[at + PLACE];
    records.words[at + PLACE] = 0;
    if (place > 0) {
      const last = records.get(records.words[HOLDER]--, HOLDER);
      if (last !== s) this.#settle(last, place);
      return;
    }
    const previous = records.words[at + PREVIOUS];
    const next = records.words[at + NEXT];
    records.set(previous, NEXT, next);
    records.set(next, PREVIOUS, previous);
  }

  /** Moves a hole in the heap up or down to where the handler belongs, and puts it there. */
  #settle(s: number, hole: number): void {
    const records = this.#records;
    const size = records.words[HOLDER];
    let place = hole;
    while (place > 1 && this.#precedes(s, records.get(place >> 1, HOLDER))) {
      this.#seat(records.get(place >> 1, HOLDER), place);
      place >>= 1;
    }
    for (let child; (child = 2 * place) <= size; place = child) {
      if (child < size && this.#precedes(records.get(child + 1, HOLDER), records.get(child, HOLDER))) child++;
      if (!this.#precedes(records.get(child, HOLDER), s)) break;
      this.#seat(records.get(child, HOLDER), place);
    }
    this.#seat(s, place);
  }

  #seat(s: number, place: number): void {
    this.#records.set(place, HOLDER, s);
    this.#records.set(s, PLACE, place);
  }
}
