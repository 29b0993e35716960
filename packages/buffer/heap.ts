/**
 * Payloads too large for their cell. A payload runs through a chain of pages, so free pages always suffice, wherever
 * they lie. A producer starts each payload where its last one ended, so small ones share a page.
 *
 * H1  A producer holds pages only within one post. Between posts its last page is leased like any other, and it
 *     can go on with that page only if the lease is still the one that it left.
 * H2  A page's link is written when a payload runs off its end, which only the last payload in it can do.
 * H3  A reader holds nothing. If its item is taken meanwhile it may follow stale links and copy nonsense, within
 *     bounds; its CAS on the head then fails.
 */
import { copyBytes } from '../codec/index.ts';
import { growTo, type Words } from '../core/index.ts';
import { type Layout, PAGE_BITS, PAGE_BYTES, RingWord } from './layout.ts';
import { FREE, leaseFor, NO_BLOCK, Pool } from './pool.ts';

/** Heap addresses count units of 8 bytes, so that they fit a word. */
const UNIT_BITS = 3;
const UNITS_BITS = PAGE_BITS - UNIT_BITS;

export const NO_ADDRESS = -1;

/** The position, heap address and size of each item in the ring that has its payload here. */
export type Tenants = () => Iterable<[position: number, address: number, size: number]>;

export class Heap {
  readonly #words: Words;
  readonly #links: number;
  readonly #pages: number;
  readonly #memory: SharedArrayBuffer;
  readonly #pool: Pool;
  #bytes: Uint8Array = new Uint8Array(0);

  /** The pages claimed by the post under way. */
  #claimed: number[] = [];
  /** Where that post's payload ends in its last page; PAGE_BYTES if the page is full. */
  #claimedEnd = 0;

  // H1
  #lastPage = NO_BLOCK;
  #lastLease = FREE;
  #lastEnd = PAGE_BYTES;

  constructor(words: Words, memory: SharedArrayBuffer, layout: Layout, tenants: Tenants) {
    this.#words = words;
    this.#links = layout.pageLinksAt;
    this.#pages = layout.pages;
    this.#memory = memory;
    this.#pool = new Pool(words, {
      headerAt: RingWord.PAGE_POOL,
      leasesAt: layout.pageLeasesAt,
      blocks: layout.pages,
      step: 1,
      capacity: layout.capacity,
      uses: () => this.#uses(tenants),
    });
  }

  hasRoomFor(size: number): boolean {
    return this.#pool.has(Math.ceil(size / PAGE_BYTES));
  }

  /** Claims pages and copies a payload in. Follow it with `publish` or `abandon`, unless it returns NO_ADDRESS. */
  write(payload: Uint8Array, size: number): number {
    const claimed = this.#claimed;
    const resumes = this.#lastEnd < PAGE_BYTES && this.#pool.reclaim(this.#lastPage, this.#lastLease);
    if (resumes) claimed.push(this.#lastPage);
    else this.#lastEnd = PAGE_BYTES;
    const start = resumes ? this.#lastEnd : 0;
    let address = NO_ADDRESS;
    try {
      let highest = resumes ? this.#lastPage : 0;
      while (claimed.length * PAGE_BYTES < start + size) {
        const page = this.#pool.claim();
        if (page === NO_BLOCK) return NO_ADDRESS;
        if (claimed.length > 0) this.#words[this.#links + claimed[claimed.length - 1]] = page; // H2
        claimed.push(page);
        highest = Math.max(highest, page);
      }
      if ((highest + 1) * PAGE_BYTES > this.#bytes.length) this.#cover((highest + 1) * PAGE_BYTES);
      const first = (claimed[0] << UNITS_BITS) | (start >> UNIT_BITS);
      this.#copy(first, size, payload, true);
      this.#claimedEnd = (start + size - (claimed.length - 1) * PAGE_BYTES + 7) & ~7;
      return (address = first);
    } finally {
      if (address === NO_ADDRESS) this.abandon();
    }
  }

  /** Leases the claimed pages to the item that has been posted at `position`. */
  publish(position: number): void {
    const claimed = this.#claimed;
    this.#lastPage = claimed[claimed.length - 1];
    this.#lastLease = leaseFor(position);
    this.#lastEnd = this.#claimedEnd;
    while (claimed.length > 0) this.#pool.release(claimed.pop()!, this.#lastLease);
  }

  abandon(): void {
    const claimed = this.#claimed;
    while (claimed.length > 0) {
      const page = claimed.pop()!;
      this.#pool.release(
        page,
        page === this.#lastPage && this.#lastEnd < PAGE_BYTES ? this.#lastLease : FREE,
      );
    }
  }

  /** H3 */
  read(address: number, size: number, into: Uint8Array): void {
    this.#copy(address, size, into, false);
  }

  #cover(bytes: number): void {
    growTo(this.#memory, bytes);
    this.#bytes = new Uint8Array(this.#memory, 0, this.#memory.byteLength);
  }

  /** Copies each run of neighbouring pages in one go. */
  #copy(address: number, size: number, payload: Uint8Array, inward: boolean): void {
    let page = address >> UNITS_BITS;
    let skipped = (address << UNIT_BITS) & (PAGE_BYTES - 1);
    for (let done = 0; done < size && page >= 0 && page < this.#pages; skipped = 0) {
      const at = page * PAGE_BYTES + skipped;
      let count = PAGE_BYTES - skipped;
      for (; done + count < size && this.#words[this.#links + page] === page + 1; page++) count += PAGE_BYTES;
      count = Math.min(count, size - done);
      if (at + count > this.#bytes.length) this.#cover(0);
      if (at + count > this.#bytes.length) return; // H3
      if (inward) copyBytes(payload, done, this.#bytes, at, count);
      else copyBytes(this.#bytes, at, payload, done, count);
      done += count;
      page = this.#words[this.#links + page];
    }
  }

  #uses(tenants: Tenants): Map<number, number> {
    const uses = new Map<number, number>();
    for (const [position, address, size] of tenants()) {
      let page = address >> UNITS_BITS;
      let left = size + ((address << UNIT_BITS) & (PAGE_BYTES - 1));
      for (; left > 0 && page >= 0 && page < this.#pages; left -= PAGE_BYTES) {
        uses.set(page, position);
        page = this.#words[this.#links + page];
      }
    }
    return uses;
  }
}
