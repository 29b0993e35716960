/**
 * A ring's shared memory is three blocks: `words`, laid out here; the heap, for payloads too large for their cell;
 * and the error that it was closed with. The last two are address space until they are used.
 *
 *   words  | header | entries (MPMC) | cell leases (MPMC) | page leases | page links | page ends | cells |
 *
 *   cell   | payload |                                          when every item has the same small size
 *          | SIZE FORMAT START HEAP_AT | label | payload |      otherwise
 */
import { LABEL_WORDS, SMALL_BYTES } from '../../codec/index.ts';
import { WaitSetWord } from '../../memory/index.ts';

/** As in core. esbuild turns an enum member into a literal only if all that it is made of is in the same file. */
const enum Line {
  WORDS = 32,
}

export const MAX_SIZE = 2 ** 24;
export const MAX_BYTES = 2 ** 30;
export const DEFAULT_MAX_BYTES = 64 * 2 ** 20;

export const PAGE_BITS = 15;
export const PAGE_BYTES = 32768;

/** This many posts can be under way on a full MPMC ring before one that is suspended takes up an item's room. */
const SPARE_CELLS = 64;

/** Each producer may leave a page part-used at both ends of its items. */
const SPARE_PAGES = 256;

export const enum PoolWord {
  /** A hint: the block to try first. */
  CURSOR,
  /** Blocks from here on have never been used. It only grows. */
  LIMIT,
  SIZE,
}

export const enum RingWord {
  // Read often, written seldom.
  /** SPSC: the thread that owns each end, or 0. */
  PRODUCER,
  CONSUMER,
  /** MPMC: 1 once a post has failed for want of a cell or a page. */
  STARVED,
  /** Threads that have this buffer in `closes` and have not ended. */
  CLOSERS,
  /** 1 once a thread has waited for it to be closed with an error, and for nothing else. */
  FAILURE_AWAITED,
  /** An `Outcome`: the error that it was closed with. */
  REASON,

  /** SPSC: `position << 1 | closed`. MPMC: a hint. */
  TAIL = Line.WORDS,
  /** SPSC: never read. A write here before the CAS on TAIL has that line fetched beside the cell's, and not after it. */
  TAIL_NUDGE,
  CELL_POOL,

  HEAD = 2 * Line.WORDS,
  /** The same for HEAD, while a run is copied out. */
  HEAD_NUDGE,

  /** SPSC: each end's last look at the other. They are here so that they pass to the end's next owner. */
  SEEN_HEAD = 3 * Line.WORDS,
  /** SPSC: each end's copy of its own position, inverted, or 0 if it is not known. */
  OWN_TAIL,
  /** SPSC: while OWN_TAIL is known, the START of the next item. */
  NEXT_START,
  /** SPSC: the START of the item at the head, or of one before it. */
  SEEN_START,
  SEEN_TAIL = 4 * Line.WORDS,
  OWN_HEAD,

  /** A hint: the page that some producer last ended a payload in. */
  OPEN_PAGE = 5 * Line.WORDS,
  PAGE_POOL,

  /** Wait sets: of threads that want an item, and of threads that want room. */
  ITEMS = 6 * Line.WORDS,
  ROOM = ITEMS + WaitSetWord.SIZE,

  SIZE = ROOM + WaitSetWord.SIZE,
}

export const enum CellWord {
  SIZE,
  FORMAT,
  /** The total size of all items before this one, wrapping. The bytes in a ring are a difference of two. */
  START,
  /** Where in the heap the payload starts, if it is there. */
  HEAP_AT,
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
  /** The most items that it holds. */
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

/** By a shift: V8 keeps the result of `**` as a float, and so would every offset that is worked out from it. */
function powerOfTwoFrom(least: number): number {
  return 1 << (32 - Math.clz32(least - 1));
}

export function layOut({ topology, maxSize, maxBytes, fixedBytes, labelled }: RingOptions): Layout {
  const mpmc = topology === 'mpmc';
  const capacity = fixedBytes > 0 ? Math.min(maxSize, Math.floor(maxBytes / fixedBytes)) : maxSize;
  const variable = fixedBytes === 0 || fixedBytes > SMALL_BYTES;
  const slots = powerOfTwoFrom(mpmc ? capacity + SPARE_CELLS : Math.max(capacity, 2));
  const cells = mpmc ? capacity + SPARE_CELLS : slots;
  const labelWords = labelled ? LABEL_WORDS : 0;
  // A long ring gets small cells, so that cycling through it does not make much memory resident.
  const payloadWords = variable ? (capacity <= 8192 ? 28 - labelWords : 4) : Math.ceil(fixedBytes / 4);
  const cellWords = payloadWords + (variable ? CellWord.LABEL + labelWords : 0);
  // Twice maxBytes, so that a suspended post of the largest item still leaves the others all of it.
  const pages = variable ? 2 * Math.ceil(maxBytes / PAGE_BYTES) + SPARE_PAGES : 0;

  const entriesAt = RingWord.SIZE;
  const cellLeasesAt = entriesAt + (mpmc ? slots : 0);
  const pageLeasesAt = cellLeasesAt + (mpmc ? cells : 0);
  const pageLinksAt = pageLeasesAt + pages;
  const pageEndsAt = pageLinksAt + pages;
  const cellsAt = Math.ceil((pageEndsAt + pages) / Line.WORDS) * Line.WORDS;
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
