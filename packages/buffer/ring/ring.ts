/**
 * What the two rings have in common: cells, the head, and closing. A ring never waits. It only wakes waiters;
 * `RTEventBuffer` and the pipeline do the waiting.
 *
 * RING-1  Items sit at the positions from the head up to the tail. A post takes effect when the tail moves, and a
 *         fetch when the head does.
 * RING-2  An item's cell and pages are not written again until the head has passed it.
 * RING-3  So a consumer copies an item first and moves the head afterwards. If the head was still where the consumer
 *         found it, the copy is valid. A consumer that is suspended or dies holds nothing.
 * RING-4  A thread may be suspended between its CAS and the wake-up that it owes. The next successful post or fetch
 *         sends that wake-up instead. So does a call that finds the ring full or empty, once for each position.
 * RING-5  HEAD is the gate of the `room` wait set (WAIT-5).
 */
import { copyBytes, type Frame, type FrameList, Outcome, takeFrame } from '../../codec/index.ts';
import {
  add,
  allocateWords,
  cas,
  load,
  PENDING,
  store,
  type Wait,
  WaitSet,
  wakeEveryone,
  type Words,
} from '../../memory/index.ts';
import { EndBackoff } from './end-backoff.ts';
import { CellWord, type Layout, layOut, PAGE_BYTES, type RingOptions, RingWord } from './layout.ts';
import { OverflowPages, NO_ADDRESS } from './overflow-pages.ts';
import { distance, offset } from './position.ts';

/** The failures are negative, so that a method can return a position instead of DONE. */
export const enum Result {
  DONE,
  /** Full for a post, empty for a fetch. */
  NOT_YET = -1,
  /** For a fetch: closed and drained. */
  CLOSED = -2,
}

/** A ring as it is sent to another thread. */
export interface RingMemory {
  readonly options: RingOptions;
  readonly words: Words;
  readonly overflow: SharedArrayBuffer | null;
  readonly reason: SharedArrayBuffer;
}

export function allocateRing(options: RingOptions): RingMemory {
  const { words, pages } = layOut(options);
  return {
    options,
    words: allocateWords(words),
    overflow: pages === 0 ? null : new SharedArrayBuffer(0, { maxByteLength: pages * PAGE_BYTES }),
    reason: Outcome.allocate(0),
  };
}

export abstract class Ring {
  readonly memory: RingMemory;
  readonly layout: Layout;
  /** Woken when an item arrives or the ring closes. */
  readonly items: WaitSet;
  /** Woken when an item leaves or the ring closes. */
  readonly room: WaitSet;
  readonly reason: Outcome;
  readonly postBackoff: EndBackoff;
  readonly fetchBackoff: EndBackoff;
  protected readonly words: Words;
  protected readonly overflow: OverflowPages | null;
  #fullAt = -1;
  #emptyAt = -1;

  constructor(memory: RingMemory) {
    const { words, overflow } = memory;
    this.memory = memory;
    this.layout = layOut(memory.options);
    this.items = new WaitSet(
      words,
      RingWord.ITEMS,
      memory.options.topology === 'spsc' ? RingWord.TAIL : undefined,
    );
    this.room = new WaitSet(words, RingWord.ROOM, RingWord.HEAD);
    this.reason = new Outcome(words, RingWord.REASON, memory.reason);
    this.postBackoff = new EndBackoff(this.layout.capacity);
    this.fetchBackoff = new EndBackoff(this.layout.capacity);
    this.words = words;
    this.overflow =
      overflow &&
      new OverflowPages(
        words,
        overflow,
        this.layout,
        () => this.#livePayloads(),
        (position) => this.holds(position),
      );
  }

  abstract post(frame: Frame): Result;
  abstract fetch(frame: Frame): Result;
  abstract tail(): number;
  abstract isClosed(): boolean;
  protected abstract seal(): void;
  /** The cell of the item at `position`. If that item has been fetched, the result is an arbitrary cell. */
  protected abstract cellOf(position: number): number;

  head(): number {
    return load(this.words, RingWord.HEAD);
  }

  size(): number {
    for (;;) {
      const head = this.head();
      const tail = this.tail();
      if (this.head() === head) return distance(head, tail);
    }
  }

  isFull(): boolean {
    const { capacity, variable, maxBytes } = this.layout;
    return this.size() >= capacity || (variable && this.bytes() >= maxBytes);
  }

  /** RING-4 */
  sawFull(tail: number): void {
    if (tail !== this.#fullAt) this.items.wakeWithSpare();
    this.#fullAt = tail;
  }

  /** RING-4 */
  sawEmpty(head: number): void {
    if (head !== this.#emptyAt) this.room.wakeWithSpare();
    this.#emptyAt = head;
  }

  /** The total size of the items in a ring with cell headers. */
  protected bytes(): number {
    for (;;) {
      const head = this.head();
      const tail = this.tail();
      const bytes = head === tail ? 0 : (this.endOf(offset(tail, -1)) - this.startOf(head)) | 0;
      // Unlike a load, a CAS orders the plain reads above before any write that reuses their cells.
      if (cas(this.words, RingWord.HEAD, head, head)) return bytes;
    }
  }

  /**
   * Returns whether this was the first call, whose error is the one kept. A later call repeats the remaining steps, in
   * case the first caller never completes them.
   */
  close(error: Frame | null): boolean {
    const first = this.reason.set(error, true);
    this.seal(); // Takes effect here.
    // @fault close-wake-consumers
    this.items.wakeAll();
    this.room.wakeAll();
    if (this.reason.hasFailed() && load(this.words, RingWord.FAILURE_AWAITED) === 1) wakeEveryone();
    return first;
  }

  /**
   * A wait that succeeds once the ring is closed with an error. It joins neither wait set, because every post or fetch
   * would then pay to wake it.
   */
  failureWait(): Wait<true> {
    store(this.words, RingWord.FAILURE_AWAITED, 1);
    return {
      attempt: () => (this.isClosed() && this.reason.hasFailed()) || PENDING,
      sets: [],
      exclusive: false,
    };
  }

  /** Counts a thread that has this ring in `closes`. */
  addCloser(): void {
    add(this.words, RingWord.CLOSERS, 1);
  }

  /** Returns whether the thread was the last closer. */
  removeCloser(): boolean {
    return add(this.words, RingWord.CLOSERS, -1) === 1;
  }

  /** Copies out the item at `position` and leaves it in the ring. See RING-3. */
  read(position: number, frame: Frame): void {
    this.readCell(this.cellOf(position), frame);
  }

  /**
   * Returns the size of the item at `position`, and copies its payload into `target` if the size is at most `room`. The
   * ring's cells must have headers. See RING-3.
   */
  readPayload(position: number, target: Uint8Array, room: number): number {
    const { words, layout } = this;
    const at = this.cellAt(this.cellOf(position));
    const size = words[at + CellWord.SIZE];
    if (size > room) return size;
    if (size > layout.inlineBytes) this.overflow!.read(words[at + CellWord.OVERFLOW_AT], size, target);
    else
      copyBytes(
        new Uint8Array(words.buffer, 4 * (at + CellWord.LABEL + layout.labelWords), size),
        0,
        target,
        0,
        size,
      );
    return size;
  }

  /** One word of the label of the item at `position`. See RING-3. */
  labelOf(position: number, word: number): number {
    return this.words[this.cellAt(this.cellOf(position)) + CellWord.LABEL + word];
  }

  /** Removes the items from `head` up to `to`, if the head is still at `head`. */
  advance(head: number, to: number): boolean {
    if (!cas(this.words, RingWord.HEAD, head, to)) return false; // Takes effect here.
    if (head === to) this.sawEmpty(head);
    else if (this.room.hasWaitersPlain()) {
      if (to === offset(head, 1)) this.room.wakeWithSpare();
      else this.room.wakeAll();
    }
    return true;
  }

  /** Removes, in one step, at least every item posted before the call. They are copied to `frames` if it is given. */
  drain(frames: FrameList | null): void {
    const scratch = takeFrame();
    for (let first = this.head(); ;) {
      const head = this.head();
      const tail = this.tail();
      if (frames !== null) {
        // Copies of items that are still in the ring stay valid from one attempt to the next (RING-2).
        frames.dropFirst(distance(first, head) >>> 0);
        first = head;
        for (let at = offset(head, frames.length); at !== tail && this.head() === head; at = offset(at, 1)) {
          this.read(at, scratch);
          frames.push(scratch);
        }
      }
      if (this.advance(head, tail)) return scratch.release();
    }
  }

  /** Whether the item at `position`, which has been posted, may still be in the ring. */
  protected holds(position: number): boolean {
    // The test against the tail rules out a position so old that the counter has lapped it.
    return distance(this.head(), position) >= 0 && distance(position, this.tail()) > 0;
  }

  protected cellAt(cell: number): number {
    return this.layout.cellsAt + cell * this.layout.cellWords;
  }

  protected startOf(position: number): number {
    return load(this.words, this.cellAt(this.cellOf(position)) + CellWord.START);
  }

  protected endOf(position: number): number {
    const at = this.cellAt(this.cellOf(position));
    return (this.words[at + CellWord.START] + this.words[at + CellWord.SIZE]) | 0;
  }

  protected usesOverflow(frame: Frame): boolean {
    return frame.size > this.layout.inlineBytes;
  }

  /**
   * Fills a cell, except for its START. Returns false, with no page claimed, if there are too few free overflow pages.
   */
  protected writeCell(cell: number, frame: Frame): boolean {
    const { words, layout } = this;
    let at = this.cellAt(cell);
    if (layout.variable) {
      words[at + CellWord.SIZE] = frame.size;
      words[at + CellWord.FORMAT] = frame.format;
      for (let i = 0; i < layout.labelWords; i++) words[at + CellWord.LABEL + i] = frame.label[i];
      if (this.usesOverflow(frame)) {
        const address = this.overflow!.write(frame.payload(), frame.size);
        words[at + CellWord.OVERFLOW_AT] = address;
        return address !== NO_ADDRESS;
      }
      at += CellWord.LABEL + layout.labelWords;
    }
    const payload = frame.words;
    for (let i = 0, count = (frame.size + 3) >> 2; i < count; i++) words[at + i] = payload[i];
    return true;
  }

  protected readCell(cell: number, frame: Frame): void {
    const { words, layout } = this;
    let at = this.cellAt(cell);
    let count = layout.cellWords;
    if (layout.variable) {
      const size = words[at + CellWord.SIZE];
      const into = frame.receive(words[at + CellWord.FORMAT], size);
      for (let i = 0; i < layout.labelWords; i++) frame.label[i] = words[at + CellWord.LABEL + i];
      if (size > layout.inlineBytes) return this.overflow!.read(words[at + CellWord.OVERFLOW_AT], size, into);
      at += CellWord.LABEL + layout.labelWords;
      count = (size + 3) >> 2;
    } else {
      frame.size = layout.inlineBytes;
    }
    const payload = frame.words;
    for (let i = 0; i < count; i++) payload[i] = words[at + i];
  }

  /** Yields every item that is in the ring throughout the call, and perhaps some that have been fetched. */
  protected *liveCells(): Generator<[position: number, cell: number]> {
    const head = this.head();
    const tail = this.tail();
    const count = Math.min(distance(head, tail), this.layout.capacity);
    for (let at = offset(tail, -count); at !== tail; at = offset(at, 1)) yield [at, this.cellOf(at)];
  }

  *#livePayloads(): Generator<[position: number, address: number, size: number]> {
    for (const [position, cell] of this.liveCells()) {
      const at = this.cellAt(cell);
      const size = this.words[at + CellWord.SIZE];
      if (size > this.layout.inlineBytes) yield [position, this.words[at + CellWord.OVERFLOW_AT], size];
    }
  }
}
