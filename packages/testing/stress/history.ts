/**
 * The history of a round: what each participant has posted and fetched. The history is in shared memory, so it outlives
 * a thread that is killed. Every round reuses that memory, so a long run needs no more of it than a short one.
 *
 *   | PHASE | a cache line for each stream | a cache line for each participant | a log for each participant |
 *
 * Only a participant's thread writes the participant's words, its log and the words of its streams. After that thread
 * dies, the harness adjusts them for the replacement.
 *
 * HISTORY-1  A producer raises OFFERED before a post, and ACCEPTED after the post. So a stream's items below ACCEPTED
 *           were posted, the items from OFFERED on were not, and the items in between belong to the call in progress.
 * HISTORY-2  A log lists the ids that its participant has fetched, in order. Before a fetch, the consumer raises
 *           LOG_LIMIT by the most items that the call can take. After the fetch, it raises LOGGED. So a thread holds at
 *           most LOG_LIMIT − LOGGED items that it has fetched but not logged.
 * HISTORY-3  Before a fetch, the consumer copies the other consumers' LOGGED to its own LOGGED_BEFORE words. The items
 *           that the fetch takes come after all the items that were logged by then.
 */
import { allocateWords, load, loadPlain, store, storePlain, type Words } from '../../memory/index.ts';

export const MAX_PARTICIPANTS = 8;

const STREAM_BITS = 4;
const NUMBER_BITS = 20;
export const ID_BITS = STREAM_BITS + NUMBER_BITS;
export const MAX_STREAMS = 2 ** STREAM_BITS;

/** No stream and no log has more items than this. */
export const MAX_ITEMS = 2 ** NUMBER_BITS;

/** Logged for an item that is too badly torn for its id to be read. */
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
  INJECTING,
  FAULT_FREE,
  /** The sources stop posting, and the other participants empty the buffers. */
  DRAIN,
}

export const enum StreamWord {
  ACCEPTED,
  OFFERED,
  /** 1 once the stream's producer will post no more. */
  FINISHED,
}

export const enum ParticipantWord {
  LOGGED,
  LOG_LIMIT,
  TORN,
  CALLS,
  /** The numbers of calls that were interrupted, timed out and were aborted. */
  INTERRUPTED,
  TIMED_OUT,
  ABORTED,
  /** The first of MAX_PARTICIPANTS words (HISTORY-3). */
  LOGGED_BEFORE,
}

const LINE_WORDS = 32;
const STREAMS_AT = LINE_WORDS;
const PARTICIPANTS_AT = STREAMS_AT + MAX_STREAMS * LINE_WORDS;
const LOGS_AT = PARTICIPANTS_AT + MAX_PARTICIPANTS * LINE_WORDS;

/** A fetch during which the thread died. */
export interface CrashedFetch {
  readonly participant: number;
  /** The most items that the fetch can have taken. */
  readonly maxItems: number;
  /**
   * Positions in each participant's log. The entries below `before` were fetched before this fetch began, and the
   * entries from `after` on were fetched after the death.
   */
  readonly before: readonly number[];
  readonly after: readonly number[];
  /** For each stream, OFFERED after the death. */
  readonly offered: readonly number[];
}

/** A post during which the thread died. Of the items in [`from`, `to`), an unknown number were posted, from the front. */
export interface CrashedPost {
  readonly stream: number;
  readonly from: number;
  readonly to: number;
}

export class History {
  readonly words: Words;

  constructor(words = allocateWords(LOGS_AT + MAX_PARTICIPANTS * MAX_ITEMS)) {
    this.words = words;
  }

  clear(): void {
    this.words.fill(0, 0, LOGS_AT);
  }

  /** A plain load, since participants read the phase for every call. */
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

  ofParticipant(participant: number, word: ParticipantWord): number {
    return load(this.words, PARTICIPANTS_AT + participant * LINE_WORDS + word);
  }

  setParticipant(participant: number, word: ParticipantWord, value: number): void {
    store(this.words, PARTICIPANTS_AT + participant * LINE_WORDS + word, value);
  }

  count(participant: number, word: ParticipantWord): void {
    const at = PARTICIPANTS_AT + participant * LINE_WORDS + word;
    storePlain(this.words, at, loadPlain(this.words, at) + 1);
  }

  /** The whole space for a participant's log, including the unused part. */
  logOf(participant: number): Int32Array {
    return this.words.subarray(LOGS_AT + participant * MAX_ITEMS, LOGS_AT + (participant + 1) * MAX_ITEMS);
  }

  /**
   * A number that grows whenever an item is posted or fetched. A call that times out or is interrupted does not count.
   */
  progress(): number {
    let sum = 0;
    for (let participant = 0; participant < MAX_PARTICIPANTS; participant++)
      sum += this.ofParticipant(participant, ParticipantWord.LOGGED);
    for (let stream = 0; stream < MAX_STREAMS; stream++) sum += this.ofStream(stream, StreamWord.ACCEPTED);
    return sum;
  }

  /**
   * Called after a participant's thread has died. Returns the fetch that the thread was in, if any, and resets
   * LOG_LIMIT for the replacement thread.
   */
  takeCrashedFetch(participant: number): CrashedFetch | null {
    const logged = this.ofParticipant(participant, ParticipantWord.LOGGED);
    const maxItems = this.ofParticipant(participant, ParticipantWord.LOG_LIMIT) - logged; // HISTORY-2
    if (maxItems === 0) return null;
    this.setParticipant(participant, ParticipantWord.LOG_LIMIT, logged);
    return {
      participant,
      maxItems,
      before: Array.from({ length: MAX_PARTICIPANTS }, (_, other) =>
        other === participant
          ? logged
          : this.ofParticipant(participant, ParticipantWord.LOGGED_BEFORE + other),
      ),
      after: Array.from({ length: MAX_PARTICIPANTS }, (_, other) =>
        this.ofParticipant(other, ParticipantWord.LOG_LIMIT),
      ),
      offered: Array.from({ length: MAX_STREAMS }, (_, stream) => this.ofStream(stream, StreamWord.OFFERED)),
    };
  }

  /**
   * Called after a producer's thread has died. Returns the post to `stream` that the thread was in, if any. The
   * replacement thread continues after that post's items.
   */
  takeCrashedPost(stream: number): CrashedPost | null {
    const [from, to] = [
      this.ofStream(stream, StreamWord.ACCEPTED),
      this.ofStream(stream, StreamWord.OFFERED),
    ];
    if (from === to) return null; // HISTORY-1
    this.setStream(stream, StreamWord.ACCEPTED, to);
    return { stream, from, to };
  }
}
