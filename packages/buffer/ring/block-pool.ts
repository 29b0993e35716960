/**
 * A block pool: blocks of storage (cells or overflow pages) that producers claim in rotation. Each block has a lease
 * word:
 *
 *   0                   free
 *   thread id << 1      claimed: only that thread writes the block
 *   position << 1 | 1   holds the item at that position, and perhaps earlier ones
 *
 * LEASE-1  Consumers free nothing. A block is free again as soon as the head has passed its position.
 * LEASE-2  A claim names its thread. A thread that finds a dead thread's claim asks the ring whether any item uses that
 *          block, and sets the lease to match. So the dead thread's post happened wholly or not at all.
 * LEASE-3  LIMIT grows only when more than half of the blocks below it are in use. This keeps resident memory in
 *          proportion to the ring's peak contents.
 * LEASE-4  A search gives up only if the head did not move during it. Otherwise blocks that the search has already
 *          passed may have become free.
 */
import { cas, isAlive, load, loadPlain, selfId, store, storePlain, type Words } from '../../memory/index.ts';
import { BlockPoolWord, RingWord } from './layout.ts';
import { distance } from './position.ts';

export const NO_BLOCK = -1;
export const FREE = 0;

export function leaseFor(position: number): number {
  return (position << 1) | 1;
}

export interface BlockPoolOptions {
  readonly headerAt: number;
  readonly leasesAt: number;
  readonly blocks: number;
  /** When LIMIT grows, it grows by a quarter plus this many blocks. */
  readonly step: number;
  /** Whether the item at a position may still be in the ring. */
  readonly holds: (position: number) => boolean;
  /** For each block that an item now in the ring uses, the position of the last such item. */
  readonly uses: () => Map<number, number>;
}

export class BlockPool {
  readonly #words: Words;
  readonly #cursor: number;
  readonly #limit: number;
  readonly #leases: number;
  readonly #options: BlockPoolOptions;

  constructor(words: Words, options: BlockPoolOptions) {
    this.#words = words;
    this.#cursor = options.headerAt + BlockPoolWord.CURSOR;
    this.#limit = options.headerAt + BlockPoolWord.LIMIT;
    this.#leases = options.leasesAt;
    this.#options = options;
  }

  /**
   * The fast path of `claim`, which does not touch the head's cache line. `seenHead` is a value of the head that was
   * read while the ring's TAIL word held `seenTail`.
   */
  claimNext(seenHead: number, seenTail: number): number {
    const words = this.#words;
    const block = loadPlain(words, this.#cursor);
    const lease = loadPlain(words, this.#leases + block); // A stale value only makes the CAS fail.
    const passed = (lease & 1) === 1 && distance(seenHead, lease >>> 1) < 0;
    // TAIL is checked because a live lease would seem passed to a thread that was suspended for half the counter's
    // range.
    if (!passed || loadPlain(words, RingWord.TAIL) !== seenTail || !this.reclaim(block, lease))
      return NO_BLOCK;
    storePlain(words, this.#cursor, block + 1 < loadPlain(words, this.#limit) ? block + 1 : 0);
    return block;
  }

  /** Claims a block if its lease is still `lease`. */
  reclaim(block: number, lease: number): boolean {
    return cas(this.#words, this.#leases + block, lease, selfId() << 1);
  }

  /** Ends this thread's claim. */
  release(block: number, lease: number): void {
    store(this.#words, this.#leases + block, lease);
  }

  /** A block's lease, to pass to `reclaim`, if the block holds or has held an item; otherwise FREE. */
  publishedLease(block: number): number {
    const lease = this.#repairedLease(block);
    return (lease & 1) === 1 ? lease : FREE;
  }

  /** Whether `count` blocks could be claimed now. It does not claim them. */
  has(count: number): boolean {
    const { blocks } = this.#options;
    for (;;) {
      const head = load(this.#words, RingWord.HEAD);
      const start = loadPlain(this.#words, this.#cursor);
      for (let i = 0, found = 0; i < blocks; i++) {
        if (this.#vacantLease((start + i) % blocks) !== null && ++found === count) return true;
      }
      if (load(this.#words, RingWord.HEAD) === head) return false; // LEASE-4
    }
  }

  /** Claims a block, or returns NO_BLOCK. */
  claim(): number {
    const words = this.#words;
    const { blocks, step } = this.#options;
    for (let start = loadPlain(words, this.#cursor); ;) {
      const head = load(words, RingWord.HEAD);
      const limit = load(words, this.#limit);
      const tries = limit === blocks ? limit : Math.min(limit, (limit >> 1) + 1); // LEASE-3
      for (let i = 0; i < tries; i++) {
        const block = (start + i) % limit;
        const lease = this.#vacantLease(block);
        if (lease === null || !this.reclaim(block, lease)) continue;
        storePlain(words, this.#cursor, (block + 1) % limit);
        return block;
      }
      if (limit < blocks) {
        cas(words, this.#limit, limit, Math.min(blocks, limit + (limit >> 2) + step));
        start = limit;
      } else if (load(words, RingWord.HEAD) === head) {
        return NO_BLOCK; // LEASE-4
      }
    }
  }

  /** The block's lease if the block can be claimed, or else null. */
  #vacantLease(block: number): number | null {
    const lease = this.#repairedLease(block);
    const vacant = lease === FREE || ((lease & 1) === 1 && !this.#options.holds(lease >>> 1)); // LEASE-1
    return vacant ? lease : null;
  }

  #repairedLease(block: number): number {
    for (;;) {
      const lease = load(this.#words, this.#leases + block);
      if (lease === FREE || (lease & 1) === 1 || /* @fault lease-owner-alive */ isAlive(lease >>> 1))
        return lease;
      this.#repair(lease);
    }
  }

  /** LEASE-2 */
  #repair(deadClaim: number): void {
    const uses = this.#options.uses();
    const limit = load(this.#words, this.#limit);
    for (let block = 0; block < limit; block++) {
      if (load(this.#words, this.#leases + block) !== deadClaim) continue;
      const position = uses.get(block);
      // @fault lease-repair
      cas(this.#words, this.#leases + block, deadClaim, position === undefined ? FREE : leaseFor(position));
    }
  }
}
