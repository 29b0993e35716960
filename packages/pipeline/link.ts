/**
 * Merges the rings of one stage into a sequence of inputs for the next. The layout is `LinkWord`.
 *
 * LINK-1  One taker at a time is the consumer of all the rings: the caller, or the worker that holds the mutex.
 * LINK-2  A seat takes its inputs in order, so the oldest unfinished input's records are at the front of some ring. That
 *         seat's ring always drains, and the others fill and stop. So order costs no memory beyond the rings.
 * LINK-3  Where inputs may be retried, a value is posted to its taker's hand before it leaves its ring, under a journal.
 *         Whoever takes over the mutex from a dead worker finishes the move if the hand has the value, and otherwise
 *         forgets it. So a value is in exactly one place.
 */
import { allocateRing, offset, Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import type { Frame } from '../codec/index.ts';
import {
  allocateWords,
  type Blocker,
  load,
  Mutex,
  PENDING,
  store,
  type Wait,
  type Words,
} from '../memory/index.ts';
import { Flag, Label, LinkWord } from './layout.ts';

export interface LinkMemory {
  readonly words: Words;
  readonly rings: readonly RingMemory[];
  readonly ordered: boolean;
  /** For each seat of the next stage, a ring that holds its input until it is done. Empty without retries. */
  readonly hands: readonly RingMemory[];
}

export const enum Took {
  VALUE,
  /** A record that only moved the order on, such as that of an item filtered out. */
  NO_VALUE,
  NOT_YET = -1,
  END = -2,
}

export function allocateLink(rings: RingMemory[], ordered: boolean, hands: RingMemory[]): LinkMemory {
  return { words: allocateWords(LinkWord.SIZE), rings, ordered: ordered && rings.length > 1, hands };
}

export function allocateLabelledRing(maxSize: number, maxBytes: number): RingMemory {
  return allocateRing({ topology: 'spsc', maxSize, maxBytes, fixedBytes: 0, labelled: true });
}

export class Link {
  readonly mutex: Mutex;
  /** The mutex's `wait` and `vacancy`. To wait for the taker is to wait for input. */
  readonly turn: Wait<unknown>;
  readonly vacancy: Wait<true>;
  readonly rings: readonly SpscRing[];
  readonly hands: readonly SpscRing[];
  /** Succeeds when `take` would not give NOT_YET. Only the taker may wait for it (LINK-1). */
  readonly ready: Wait<true>;
  readonly #words: Words;
  readonly #ordered: boolean;
  /** The ring to look at first. */
  #first = 0;

  constructor({ words, rings, ordered, hands }: LinkMemory, blocker?: Blocker) {
    this.mutex = new Mutex(words, LinkWord.MUTEX);
    this.turn = { ...this.mutex.wait, blocker };
    this.vacancy = { ...this.mutex.untilFree, blocker };
    this.rings = rings.map((ring) => new SpscRing(ring));
    this.hands = hands.map((hand) => new SpscRing(hand));
    this.ready = {
      attempt: () => this.#find() !== Took.NOT_YET || PENDING,
      sets: this.rings.map((ring) => ring.items),
      exclusive: false,
      blocker,
    };
    this.#words = words;
    this.#ordered = ordered;
  }

  /** Moves the next record into `frame`, and gives it its SEQUENCE in the next stage. `seat` is the taker's. */
  take(frame: Frame, seat: number): Took {
    const words = this.#words;
    const journalled = this.hands.length > 0;
    if (journalled && load(words, LinkWord.JOURNAL_OPEN) === 1) this.#recover();
    const from = this.#find();
    if (from < 0) return from;

    const position = this.rings[from].front();
    this.rings[from].read(position, frame);
    const flags = frame.label[Label.FLAGS];
    const hasValue = (flags & Flag.HAS_VALUE) !== 0;
    const expected = words[LinkWord.EXPECTED] + ((flags & Flag.LAST) === 0 ? 0 : 1);
    const taken = words[LinkWord.TAKEN] + (hasValue ? 1 : 0);
    frame.label[Label.SEQUENCE] = words[LinkWord.TAKEN];
    this.#first = this.#ordered ? from : (from + 1) % this.rings.length;

    if (journalled) {
      words[LinkWord.JOURNAL_RING] = from;
      words[LinkWord.JOURNAL_POSITION] = position;
      words[LinkWord.JOURNAL_EXPECTED] = expected;
      words[LinkWord.JOURNAL_TAKEN] = taken;
      words[LinkWord.JOURNAL_SEAT] = hasValue ? seat : -1;
      words[LinkWord.JOURNAL_HAND_TAIL] = this.hands[seat].tail();
      store(words, LinkWord.JOURNAL_OPEN, 1);
      if (hasValue && this.hands[seat].post(frame) !== Result.DONE)
        throw new Error("A worker's hand was not empty.");
    }
    this.#commit(from, position, expected, taken);
    if (journalled) store(words, LinkWord.JOURNAL_OPEN, 0);
    return hasValue ? Took.VALUE : Took.NO_VALUE;
  }

  /**
   * Succeeds once any ring has been posted to or closed. If the taker gets this and then finds nothing to take, it can
   * give up the mutex and wait for this instead of `ready`: nothing can be taken until it succeeds.
   */
  change(): Wait<true> {
    const state = (): string => this.rings.map((ring) => `${ring.tail()} ${ring.isClosed()}`).join();
    const before = state();
    return { ...this.ready, attempt: () => state() !== before || PENDING };
  }

  /** A hint, for any thread: the number of values taken, wrapping. */
  taken(): number {
    return this.#words[LinkWord.TAKEN];
  }

  /** Safe to repeat. The counts come first, so that a death without a journal leaves a gap that stops the order. */
  #commit(from: number, position: number, expected: number, taken: number): void {
    this.#words[LinkWord.TAKEN] = taken;
    this.#words[LinkWord.EXPECTED] = expected;
    this.rings[from].advance(position, offset(position, 1));
  }

  /** LINK-3 */
  #recover(): void {
    const words = this.#words;
    const seat = words[LinkWord.JOURNAL_SEAT];
    if (seat < 0 || this.hands[seat].tail() !== words[LinkWord.JOURNAL_HAND_TAIL]) {
      this.#commit(
        words[LinkWord.JOURNAL_RING],
        words[LinkWord.JOURNAL_POSITION],
        words[LinkWord.JOURNAL_EXPECTED],
        words[LinkWord.JOURNAL_TAKEN],
      );
    }
    store(words, LinkWord.JOURNAL_OPEN, 0);
  }

  /** The ring whose front record comes next, or else NOT_YET or END. */
  #find(): number {
    const { rings } = this;
    const expected = this.#words[LinkWord.EXPECTED];
    let drained = 0;
    for (
      let i = 0, from = this.#first;
      i < rings.length;
      i++, from = from + 1 === rings.length ? 0 : from + 1
    ) {
      const position = rings[from].front();
      if (position === Result.CLOSED) drained++;
      if (position < 0) continue;
      if (!this.#ordered || rings[from].labelOf(position, Label.SEQUENCE) === expected) return from; // LINK-2
    }
    return drained === rings.length ? Took.END : Took.NOT_YET;
  }
}
