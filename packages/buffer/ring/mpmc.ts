/**
 * The ring for any number of producers and consumers. The items live in cells from a block pool, and the ring itself is
 * an array of entries that name those cells. Position p has entry p mod slots:
 *
 *   | closed | lap: the high bits of p + slots | cell |
 *
 * MPMC-1  A producer first fills a cell that it has claimed, and then publishes the cell with one CAS on the entry at
 *         the tail. A producer never holds a position, so a suspended producer hides no other producer's item.
 * MPMC-2  Entries are filled in order, each once a lap. The tail is the first position whose entry is a lap old. TAIL
 *         only says where to start searching for the tail.
 * MPMC-3  There are more slots than items, so the entry at the tail never names an item that is still in the ring.
 * MPMC-4  Closing fills the entry at the tail with CLOSED_BIT, and neither end passes that entry. This orders the close
 *         against every post.
 * MPMC-5  There are spare cells and pages, so a post in progress uses none of the ring's capacity. If the spares do run
 *         out, STARVED is set permanently. From then on, a producer that ends a claim wakes the threads that wait for
 *         room. A producer also claims nothing until it has seen enough free blocks for its whole item. Otherwise two
 *         producers that fail alternately would wake each other for ever.
 * MPMC-6  A post ends its claim, loads the FLAG of the `items` wait set, and then reads STARVED with a plain load. A
 *         starved producer synchronises on that FLAG after it sets STARVED and before it searches for cells. So the
 *         starved producer either sees that the claim has ended, or is woken.
 */
import type { Frame } from '../../codec/index.ts';
import { cas, load, loadPlain, store } from '../../memory/index.ts';
import { FREE, leaseFor, NO_BLOCK, BlockPool } from './block-pool.ts';
import { CellWord, RingWord } from './layout.ts';
import { distance, offset, POSITION_MASK } from './position.ts';
import { Result, Ring, type RingMemory } from './ring.ts';

const CLOSED_BIT = 1 << 31;

export class MpmcRing extends Ring {
  readonly #cellMask = this.layout.slots - 1;
  readonly #variable = this.layout.variable;
  readonly #cells: BlockPool;

  /** The entry that the last `tail()` found. */
  #tailEntry = 0;

  // What this ring object last saw. It is valid only while nobody else has posted, that is, while the tail is
  // #seenTail.
  #seenTail = -1;
  #seenHead = 0;
  /** An upper bound on the bytes in the ring. */
  #seenBytes = 0;
  /** The START of the next item. */
  #seenEnd = 0;

  /** The head as this ring object last loaded or moved it. If that position is vacant, the head is still there. */
  #nextHead = -1;

  constructor(memory: RingMemory) {
    super(memory);
    const { cells, cellLeasesAt } = this.layout;
    this.#cells = new BlockPool(this.words, {
      headerAt: RingWord.CELL_POOL,
      leasesAt: cellLeasesAt,
      blocks: cells,
      step: 256, // Keeps the producer off the cache lines that the consumer is reading.
      holds: (position) => this.holds(position),
      uses: () => new Map(Array.from(this.liveCells(), ([position, cell]) => [cell, position])),
    });
  }

  /**
   * The fast path applies if nobody else has posted or closed since this object's last post, and it knows there is
   * room.
   */
  post(frame: Frame): Result {
    const { words } = this;
    const tail = this.#seenTail; // If this is -1, `claimNext` fails, because TAIL is never -1.
    const entry = words[this.#entryAt(tail)]; // A stale value only makes the CAS fail.
    const isFastPath =
      /* @fault mpmc-free-check */ this.#isVacant(entry, tail) &&
      words[RingWord.STARVED] === 0 &&
      this.#seemsToFit(tail, frame.size);
    const cell = isFastPath ? this.#cells.claimNext(this.#seenHead, tail) : NO_BLOCK;
    if (cell === NO_BLOCK) return this.#postSlow(frame, NO_BLOCK);
    if (!this.#fill(cell, frame)) return Result.NOT_YET;
    return this.#publish(frame, cell, tail, entry) ? Result.DONE : this.#postSlow(frame, cell);
  }

  /** Unless `cell` is NO_BLOCK, the caller has claimed it and has written the item to it. */
  #postSlow(frame: Frame, cell: number): Result {
    for (;;) {
      const tail = this.tail();
      const entry = this.#tailEntry;
      if (entry < 0) return this.#abandon(cell, Result.CLOSED);
      if (!this.#hasRoom(tail, frame.size)) {
        this.sawFull(tail);
        return this.#abandon(cell, Result.NOT_YET);
      }
      if (cell === NO_BLOCK && (cell = this.#fillCell(frame, tail)) === NO_BLOCK) return Result.NOT_YET;
      if (this.#publish(frame, cell, tail, entry)) return Result.DONE;
    }
  }

  #publish(frame: Frame, cell: number, tail: number, entry: number): boolean {
    const { words } = this;
    const variable = this.#variable;
    if (variable) store(words, this.cellAt(cell) + CellWord.START, this.#seenEnd);
    if (!cas(words, this.#entryAt(tail), entry, this.#lapOf(tail) | cell)) return false;

    // The post takes effect at the CAS above (MPMC-1).
    words[RingWord.TAIL] = this.#seenTail = offset(tail, 1);
    if (variable) {
      this.#seenBytes += frame.size;
      this.#seenEnd = (this.#seenEnd + frame.size) | 0;
      if (this.usesOverflow(frame)) this.overflow!.publish(tail);
    }
    this.#cells.release(cell, leaseFor(tail));
    this.items.wakeWithSpare();
    if (words[RingWord.STARVED] !== 0) this.room.wakeAll(); // MPMC-5, MPMC-6
    return true;
  }

  #seemsToFit(tail: number, size: number): boolean {
    const { layout } = this;
    return (
      distance(this.#seenHead, tail) < layout.capacity &&
      (!this.#variable || this.#seenBytes + size <= layout.maxBytes)
    );
  }

  #hasRoom(tail: number, size: number): boolean {
    if (tail === this.#seenTail && this.#seemsToFit(tail, size)) return true;
    const { capacity, variable, maxBytes } = this.layout;
    this.#seenTail = -1;
    for (;;) {
      const head = (this.#seenHead = this.head());
      // @fault mpmc-count
      const count = distance(head, tail);
      if (count >= capacity) return false;
      if (!variable) return true;
      // If the last item has been fetched, its cell may hold anything. But then the ring is empty, so the next item can
      // have any START, and any byte count from 0 up is an upper bound.
      this.#seenEnd = this.endOf(offset(tail, -1));
      this.#seenBytes = count <= 0 ? 0 : Math.max((this.#seenEnd - this.startOf(head)) | 0, 0);
      if (count > 0 && this.head() !== head) continue;
      if (this.#seenBytes + size <= maxBytes) return true;
      if (this.bytes() + size > maxBytes) {
        this.room.broadcast(); // The room may be too small for this waiter's item but enough for another's.
        return false;
      }
    }
  }

  #fillCell(frame: Frame, tail: number): number {
    // A plain load is enough: a producer that misses STARVED and then finds no block sets STARVED itself.
    if (loadPlain(this.words, RingWord.STARVED) !== 0 && !this.#hasEnoughFor(frame)) {
      this.room.broadcast();
      return NO_BLOCK; // MPMC-5
    }
    let cell = this.#cells.claimNext(this.#seenHead, tail);
    if (cell === NO_BLOCK) {
      this.#seenHead = this.head();
      cell = this.#cells.claim();
    }
    if (cell !== NO_BLOCK) return this.#fill(cell, frame) ? cell : NO_BLOCK;
    this.#setStarved(NO_BLOCK);
    return NO_BLOCK;
  }

  #hasEnoughFor(frame: Frame): boolean {
    store(this.words, RingWord.STARVED, 1);
    this.items.syncWithWakers(); // MPMC-6
    return this.#cells.has(1) && (!this.usesOverflow(frame) || this.overflow!.hasRoomFor(frame.size));
  }

  /** Writes the item to a claimed cell. If that fails or throws, the claim has been released. */
  #fill(cell: number, frame: Frame): boolean {
    try {
      if (this.writeCell(cell, frame)) return true;
    } catch (error) {
      this.#abandon(cell, Result.NOT_YET);
      throw error;
    }
    this.#setStarved(cell);
    return false;
  }

  #setStarved(cell: number): void {
    store(this.words, RingWord.STARVED, 1);
    if (cell !== NO_BLOCK) this.#cells.release(cell, FREE);
    // This also wakes the calling thread if it is about to park, since a claim may have ended before STARVED was set.
    this.room.wakeAll();
  }

  #abandon(cell: number, result: Result): Result {
    if (cell === NO_BLOCK) return result;
    this.overflow?.abandon();
    this.#cells.release(cell, FREE);
    if (load(this.words, RingWord.STARVED) !== 0) this.room.wakeAll(); // MPMC-5
    return result;
  }

  fetch(frame: Frame): Result {
    const { words } = this;
    for (let head = this.#nextHead, isKnown = words[RingWord.HEAD] === head; ; isKnown = false) {
      if (!isKnown) head = this.#nextHead = this.head();
      const entry = load(words, this.#entryAt(head));
      if (this.#isVacant(entry, head)) {
        this.sawEmpty(head);
        return Result.NOT_YET;
      }
      if (this.#age(entry, head) !== 0) continue;
      if (entry < 0) return Result.CLOSED;
      this.readCell(entry & this.#cellMask, frame);
      const next = offset(head, 1);
      // @fault mpmc-head-cas
      if (cas(words, RingWord.HEAD, head, next)) {
        // The fetch takes effect at the CAS above (RING-3).
        this.#nextHead = next;
        if (this.room.hasWaitersPlain()) this.room.wakeWithSpare(); // RING-5
        return Result.DONE;
      }
    }
  }

  /** MPMC-2 */
  tail(): number {
    const { words } = this;
    let position = loadPlain(words, RingWord.TAIL);
    if (position !== this.#seenTail) {
      // TAIL is only a hint, read with a plain load. Trust it only if the entry before it holds an item.
      const before = offset(position, -1);
      const entry = load(words, this.#entryAt(before));
      if (entry < 0 || this.#age(entry, before) !== 0) position = this.head();
    }
    for (;;) {
      const entry = load(words, this.#entryAt(position));
      const age = this.#age(entry, position);
      if (age === this.layout.slots || (age === 0 && entry < 0)) {
        this.#tailEntry = entry;
        return position;
      }
      position = age === 0 ? offset(position, 1) : this.head();
    }
  }

  isClosed(): boolean {
    this.tail();
    return this.#tailEntry < 0;
  }

  /** MPMC-4 */
  protected seal(): void {
    for (;;) {
      const tail = this.tail();
      const entry = this.#tailEntry;
      if (entry < 0 || cas(this.words, this.#entryAt(tail), entry, this.#lapOf(tail) | CLOSED_BIT)) return;
    }
  }

  protected cellOf(position: number): number {
    return load(this.words, this.#entryAt(position)) & this.#cellMask;
  }

  #entryAt(position: number): number {
    return this.layout.entriesAt + (position & this.#cellMask);
  }

  /** Counting from `slots` makes zeroed memory a ring whose entries are all a lap old. */
  #lapOf(position: number): number {
    return (position + this.layout.slots) & POSITION_MASK & ~this.#cellMask;
  }

  /** Whether the entry is a lap older than `position`. */
  #isVacant(entry: number, position: number): boolean {
    return ((entry ^ position) & ~this.#cellMask) === 0;
  }

  /** 0 if the entry is that of `position`, `slots` if it is a lap older, and anything else if `position` is stale. */
  #age(entry: number, position: number): number {
    return distance(entry & POSITION_MASK & ~this.#cellMask, this.#lapOf(position));
  }
}
