/**
 * The ring for one producer and one consumer at a time. Position p lives in cell p mod slots.
 *
 *   word       written by            meaning
 *   TAIL       producer, closers     position << 1 | closed
 *   HEAD       consumer              position
 *   SEEN_HEAD  producer              a head at or behind the true one
 *   SEEN_TAIL  consumer              a tail at or behind the true one
 *
 * S1  The producer fills a cell and then moves TAIL by CAS, which fails only if the ring has been closed.
 * S2  Each end reads the other's word only when its last reading no longer lets it go on.
 * S3  An end keeps no state outside shared memory and is consistent after every step, so it can pass to another
 *     thread even if its owner died in the middle of a call.
 * S4  TAIL and HEAD are the gates of the two wait sets, so a post or a fetch is one atomic step unless somebody waits.
 */
import type { Frame } from '../codec/index.ts';
import { cas, exchange, load, peek, poke, setBits } from '../core/index.ts';
import { CellWord, RingWord } from './layout.ts';
import { distance, offset } from './position.ts';
import { Result, Ring } from './ring.ts';
import { Slip } from './slip.ts';

const CLOSED_BIT = 1;

/** The cache lines that a producer takes from the consumer in one go. */
const LINES_AHEAD = 16;
const LINE_WORDS = 16;

export class SpscRing extends Ring {
  /** Never read. Storing the value keeps the compiler from dropping the read that produced it. */
  protected prefetched = 0;
  readonly #postSlip = new Slip(this.layout.capacity);
  readonly #fetchSlip = new Slip(this.layout.capacity);
  /** A power of two: the cells in LINES_AHEAD lines. */
  readonly stretch = LINES_AHEAD << (31 - Math.clz32(Math.max(LINE_WORDS / this.layout.cellWords, 1)));

  /** For the producer: reads HEAD afresh (S2). */
  lookAtHead(tail: number): number {
    this.#postSlip.beforeLook();
    const head = load(this.words, RingWord.HEAD);
    poke(this.words, RingWord.SEEN_HEAD, head);
    this.#postSlip.afterLook(this.layout.capacity - distance(head, tail));
    return head;
  }

  /** For the consumer: reads TAIL afresh (S2), and returns that word. */
  lookAtTail(head: number): number {
    const { words } = this;
    this.#fetchSlip.beforeLook();
    const word = load(words, RingWord.TAIL);
    const run = distance(head, word >>> 1);
    this.#fetchSlip.afterLook(run);
    // A consumer that polls the cell too has it in cache by the time that the tail moves.
    if (run === 0) this.prefetched = peek(words, this.cellAt(this.cellOf(head)));
    else poke(words, RingWord.SEEN_TAIL, word >>> 1);
    return word;
  }

  /**
   * For the producer, at the start of each stretch. A CAS waits for the writes before it, and so for the consumer to give up the
   * cell's line. Writing to several vacant cells at once makes those waits overlap.
   */
  claimLines(tail: number): void {
    const { words, stretch } = this;
    if (this.layout.capacity - distance(peek(words, RingWord.SEEN_HEAD), tail) <= stretch) return;
    for (let i = 0; i < stretch; i += stretch / LINES_AHEAD) words[this.cellAt(this.cellOf(tail + i))] = 0;
  }

  post(frame: Frame): Result {
    const { words, layout } = this;
    const tail = peek(words, RingWord.TAIL) >>> 1;
    const fits =
      this.#fits(frame, peek(words, RingWord.SEEN_HEAD), tail) ||
      this.#fits(frame, this.lookAtHead(tail), tail);
    if (!fits) return this.#refuse();
    if ((tail & (this.stretch - 1)) === 0) this.claimLines(tail);
    const cell = this.cellOf(tail);
    if (!this.writeCell(cell, frame)) return this.#refuse();
    if (layout.variable) words[this.cellAt(cell) + CellWord.START] = this.endOf(offset(tail, -1));
    poke(words, RingWord.TAIL_NUDGE, tail);
    if (!cas(words, RingWord.TAIL, tail << 1, offset(tail, 1) << 1)) {
      this.heap?.abandon();
      return Result.CLOSED; // S1
    }
    // The CAS is where it takes effect.
    if (this.usesHeap(frame)) this.heap!.publish(tail);
    if (this.items.seemsAwaited()) this.items.wakeOne(); // S4
    return Result.DONE;
  }

  #fits(frame: Frame, head: number, tail: number): boolean {
    const { layout } = this;
    if (distance(head, tail) >= layout.capacity) return false;
    if (!layout.variable || head === tail) return true;
    const start = this.words[this.cellAt(this.cellOf(head)) + CellWord.START];
    return ((this.endOf(offset(tail, -1)) - start) | 0) + frame.size <= layout.maxBytes;
  }

  #refuse(): Result {
    return this.isClosed() ? Result.CLOSED : Result.NOT_YET;
  }

  fetch(frame: Frame): Result {
    const head = this.front();
    if (head < 0) return head;
    this.readCell(this.cellOf(head), frame);
    exchange(this.words, RingWord.HEAD, offset(head, 1)); // Takes effect here.
    if (this.room.seemsAwaited()) this.room.wakeOne(); // S4
    return Result.DONE;
  }

  /** For the consumer: the position of the oldest item, or else NOT_YET or CLOSED. */
  front(): number {
    const { words } = this;
    const head = peek(words, RingWord.HEAD);
    if (distance(head, peek(words, RingWord.SEEN_TAIL)) > 0) return head;
    const word = this.lookAtTail(head);
    return word >>> 1 !== head ? head : (word & CLOSED_BIT) === 0 ? Result.NOT_YET : Result.CLOSED;
  }

  override advance(head: number, to: number): boolean {
    // Or SEEN_TAIL could fall so far behind as to seem ahead.
    if (distance(peek(this.words, RingWord.SEEN_TAIL), to) > 0) poke(this.words, RingWord.SEEN_TAIL, to);
    return super.advance(head, to);
  }

  tail(): number {
    return load(this.words, RingWord.TAIL) >>> 1;
  }

  isClosed(): boolean {
    return (load(this.words, RingWord.TAIL) & CLOSED_BIT) !== 0;
  }

  protected seal(): void {
    setBits(this.words, RingWord.TAIL, CLOSED_BIT);
  }

  protected cellOf(position: number): number {
    return position & (this.layout.slots - 1);
  }
}
