/**
 * Merges the output rings of one stage into a sequence of inputs for the next. The layout is `LinkWord`.
 *
 * LINK-1  One thread at a time, the taker, is the consumer of all the rings. It is the caller, or the worker that holds
 *         the mutex.
 * LINK-2  A worker slot takes its inputs in order, so the entries of the oldest unfinished input are at the front of
 *         some ring. That ring always drains, while the other rings fill up and their workers wait. So keeping order
 *         needs no memory beyond the rings.
 * LINK-3  If inputs may be retried, the taker writes a journal, posts the value to its own retry ring, and only then
 *         removes the value from the ring that it came from. A worker that takes over the mutex from a dead worker
 *         completes the move if the retry ring has the value, and otherwise discards the journal. So a value is in
 *         exactly one place.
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
  /**
   * For each worker slot of the next stage, a ring that holds the slot's input until it is finished. Empty without
   * retries.
   */
  readonly retryRings: readonly RingMemory[];
}

export const enum TakeResult {
  VALUE,
  /** An entry that only advances the sequence, such as the entry of an item that was filtered out. */
  NO_VALUE,
  NOT_YET = -1,
  END = -2,
}

export function allocateLink(rings: RingMemory[], ordered: boolean, retryRings: RingMemory[]): LinkMemory {
  return { words: allocateWords(LinkWord.SIZE), rings, ordered: ordered && rings.length > 1, retryRings };
}

export function allocateLabelledRing(maxSize: number, maxBytes: number): RingMemory {
  return allocateRing({ topology: 'spsc', maxSize, maxBytes, fixedBytes: 0, labelled: true });
}

export class Link {
  readonly mutex: Mutex;
  /**
   * The mutex's `wait` and `untilFree`, with this link's blocker: a worker that waits for the mutex is waiting for
   * input.
   */
  readonly lockWait: Wait<unknown>;
  readonly untilUnlocked: Wait<true>;
  readonly rings: readonly SpscRing[];
  readonly retryRings: readonly SpscRing[];
  /** Succeeds when `take` would not return NOT_YET. Only the taker may wait for it (LINK-1). */
  readonly ready: Wait<true>;
  readonly #words: Words;
  readonly #ordered: boolean;
  /** The ring that `#find` checks first. */
  #firstRing = 0;

  constructor({ words, rings, ordered, retryRings }: LinkMemory, blocker?: Blocker) {
    this.mutex = new Mutex(words, LinkWord.MUTEX);
    this.lockWait = { ...this.mutex.wait, blocker };
    this.untilUnlocked = { ...this.mutex.untilFree, blocker };
    this.rings = rings.map((ring) => new SpscRing(ring));
    this.retryRings = retryRings.map((retryRing) => new SpscRing(retryRing));
    this.ready = {
      attempt: () => this.#find() !== TakeResult.NOT_YET || PENDING,
      sets: this.rings.map((ring) => ring.items),
      exclusive: false,
      blocker,
    };
    this.#words = words;
    this.#ordered = ordered;
  }

  /**
   * Moves the next entry into `frame`, and labels it with its SEQUENCE in the next stage. `workerIndex` is the index of
   * the taker's worker slot.
   */
  take(frame: Frame, workerIndex: number): TakeResult {
    const words = this.#words;
    const journalled = this.retryRings.length > 0;
    if (journalled && load(words, LinkWord.JOURNAL_OPEN) === 1) this.#recover();
    const ringIndex = this.#find();
    if (ringIndex < 0) return ringIndex;

    const position = this.rings[ringIndex].front();
    this.rings[ringIndex].read(position, frame);
    const flags = frame.label[Label.FLAGS];
    const hasValue = (flags & Flag.HAS_VALUE) !== 0;
    const expected = words[LinkWord.EXPECTED] + ((flags & Flag.LAST) === 0 ? 0 : 1);
    const taken = words[LinkWord.TAKEN] + (hasValue ? 1 : 0);
    frame.label[Label.SEQUENCE] = words[LinkWord.TAKEN];
    this.#firstRing = this.#ordered ? ringIndex : (ringIndex + 1) % this.rings.length;

    if (journalled) {
      words[LinkWord.JOURNAL_RING] = ringIndex;
      words[LinkWord.JOURNAL_POSITION] = position;
      words[LinkWord.JOURNAL_EXPECTED] = expected;
      words[LinkWord.JOURNAL_TAKEN] = taken;
      words[LinkWord.JOURNAL_WORKER] = hasValue ? workerIndex : -1;
      words[LinkWord.JOURNAL_RETRY_TAIL] = this.retryRings[workerIndex].tail();
      store(words, LinkWord.JOURNAL_OPEN, 1);
      if (hasValue && this.retryRings[workerIndex].post(frame) !== Result.DONE)
        throw new Error("A worker's retry ring was not empty.");
    }
    this.#commit(ringIndex, position, expected, taken);
    if (journalled) store(words, LinkWord.JOURNAL_OPEN, 0);
    return hasValue ? TakeResult.VALUE : TakeResult.NO_VALUE;
  }

  /**
   * Returns a wait that succeeds once any ring has been posted to or closed. A taker that calls this and then finds
   * nothing to take can release the mutex and use this wait in place of `ready`, because nothing can be taken until
   * this wait succeeds.
   */
  changeWait(): Wait<true> {
    const state = (): string => this.rings.map((ring) => `${ring.tail()} ${ring.isClosed()}`).join();
    const before = state();
    return { ...this.ready, attempt: () => state() !== before || PENDING };
  }

  /** The number of values taken, wrapping. Any thread may call this, but the result is only a hint. */
  taken(): number {
    return this.#words[LinkWord.TAKEN];
  }

  /**
   * Idempotent. The counts are written before the ring advances, so that a worker that dies in between without a
   * journal leaves a gap in the sequence, at which an ordered link stops.
   */
  #commit(ringIndex: number, position: number, expected: number, taken: number): void {
    this.#words[LinkWord.TAKEN] = taken;
    this.#words[LinkWord.EXPECTED] = expected;
    this.rings[ringIndex].advance(position, offset(position, 1));
  }

  /** LINK-3 */
  #recover(): void {
    const words = this.#words;
    const workerIndex = words[LinkWord.JOURNAL_WORKER];
    if (workerIndex < 0 || this.retryRings[workerIndex].tail() !== words[LinkWord.JOURNAL_RETRY_TAIL]) {
      this.#commit(
        words[LinkWord.JOURNAL_RING],
        words[LinkWord.JOURNAL_POSITION],
        words[LinkWord.JOURNAL_EXPECTED],
        words[LinkWord.JOURNAL_TAKEN],
      );
    }
    store(words, LinkWord.JOURNAL_OPEN, 0);
  }

  /** The index of the ring whose front entry comes next, or else NOT_YET or END. */
  #find(): number {
    const { rings } = this;
    const expected = this.#words[LinkWord.EXPECTED];
    let drained = 0;
    for (
      let i = 0, ringIndex = this.#firstRing;
      i < rings.length;
      i++, ringIndex = ringIndex + 1 === rings.length ? 0 : ringIndex + 1
    ) {
      const position = rings[ringIndex].front();
      if (position === Result.CLOSED) drained++;
      if (position < 0) continue;
      if (!this.#ordered || rings[ringIndex].labelOf(position, Label.SEQUENCE) === expected) return ringIndex; // LINK-2
    }
    return drained === rings.length ? TakeResult.END : TakeResult.NOT_YET;
  }
}
