/**
 * The ring for one producer and one consumer at a time. Position p lives in cell p mod slots.
 *
 *   word       written by            meaning
 *   TAIL       producer, closers     position << 1 | closed
 *   HEAD       consumer              position
 *   SEEN_HEAD  producer              a head at or behind the true one
 *   SEEN_TAIL  consumer              a tail at or behind the true one
 *   OWN_TAIL   producer              ~position, or 0
 *   OWN_HEAD   consumer              ~position, or 0
 *
 * SPSC-1  The producer fills a cell and then moves TAIL by CAS, which fails only if the ring has been closed.
 * SPSC-2  Each end reads the other end's word only when the value that it last read shows too few items or free cells.
 * SPSC-3  An end keeps no state outside shared memory and is consistent after every step. So it can pass to another
 *         thread even if its owner died in the middle of a call.
 * SPSC-4  TAIL and HEAD are the gates of the two wait sets (WAIT-5), so a post or a fetch is one atomic step unless a
 *         thread is waiting.
 * SPSC-5  Reading a word takes its cache line from the end that writes it, so each end reads its own position from a
 *         copy (OWN_TAIL, OWN_HEAD). The copy is 0 while the word changes, and stays 0 if the thread dies then. For the
 *         same reason the producer keeps copies of the two STARTs with which it counts bytes (NEXT_START, SEEN_START),
 *         and reads a START from a cell only when it reads HEAD.
 */
import type { Frame } from '../../codec/index.ts';
import { cas, exchange, load, loadPlain, setBits, storePlain } from '../../memory/index.ts';
import { CellWord, RingWord } from './layout.ts';
import { distance, offset } from './position.ts';
import { Result, Ring } from './ring.ts';

const CLOSED_BIT = 1;

/** How many cache lines the producer prefetches at a time. */
const LINES_AHEAD = 16;
const LINE_WORDS = 16;

export class SpscRing extends Ring {
  /** Never read. Storing the value keeps the compiler from dropping the read that produced it. */
  protected prefetched = 0;
  /**
   * The number of cells that one call of `prefetchLines` covers: about LINES_AHEAD lines' worth, and a power of two.
   */
  readonly prefetchCells = LINES_AHEAD << (31 - Math.clz32(Math.max(LINE_WORDS / this.layout.cellWords, 1)));

  /** For the producer: reads HEAD into SEEN_HEAD (SPSC-2), and returns it. */
  refreshHead(tail: number): number {
    this.postBackoff.beforeRead();
    const head = load(this.words, RingWord.HEAD);
    storePlain(this.words, RingWord.SEEN_HEAD, head);
    this.postBackoff.afterRead(this.layout.capacity - distance(head, tail));
    return head;
  }

  /** For the consumer: reads TAIL into SEEN_TAIL (SPSC-2), and returns the TAIL word with its closed bit. */
  refreshTail(head: number): number {
    const { words } = this;
    this.fetchBackoff.beforeRead();
    const word = load(words, RingWord.TAIL);
    const run = distance(head, word >>> 1);
    this.fetchBackoff.afterRead(run);
    // If the ring is empty, poll the next cell too, so that the cell is in cache by the time the tail moves.
    if (run === 0) this.prefetched = loadPlain(words, this.cellAt(this.cellOf(head)));
    else storePlain(words, RingWord.SEEN_TAIL, word >>> 1);
    return word;
  }

  /**
   * For the producer, once every `prefetchCells` cells. A CAS waits for the writes before it, and so for the consumer's
   * core to give up the cell's cache line. Writing to several free cells at once makes those waits overlap.
   *
   * `usedWords` is how much of each cell the producer expects to fill. The code cannot know where in a cell a cache
   * line begins, so it writes to both ends of that range.
   */
  prefetchLines(tail: number, usedWords: number): void {
    const { words, prefetchCells } = this;
    if (this.layout.capacity - distance(loadPlain(words, RingWord.SEEN_HEAD), tail) <= prefetchCells) return;
    const step = prefetchCells / LINES_AHEAD;
    for (let i = prefetchCells - step; i >= 0; i -= step) {
      const at = this.cellAt(this.cellOf(tail + i));
      if (step === 1) for (let word = usedWords - 1; word > 0; word -= LINE_WORDS) words[at + word] = 0;
      words[at] = 0;
    }
  }

  /** For the producer (SPSC-5). */
  ownTail(): number {
    const copy = loadPlain(this.words, RingWord.OWN_TAIL);
    return copy !== 0 ? ~copy : loadPlain(this.words, RingWord.TAIL) >>> 1;
  }

  /** For the consumer (SPSC-5). */
  ownHead(): number {
    const copy = loadPlain(this.words, RingWord.OWN_HEAD);
    return copy !== 0 ? ~copy : loadPlain(this.words, RingWord.HEAD);
  }

  /** Makes `count` posts take effect, unless the ring is closed (SPSC-1). The caller must wake the consumer. */
  moveTail(tail: number, count: number): boolean {
    const { words } = this;
    const next = offset(tail, count);
    // @fault spsc-clear-cached-tail
    storePlain(words, RingWord.OWN_TAIL, 0);
    storePlain(words, RingWord.TAIL_PREFETCH, tail);
    // @fault spsc-tail-cas
    if (!cas(words, RingWord.TAIL, tail << 1, next << 1)) return false;
    storePlain(words, RingWord.OWN_TAIL, ~next);
    return true;
  }

  /** Makes `count` fetches take effect. */
  moveHead(head: number, count: number): void {
    const { words } = this;
    const next = offset(head, count);
    // @fault spsc-clear-cached-head
    storePlain(words, RingWord.OWN_HEAD, 0);
    exchange(words, RingWord.HEAD, next);
    storePlain(words, RingWord.OWN_HEAD, ~next);
    if (this.room.hasWaitersPlain()) this.room.wakeOne(); // SPSC-4
  }

  post(frame: Frame): Result {
    const { words, layout } = this;
    const tail = this.ownTail();
    const start = layout.variable ? this.#nextStart(tail) : 0;
    if (!this.#seemsToFit(frame, tail, start) && !this.#fits(frame, tail, start)) return this.#refuse();
    if ((tail & (this.prefetchCells - 1)) === 0) this.prefetchLines(tail, this.#wordsFor(frame));
    const cell = this.cellOf(tail);
    // @fault spsc-write
    if (!this.writeCell(cell, frame)) return this.#refuse();
    if (layout.variable) {
      words[this.cellAt(cell) + CellWord.START] = start;
      storePlain(words, RingWord.OWN_TAIL, 0); // SPSC-5
      storePlain(words, RingWord.NEXT_START, start + frame.size);
    }
    // @fault spsc-publish
    if (!this.moveTail(tail, 1)) {
      this.overflow?.abandon();
      return Result.CLOSED;
    }
    if (this.usesOverflow(frame)) this.overflow!.publish(tail);
    if (this.items.hasWaitersPlain()) this.items.wakeOne(); // SPSC-4
    return Result.DONE;
  }

  /** Whether the frame fits according to SEEN_HEAD and SEEN_START, which may be out of date. */
  #seemsToFit(frame: Frame, tail: number, start: number): boolean {
    const { words, layout } = this;
    if (distance(loadPlain(words, RingWord.SEEN_HEAD), tail) >= layout.capacity) return false;
    return (
      !layout.variable ||
      ((start - loadPlain(words, RingWord.SEEN_START)) | 0) + frame.size <= layout.maxBytes
    );
  }

  #fits(frame: Frame, tail: number, start: number): boolean {
    const head = this.refreshHead(tail);
    if (this.layout.variable)
      storePlain(this.words, RingWord.SEEN_START, head === tail ? start : this.startOf(head));
    return head === tail || this.#seemsToFit(frame, tail, start);
  }

  /** SPSC-5 */
  #nextStart(tail: number): number {
    const { words } = this;
    return loadPlain(words, RingWord.OWN_TAIL) !== 0
      ? loadPlain(words, RingWord.NEXT_START)
      : this.endOf(offset(tail, -1));
  }

  #wordsFor(frame: Frame): number {
    const { cellWords, inlineBytes } = this.layout;
    return cellWords - ((inlineBytes - (this.usesOverflow(frame) ? 0 : frame.size)) >> 2);
  }

  #refuse(): Result {
    return this.isClosed() ? Result.CLOSED : Result.NOT_YET;
  }

  fetch(frame: Frame): Result {
    const head = this.front();
    if (head < 0) return head;
    // @fault spsc-read
    this.readCell(this.cellOf(head), frame);
    this.moveHead(head, 1);
    return Result.DONE;
  }

  /** For the consumer: the position of the oldest item, or else NOT_YET or CLOSED. */
  front(): number {
    const { words } = this;
    const head = this.ownHead();
    if (distance(head, loadPlain(words, RingWord.SEEN_TAIL)) > 0) return head;
    const word = this.refreshTail(head);
    return word >>> 1 !== head ? head : (word & CLOSED_BIT) === 0 ? Result.NOT_YET : Result.CLOSED;
  }

  /** For the consumer. */
  override advance(head: number, to: number): boolean {
    // Keep SEEN_TAIL at or ahead of the head. Otherwise it could fall so far behind that it wraps and seems ahead.
    if (distance(loadPlain(this.words, RingWord.SEEN_TAIL), to) > 0)
      storePlain(this.words, RingWord.SEEN_TAIL, to);
    // @fault advance-clear-cached-head
    storePlain(this.words, RingWord.OWN_HEAD, 0);
    if (!super.advance(head, to)) return false;
    storePlain(this.words, RingWord.OWN_HEAD, ~to);
    return true;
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
