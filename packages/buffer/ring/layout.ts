/**
 * A ring's shared memory has three parts: `words`, laid out here; the overflow pages, for payloads too large for their
 * cell; and the error that the ring was closed with. The last two are only reserved address space until they are used.
 *
 *   words  | header | entries (MPMC) | cell leases (MPMC) | page leases | page links | page ends | cells |
 *
 *   cell   | payload |                                              when every item has the same small size
 *          | SIZE FORMAT START OVERFLOW_AT | label | payload |      otherwise
 */
import { LABEL_WORDS, SMALL_BYTES } from '../../codec/index.ts';
import { WaitSetWord } from '../../memory/index.ts';

/** A copy of the memory layer's, because esbuild inlines an enum member only if all its operands are in one file. */
const enum CacheLine {
  WORDS = 32,
}

export const MAX_SIZE = 2 ** 24;
export const MAX_BYTES = 2 ** 30;
export const DEFAULT_MAX_BYTES = 64 * 2 ** 20;

export const PAGE_BITS = 15;
export const PAGE_BYTES = 32768;

/** This many posts can be in progress on a full MPMC ring before a suspended post reduces the ring's capacity. */
const SPARE_CELLS = 64;

/** Each producer may leave a partly used page at both ends of its items. */
const SPARE_PAGES = 256;

export const enum BlockPoolWord {
  /** A hint: the block to try first. */
  CURSOR,
  /** Blocks from this index on have never been used. LIMIT only grows. */
  LIMIT,
  SIZE,
}

export const enum RingWord {
  // Read often, written seldom.
  /** SPSC: the owner id of each end, or 0. */
  PRODUCER,
  CONSUMER,
  /** MPMC: 1 once a post has failed because no cell or page was free. */
  STARVED,
  /** Threads that have this buffer in `closes` and have not ended. */
  CLOSERS,
  /** 1 once a thread has waited for the ring to be closed with an error. See `Ring.failureWait`. */
  FAILURE_AWAITED,
  /** An `Outcome`: the error that the ring was closed with. */
  REASON,

  /** SPSC: `position << 1 | closed`. MPMC: a hint. */
  TAIL = CacheLine.WORDS,
  /**
   * SPSC: never read. The producer writes here before its CAS on TAIL, so that the CPU fetches TAIL's cache line in
   * parallel with the cell's line instead of after it.
   */
  TAIL_PREFETCH,
  CELL_POOL,

  HEAD = 2 * CacheLine.WORDS,
  /** SPSC: never read. The consumer writes here to fetch HEAD's cache line while it copies a run out. */
  HEAD_PREFETCH,

  /**
   * SPSC: SEEN_HEAD and SEEN_TAIL are the other end's position as each end last read it. They are in shared memory so
   * that they pass to the end's next owner.
   */
  SEEN_HEAD = 3 * CacheLine.WORDS,
  /** SPSC: each end's copy of its own position, inverted, or 0 if it is not known. */
  OWN_TAIL,
  /** SPSC: while OWN_TAIL is known, the START of the next item. */
  NEXT_START,
  /** SPSC: the START of the item at the head, or of one before it. */
  SEEN_START,
  SEEN_TAIL = 4 * CacheLine.WORDS,
  OWN_HEAD,

  /** A hint: the page that some producer last ended a payload in. */
  OPEN_PAGE = 5 * CacheLine.WORDS,
  PAGE_POOL,

  /** Wait sets: of threads that want an item, and of threads that want room. */
  ITEMS = 6 * CacheLine.WORDS,
  ROOM = ITEMS + WaitSetWord.SIZE,

  SIZE = ROOM + WaitSetWord.SIZE,
}

export const enum CellWord {
  SIZE,
  FORMAT,
  /** The total size of all earlier items, modulo 2³². The number of bytes in a ring is the difference of two STARTs. */
  START,
  /** The payload's address in the overflow pages, if the payload is too large for the cell. */
  OVERFLOW_AT,
  LABEL,
}

export interface RingOptions {
  readonly topology: 'mpmc' | 'spsc';
  readonly maxSize: number;
  readonly maxBytes: number;
  /** The size of every item, or 0 if it varies. */
  readonly fixedBytes: number;
  /** Whether frames' labels are carried. */
  readonly labelled: boolean;
}

export interface Layout {
  /** The maximum number of items in the ring. */
  readonly capacity: number;
  readonly maxBytes: number;
  /** Whether cells have a header. */
  readonly variable: boolean;
  /** A power of two: positions map to slots by masking. */
  readonly slots: number;
  readonly cells: number;
  readonly cellWords: number;
  readonly labelWords: number;
  readonly inlineBytes: number;
  readonly pages: number;
  readonly entriesAt: number;
  readonly cellLeasesAt: number;
  readonly pageLeasesAt: number;
  readonly pageLinksAt: number;
  readonly pageEndsAt: number;
  readonly cellsAt: number;
  readonly words: number;
}

/**
 * Uses a shift because V8 stores the result of `**` as a float, and would do the same for every offset derived from it.
 */
function ceilPowerOfTwo(min: number): number {
  return 1 << (32 - Math.clz32(min - 1));
}

export function layOut({ topology, maxSize, maxBytes, fixedBytes, labelled }: RingOptions): Layout {
  const mpmc = topology === 'mpmc';
  const capacity = fixedBytes > 0 ? Math.min(maxSize, Math.floor(maxBytes / fixedBytes)) : maxSize;
  const variable = fixedBytes === 0 || fixedBytes > SMALL_BYTES;
  const slots = ceilPowerOfTwo(mpmc ? capacity + SPARE_CELLS : Math.max(capacity, 2));
  const cells = mpmc ? capacity + SPARE_CELLS : slots;
  const labelWords = labelled ? LABEL_WORDS : 0;
  // A long ring gets small cells, so that cycling through it does not make much memory resident.
  const payloadWords = variable ? (capacity <= 8192 ? 28 - labelWords : 4) : Math.ceil(fixedBytes / 4);
  const cellWords = payloadWords + (variable ? CellWord.LABEL + labelWords : 0);
  // Twice maxBytes, so that a suspended post of the largest item still leaves maxBytes for the other producers.
  const pages = variable ? 2 * Math.ceil(maxBytes / PAGE_BYTES) + SPARE_PAGES : 0;

  const entriesAt = RingWord.SIZE;
  const cellLeasesAt = entriesAt + (mpmc ? slots : 0);
  const pageLeasesAt = cellLeasesAt + (mpmc ? cells : 0);
  const pageLinksAt = pageLeasesAt + pages;
  const pageEndsAt = pageLinksAt + pages;
  const cellsAt = Math.ceil((pageEndsAt + pages) / CacheLine.WORDS) * CacheLine.WORDS;
  return {
    capacity,
    maxBytes,
    variable,
    slots,
    cells,
    cellWords,
    labelWords,
    inlineBytes: payloadWords * 4,
    pages,
    entriesAt,
    cellLeasesAt,
    pageLeasesAt,
    pageLinksAt,
    pageEndsAt,
    cellsAt,
    words: cellsAt + cells * cellWords,
  };
}
