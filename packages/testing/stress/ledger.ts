/**
 * What the seats have done in a round. It is in shared memory, so it outlives a thread that is killed, and it is used again for
 * each round, so a long run takes no more of it.
 *
 *   | PHASE | a line for each stream | a line for each seat | a log for each seat |
 *
 * Only a seat's thread writes its line, its log and its streams' lines, until it dies.
 *
 * LEDGER-1  OFFERED is raised before a post and ACCEPTED after it. So a stream's items below ACCEPTED went in, those from OFFERED on
 *           did not, and those between are in the call that is under way.
 * LEDGER-2  A log lists the ids that its seat has fetched, in order. REACH is raised before a fetch by the most that it can take, and
 *           LOGGED after it. So the thread has at most REACH − LOGGED items in hand.
 * LEDGER-3  MARKS are the seats' LOGGED from before that fetch began. What it takes comes after all that they cover.
 */
import { allocateWords, load, loadPlain, store, storePlain, type Words } from '../../memory/index.ts';

export const MAX_SEATS = 8;

const STREAM_BITS = 4;
const NUMBER_BITS = 20;
export const ID_BITS = STREAM_BITS + NUMBER_BITS;
export const MAX_STREAMS = 2 ** STREAM_BITS;

/** No stream and no log has more items than this. */
export const MAX_ITEMS = 2 ** NUMBER_BITS;

/** In a log, an item too badly torn to name. */
export const NO_ID = -1;

export function idOf(stream: number, number: number): number {
  return (stream << NUMBER_BITS) | number;
}

export function streamOf(id: number): number {
  return id >> NUMBER_BITS;
}

export function numberOf(id: number): number {
  return id & (MAX_ITEMS - 1);
}

export const enum Phase {
  /** Faults are being injected. */
  STORM,
  CALM,
  /** The sources stop, and the rest run dry. */
  DRAIN,
}

export const enum StreamWord {
  ACCEPTED,
  OFFERED,
  /** 1 once its seat will post no more. */
  FINISHED,
}

export const enum SeatWord {
  LOGGED,
  REACH,
  TORN,
  CALLS,
  /** Calls that ended in each of these ways. */
  INTERRUPTED,
  TIMED_OUT,
  ABORTED,
  MARKS,
}

const LINE_WORDS = 32;
const STREAMS_AT = LINE_WORDS;
const SEATS_AT = STREAMS_AT + MAX_STREAMS * LINE_WORDS;
const LOGS_AT = SEATS_AT + MAX_SEATS * LINE_WORDS;

/** A fetch that a thread died in. */
export interface CutFetch {
  readonly seat: number;
  /** The most items that it can have taken. */
  readonly most: number;
  /** For each seat: its log up to here was taken before the fetch began, and from `after` on, after the death. */
  readonly before: readonly number[];
  readonly after: readonly number[];
  /** For each stream, OFFERED after the death. */
  readonly offered: readonly number[];
}

/** A post that a thread died in. Its items went in one by one, up to some point that nobody knows. */
export interface CutPost {
  readonly stream: number;
  readonly from: number;
  readonly to: number;
}

export class Ledger {
  readonly words: Words;

  constructor(words = allocateWords(LOGS_AT + MAX_SEATS * MAX_ITEMS)) {
    this.words = words;
  }

  clear(): void {
    this.words.fill(0, 0, LOGS_AT);
  }

  /** Unordered, since it is read for each call. */
  get phase(): Phase {
    return loadPlain(this.words, 0);
  }

  set phase(phase: Phase) {
    store(this.words, 0, phase);
  }

  ofStream(stream: number, word: StreamWord): number {
    return load(this.words, STREAMS_AT + stream * LINE_WORDS + word);
  }

  setStream(stream: number, word: StreamWord, value: number): void {
    store(this.words, STREAMS_AT + stream * LINE_WORDS + word, value);
  }

  ofSeat(seat: number, word: SeatWord): number {
    return load(this.words, SEATS_AT + seat * LINE_WORDS + word);
  }

  setSeat(seat: number, word: SeatWord, value: number): void {
    store(this.words, SEATS_AT + seat * LINE_WORDS + word, value);
  }

  count(seat: number, word: SeatWord): void {
    const at = SEATS_AT + seat * LINE_WORDS + word;
    storePlain(this.words, at, loadPlain(this.words, at) + 1);
  }

  /** All the room for a seat's log. */
  logOf(seat: number): Int32Array {
    return this.words.subarray(LOGS_AT + seat * MAX_ITEMS, LOGS_AT + (seat + 1) * MAX_ITEMS);
  }

  /** It grows whenever an item is posted or fetched. A call that times out or is interrupted is no progress. */
  progress(): number {
    let sum = 0;
    for (let seat = 0; seat < MAX_SEATS; seat++) sum += this.ofSeat(seat, SeatWord.LOGGED);
    for (let stream = 0; stream < MAX_STREAMS; stream++) sum += this.ofStream(stream, StreamWord.ACCEPTED);
    return sum;
  }

  /** For a seat whose thread has died. Returns the fetch that it was in, and leaves the seat ready for another thread. */
  cutFetch(seat: number): CutFetch | null {
    const logged = this.ofSeat(seat, SeatWord.LOGGED);
    const most = this.ofSeat(seat, SeatWord.REACH) - logged; // LEDGER-2
    if (most === 0) return null;
    this.setSeat(seat, SeatWord.REACH, logged);
    return {
      seat,
      most,
      before: Array.from({ length: MAX_SEATS }, (_, other) =>
        other === seat ? logged : this.ofSeat(seat, SeatWord.MARKS + other),
      ),
      after: Array.from({ length: MAX_SEATS }, (_, other) => this.ofSeat(other, SeatWord.REACH)),
      offered: Array.from({ length: MAX_STREAMS }, (_, stream) => this.ofStream(stream, StreamWord.OFFERED)),
    };
  }

  /** The same for one of its streams. The next thread goes on after the items in doubt. */
  cutPost(stream: number): CutPost | null {
    const [from, to] = [
      this.ofStream(stream, StreamWord.ACCEPTED),
      this.ofStream(stream, StreamWord.OFFERED),
    ];
    if (from === to) return null; // LEDGER-1
    this.setStream(stream, StreamWord.ACCEPTED, to);
    return { stream, from, to };
  }
}
