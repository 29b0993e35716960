/**
 * The ring for any number of producers and consumers. The items live in cells from a pool, and the ring proper is
 * an array of entries that name them. Position p has entry p mod slots:
 *
 *   | closed | lap: the high bits of p + slots | cell |
 *
 * MPMC-1  A producer fills a cell of its own first, and then publishes it with one CAS on the entry at the tail. It
 *         never holds a position, so suspending it hides nobody else's item.
 * MPMC-2  Entries are filled in order, each once a lap. The tail is the first position whose entry is a lap old. TAIL
 *         only says where to start looking for it.
 * MPMC-3  There are more slots than items, so the entry at the tail never names an item that is still in the ring.
 * MPMC-4  Closing fills the entry at the tail with a mark that nobody passes. That orders it against every post.
 * MPMC-5  There are spare cells and pages, so a post under way uses none of the ring's capacity. If they do run out,
 *         STARVED is set for good. From then on, producers that give up a claim wake those that wait for room, and
 *         claim nothing until they have seen enough for the whole item: two failing in turn would wake each other
 *         for ever.
 * MPMC-6  A post ends its claim, loads the FLAG of those that wait for items, and then reads STARVED plainly. A starved producer
 *         passes through that FLAG between setting STARVED and looking for cells. So it sees the claim ended, or is woken.
 */
import type { Frame } from '../../codec/index.ts';
import { cas, load, loadPlain, store } from '../../memory/index.ts';
import { FREE, leaseFor, NO_BLOCK, Pool } from './block-pool.ts';
import { CellWord, RingWord } from './layout.ts';
import { distance, offset, POSITION_MASK } from './position.ts';
import { Result, Ring, type RingMemory } from './ring.ts';

const CLOSED_BIT = 1 << 31;

export class MpmcRing extends Ring {
  readonly #cellMask = this.layout.slots - 1;
  readonly #variable = this.layout.variable;
  readonly #cells: Pool;

  /** The entry that the last `tail()` found. */
  #tailEntry = 0;

  // What this handle last saw. It holds only while nobody else has posted, that is, while the tail is #seenTail.
  #seenTail = -1;
  #seenHead = 0;
  /** At least the bytes in the ring. */
  #seenBytes = 0;
  /** The START of the next item. */
  #seenEnd = 0;

  /** Where the head was when this handle last loaded or moved it. If that position is vacant, the head is there still. */
  #nextHead = -1;

  constructor(memory: RingMemory) {
    super(memory);
    const { cells, cellLeasesAt } = this.layout;
    this.#cells = new Pool(this.words, {
      headerAt: RingWord.CELL_POOL,
      leasesAt: cellLeasesAt,
      blocks: cells,
      step: 256, // Keeps the producer off the cache lines that the consumer is reading.
      holds: (position) => this.holds(position),
      uses: () => new Map(Array.from(this.tenants(), ([position, cell]) => [cell, position])),
    });
  }

  /** The common case is that nobody else has posted or closed since this handle did, and that it knows of room. */
  post(frame: Frame): Result {
    const { words } = this;
    const tail = this.#seenTail; // If it is -1, `claimNext` refuses: that is never TAIL.
    const entry = words[this.#entryAt(tail)]; // A wrong reading only fails the CAS.
    const isCommon =
      /* @fault mpmc-free-check */ this.#isVacant(entry, tail) &&
      words[RingWord.STARVED] === 0 &&
      this.#seemsToFit(tail, frame.size);
    const cell = isCommon ? this.#cells.claimNext(this.#seenHead, tail) : NO_BLOCK;
    if (cell === NO_BLOCK) return this.#postAfresh(frame, NO_BLOCK);
    if (!this.#fill(cell, frame)) return Result.NOT_YET;
    return this.#publish(frame, cell, tail, entry) ? Result.DONE : this.#postAfresh(frame, cell);
  }

  /** `cell` holds the item already, unless it is NO_BLOCK. */
  #postAfresh(frame: Frame, cell: number): Result {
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

    // The CAS is where it takes effect (MPMC-1).
    words[RingWord.TAIL] = this.#seenTail = offset(tail, 1);
    if (variable) {
      this.#seenBytes += frame.size;
      this.#seenEnd = (this.#seenEnd + frame.size) | 0;
      if (this.usesHeap(frame)) this.heap!.publish(tail);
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
      // If the last item has left, its cell may say anything, but then the ring is empty: any START will do for the
      // first of a new run, and any count of bytes from 0 up is high enough.
      this.#seenEnd = this.endOf(offset(tail, -1));
      this.#seenBytes = count <= 0 ? 0 : Math.max((this.#seenEnd - this.startOf(head)) | 0, 0);
      if (count > 0 && this.head() !== head) continue;
      if (this.#seenBytes + size <= maxBytes) return true;
      if (this.bytes() + size > maxBytes) {
        this.room.broadcast(); // Room that is too small for one waiter's item may do for another's.
        return false;
      }
    }
  }

  #fillCell(frame: Frame, tail: number): number {
    // One that misses STARVED goes on to starve, and sets it itself.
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
    this.#starve(NO_BLOCK);
    return NO_BLOCK;
  }

  #hasEnoughFor(frame: Frame): boolean {
    store(this.words, RingWord.STARVED, 1);
    this.items.syncWithWakers(); // MPMC-6
    return this.#cells.has(1) && (!this.usesHeap(frame) || this.heap!.hasRoomFor(frame.size));
  }

  /** If it fails, the cell has been given up. */
  #fill(cell: number, frame: Frame): boolean {
    try {
      if (this.writeCell(cell, frame)) return true;
    } catch (error) {
      this.#abandon(cell, Result.NOT_YET);
      throw error;
    }
    this.#starve(cell);
    return false;
  }

  #starve(cell: number): void {
    store(this.words, RingWord.STARVED, 1);
    if (cell !== NO_BLOCK) this.#cells.release(cell, FREE);
    this.room.wakeAll(); // This thread too, if it is about to sleep: a claim may have ended before STARVED was set.
  }

  #abandon(cell: number, result: Result): Result {
    if (cell === NO_BLOCK) return result;
    this.heap?.abandon();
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
        // The CAS is where it takes effect (RING-3).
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
      // A hint is read out of order, so it is believed only once the entry before it is seen to hold an item.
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
