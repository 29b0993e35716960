/**
 * Storage for payloads that are too large for their cell. A payload runs through a chain of pages, so the free pages
 * need not be adjacent. A producer starts each payload where its previous payload ended or, failing that, where another
 * producer's ended. So small payloads share a page.
 *
 * PAGE-1  A producer holds pages only during one post. Any producer may claim a page that holds items in order to
 *         append to it. The page's end offset is raised before the post takes effect, so the offset is never below a
 *         payload that is in the ring.
 * PAGE-2  A page's link is written when a payload runs past the end of the page, which only its last payload can do.
 * PAGE-3  A reader holds nothing. If another consumer takes the item meanwhile, the reader may follow stale links and
 *         copy garbage, though never out of bounds. The reader's CAS on the head then fails.
 */
import { copyBytes } from '../../codec/index.ts';
import { growTo, loadPlain, storePlain, type Words } from '../../memory/index.ts';
import { FREE, leaseFor, NO_BLOCK, BlockPool, type BlockPoolOptions } from './block-pool.ts';
import { type Layout, PAGE_BITS, PAGE_BYTES, RingWord } from './layout.ts';

/** Addresses count units of 8 bytes, so that they fit in a word. */
const UNIT_BITS = 3;
const PAGE_UNIT_BITS = PAGE_BITS - UNIT_BITS;

const BALLAST_STEP_BYTES = 2 ** 18;

export const NO_ADDRESS = -1;

/** Lists the position, address and size of each item in the ring whose payload is in overflow pages. */
export type LivePayloads = () => Iterable<[position: number, address: number, size: number]>;

export class OverflowPages {
  readonly #words: Words;
  readonly #links: number;
  readonly #ends: number;
  readonly #pages: number;
  readonly #memory: SharedArrayBuffer;
  readonly #blockPool: BlockPool;
  #bytes: Uint8Array = new Uint8Array(0);

  /**
   * Private memory that is never touched, and that grows with the pages. V8 does not count the growth of shared memory,
   * so without this ballast it would see no reason to collect this object soon.
   */
  readonly #ballast: Uint8Array[] = [];
  #ballastBytes = 0;

  /** The page in which this object's last payload ended. */
  #lastPage = NO_BLOCK;
  /**
   * The pages that the current post has claimed. The next two fields are the first page's lease and end before the
   * claim.
   */
  readonly #claimed: number[] = [];
  #firstLease = FREE;
  #firstEnd = 0;

  constructor(
    words: Words,
    memory: SharedArrayBuffer,
    layout: Layout,
    livePayloads: LivePayloads,
    holds: BlockPoolOptions['holds'],
  ) {
    this.#words = words;
    this.#links = layout.pageLinksAt;
    this.#ends = layout.pageEndsAt;
    this.#pages = layout.pages;
    this.#memory = memory;
    this.#blockPool = new BlockPool(words, {
      headerAt: RingWord.PAGE_POOL,
      leasesAt: layout.pageLeasesAt,
      blocks: layout.pages,
      step: 1,
      holds,
      uses: () => this.#uses(livePayloads),
    });
  }

  hasRoomFor(size: number): boolean {
    return this.#blockPool.has(Math.ceil(size / PAGE_BYTES) + 1); // A payload may start part-way into a page.
  }

  /** Claims pages and copies a payload in. Follow it with `publish` or `abandon`, unless it returns NO_ADDRESS. */
  write(payload: Uint8Array, size: number): number {
    const words = this.#words;
    const claimed = this.#claimed;
    if (!this.#claimPartPage(this.#lastPage) && !this.#claimPartPage(loadPlain(words, RingWord.OPEN_PAGE))) {
      this.#firstLease = FREE;
      this.#firstEnd = 0;
    }
    const end = this.#firstEnd + size;
    let address = NO_ADDRESS;
    try {
      while (claimed.length * PAGE_BYTES < end) {
        const page = this.#blockPool.claim();
        if (page === NO_BLOCK) return NO_ADDRESS;
        if (claimed.length > 0) words[this.#links + claimed[claimed.length - 1]] = page; // PAGE-2
        claimed.push(page);
      }
      let highest = 0;
      for (let i = 0; i < claimed.length; i++) {
        words[this.#ends + claimed[i]] = Math.min((end - i * PAGE_BYTES + 7) & ~7, PAGE_BYTES); // PAGE-1
        highest = Math.max(highest, claimed[i]);
      }
      if ((highest + 1) * PAGE_BYTES > this.#bytes.length) this.#growView((highest + 1) * PAGE_BYTES);
      const first = (claimed[0] << PAGE_UNIT_BITS) | (this.#firstEnd >> UNIT_BITS);
      this.#copy(first, size, payload, true);
      return (address = first);
    } finally {
      if (address === NO_ADDRESS) this.abandon();
    }
  }

  /** Claims a page that holds earlier payloads, if it has room after them. */
  #claimPartPage(page: number): boolean {
    const lease = page === NO_BLOCK ? FREE : this.#blockPool.publishedLease(page);
    if (lease === FREE) return false;
    if (!this.#blockPool.reclaim(page, lease)) return false;
    const end = this.#words[this.#ends + page];
    if (end >= PAGE_BYTES) {
      this.#blockPool.release(page, lease);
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
    while (claimed.length > 0) this.#blockPool.release(claimed.pop()!, leaseFor(position));
  }

  abandon(): void {
    const claimed = this.#claimed;
    while (claimed.length > 1) this.#blockPool.release(claimed.pop()!, FREE);
    if (claimed.length === 0) return;
    this.#words[this.#ends + claimed[0]] = this.#firstEnd;
    this.#blockPool.release(claimed.pop()!, this.#firstLease);
  }

  /** PAGE-3 */
  read(address: number, size: number, into: Uint8Array): void {
    this.#copy(address, size, into, false);
  }

  #growView(bytes: number): void {
    growTo(this.#memory, bytes);
    this.#bytes = new Uint8Array(this.#memory, 0, this.#memory.byteLength);
    const uncounted = this.#bytes.length - this.#ballastBytes;
    if (uncounted < BALLAST_STEP_BYTES) return;
    this.#ballast.push(Buffer.allocUnsafeSlow(uncounted));
    this.#ballastBytes += uncounted;
  }

  /** Copies a payload to or from its pages, with one copy for each run of adjacent pages. */
  #copy(address: number, size: number, payload: Uint8Array, isWrite: boolean): void {
    let page = address >> PAGE_UNIT_BITS;
    let skipped = (address << UNIT_BITS) & (PAGE_BYTES - 1);
    for (let done = 0; done < size && page >= 0 && page < this.#pages; skipped = 0) {
      const at = page * PAGE_BYTES + skipped;
      let count = PAGE_BYTES - skipped;
      for (; done + count < size && this.#words[this.#links + page] === page + 1; page++) count += PAGE_BYTES;
      count = Math.min(count, size - done);
      if (at + count > this.#bytes.length) this.#growView(0);
      if (at + count > this.#bytes.length) return; // PAGE-3
      if (isWrite) copyBytes(payload, done, this.#bytes, at, count);
      else copyBytes(this.#bytes, at, payload, done, count);
      done += count;
      page = this.#words[this.#links + page];
    }
  }

  #uses(livePayloads: LivePayloads): Map<number, number> {
    const uses = new Map<number, number>();
    for (const [position, address, size] of livePayloads()) {
      let page = address >> PAGE_UNIT_BITS;
      let remaining = size + ((address << UNIT_BITS) & (PAGE_BYTES - 1));
      for (; remaining > 0 && page >= 0 && page < this.#pages; remaining -= PAGE_BYTES) {
        uses.set(page, position);
        page = this.#words[this.#links + page];
      }
    }
    return uses;
  }
}
