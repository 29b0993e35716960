/**
 * Payloads too large for their cell. A payload runs through a chain of pages, so free pages always suffice, wherever
 * they lie. A producer starts each payload where its last one ended, or failing that where another producer's
 * did, so small ones share a page.
 *
 * PAGE-1  A producer holds pages only within one post. Anyone may claim a page that holds items in order to add to
 *         it. Its end is raised before the post takes effect, so it is never below a payload that is in the ring.
 * PAGE-2  A page's link is written when a payload runs off its end, which only the last payload in it can do.
 * PAGE-3  A reader holds nothing. If its item is taken meanwhile it may follow stale links and copy nonsense, within
 *         bounds; its CAS on the head then fails.
 */
import { copyBytes } from '../../codec/index.ts';
import { growTo, loadPlain, storePlain, type Words } from '../../memory/index.ts';
import { FREE, leaseFor, NO_BLOCK, Pool, type PoolOptions } from './block-pool.ts';
import { type Layout, PAGE_BITS, PAGE_BYTES, RingWord } from './layout.ts';

/** Heap addresses count units of 8 bytes, so that they fit a word. */
const UNIT_BITS = 3;
const UNITS_BITS = PAGE_BITS - UNIT_BITS;

const BALLAST_STEP_BYTES = 2 ** 18;

export const NO_ADDRESS = -1;

/** The position, heap address and size of each item in the ring that has its payload here. */
export type Tenants = () => Iterable<[position: number, address: number, size: number]>;

export class Heap {
  readonly #words: Words;
  readonly #links: number;
  readonly #ends: number;
  readonly #pages: number;
  readonly #memory: SharedArrayBuffer;
  readonly #pool: Pool;
  #bytes: Uint8Array = new Uint8Array(0);

  /** Untouched. V8 does not count shared memory that has grown, and would be in no hurry to collect this handle. */
  readonly #ballast: Uint8Array[] = [];
  #ballastBytes = 0;

  /** The page that this handle's last payload ended in. */
  #lastPage = NO_BLOCK;
  /** The pages claimed by the post under way, and how it found the first of them. */
  readonly #claimed: number[] = [];
  #firstLease = FREE;
  #firstEnd = 0;

  constructor(
    words: Words,
    memory: SharedArrayBuffer,
    layout: Layout,
    tenants: Tenants,
    holds: PoolOptions['holds'],
  ) {
    this.#words = words;
    this.#links = layout.pageLinksAt;
    this.#ends = layout.pageEndsAt;
    this.#pages = layout.pages;
    this.#memory = memory;
    this.#pool = new Pool(words, {
      headerAt: RingWord.PAGE_POOL,
      leasesAt: layout.pageLeasesAt,
      blocks: layout.pages,
      step: 1,
      holds,
      uses: () => this.#uses(tenants),
    });
  }

  hasRoomFor(size: number): boolean {
    return this.#pool.has(Math.ceil(size / PAGE_BYTES) + 1); // It may start part-way into one.
  }

  /** Claims pages and copies a payload in. Follow it with `publish` or `abandon`, unless it returns NO_ADDRESS. */
  write(payload: Uint8Array, size: number): number {
    const words = this.#words;
    const claimed = this.#claimed;
    if (!this.#resume(this.#lastPage) && !this.#resume(loadPlain(words, RingWord.OPEN_PAGE))) {
      this.#firstLease = FREE;
      this.#firstEnd = 0;
    }
    const end = this.#firstEnd + size;
    let address = NO_ADDRESS;
    try {
      while (claimed.length * PAGE_BYTES < end) {
        const page = this.#pool.claim();
        if (page === NO_BLOCK) return NO_ADDRESS;
        if (claimed.length > 0) words[this.#links + claimed[claimed.length - 1]] = page; // PAGE-2
        claimed.push(page);
      }
      let highest = 0;
      for (let i = 0; i < claimed.length; i++) {
        words[this.#ends + claimed[i]] = Math.min((end - i * PAGE_BYTES + 7) & ~7, PAGE_BYTES); // PAGE-1
        highest = Math.max(highest, claimed[i]);
      }
      if ((highest + 1) * PAGE_BYTES > this.#bytes.length) this.#cover((highest + 1) * PAGE_BYTES);
      const first = (claimed[0] << UNITS_BITS) | (this.#firstEnd >> UNIT_BITS);
      this.#copy(first, size, payload, true);
      return (address = first);
    } finally {
      if (address === NO_ADDRESS) this.abandon();
    }
  }

  /** Claims a page that holds earlier payloads, if it has room after them. */
  #resume(page: number): boolean {
    const lease = page === NO_BLOCK ? FREE : this.#pool.publishedLease(page);
    if (lease === FREE) return false;
    if (!this.#pool.reclaim(page, lease)) return false;
    const end = this.#words[this.#ends + page];
    if (end >= PAGE_BYTES) {
      this.#pool.release(page, lease);
      return false;
    }
    this.#claimed.push(page);
    this.#firstLease = lease;
    this.#firstEnd = end;
    return true;
  }

  /** Leases the claimed pages to the item that has been posted at `position`. */
  publish(position: number): void {
    const claimed = this.#claimed;
    const last = claimed[claimed.length - 1];
    if (last !== this.#lastPage) storePlain(this.#words, RingWord.OPEN_PAGE, (this.#lastPage = last));
    while (claimed.length > 0) this.#pool.release(claimed.pop()!, leaseFor(position));
  }

  abandon(): void {
    const claimed = this.#claimed;
    while (claimed.length > 1) this.#pool.release(claimed.pop()!, FREE);
    if (claimed.length === 0) return;
    this.#words[this.#ends + claimed[0]] = this.#firstEnd;
    this.#pool.release(claimed.pop()!, this.#firstLease);
  }

  /** PAGE-3 */
  read(address: number, size: number, into: Uint8Array): void {
    this.#copy(address, size, into, false);
  }

  #cover(bytes: number): void {
    growTo(this.#memory, bytes);
    this.#bytes = new Uint8Array(this.#memory, 0, this.#memory.byteLength);
    const uncounted = this.#bytes.length - this.#ballastBytes;
    if (uncounted < BALLAST_STEP_BYTES) return;
    this.#ballast.push(Buffer.allocUnsafeSlow(uncounted));
    this.#ballastBytes += uncounted;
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
      if (at + count > this.#bytes.length) return; // PAGE-3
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
