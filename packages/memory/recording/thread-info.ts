/**
 * The notice board, where each thread says who it is and what it waits for. Nothing that threads do depends on it, so it
 * is written with plain stores, and only by calls that have to wait.
 *
 *   board   | holders | page of slot 0 | page of slot 1 | …
 *   page    | the thread | its blocking call | 32 subjects of async calls |         a notice each
 *   notice  | `NoticeWord`s and `NoticeWide`s | names |
 *
 * N1  Only a slot's tenant writes its page, and it has cleared the page before its id is alive.
 * N2  A notice is up while its VERSION is odd, and is written while that is even. So a reader never waits: a notice that a
 *     suspended or dead thread has half written is not up.
 */
import { threadId } from 'node:worker_threads';
import { inherited } from '../../base/index.ts';
import { growTo, type Words } from '../atomics.ts';
import { ThreadTable } from '../layout.ts';
import { type Subject, THREAD_KINDS, type ThreadKind, WAIT_KINDS } from './blocker.ts';
import { fitNames, readNames, writeNames } from './names.ts';

export const enum Spot {
  THREAD,
  BLOCKING,
  ASYNC,
  END = ASYNC + 32,
}

const enum NoticeWord {
  VERSION,
  /** A position in THREAD_KINDS or WAIT_KINDS. */
  KIND,
  /** A subject's key, or that of the thread's record. */
  KEY,
  /** How many calls wait. For the thread, how many async calls have no notice. */
  CALLS,
  /** The thread's record among the schedulables, if it is a RealtimeThread. */
  SCHEDULABLE,
  NAMES = 16,
  SIZE = 256,
}

const enum NoticeWide {
  /** The stamp at which the oldest of the calls began to wait. */
  SINCE = 3,
}

/** A Lock's place among the holders follows from its key, and a newer Lock may take it. */
const enum HolderWord {
  KEY,
  THREAD,
  SIZE,
}

const HOLDERS = 8192;
const HOLDERS_BYTES = 4 * HOLDERS * HolderWord.SIZE;
const PAGE_BYTES = 4 * NoticeWord.SIZE * Spot.END;
const MOST_READINGS = 8;

const board = inherited(
  'notices',
  () =>
    new SharedArrayBuffer(HOLDERS_BYTES, { maxByteLength: HOLDERS_BYTES + ThreadTable.SLOTS * PAGE_BYTES }),
);
const holders: Words = new Int32Array(board, 0, HOLDERS_BYTES / 4);

export interface Notice {
  readonly kind: number;
  readonly names: string[];
  readonly key: number;
  readonly calls: number;
  readonly since: number;
  readonly schedulable: number;
}

export class Page {
  readonly #words: Words;
  readonly #floats: Float64Array;
  readonly #units: Uint16Array;
  /** What each notice says, up or not. A thread mostly waits for the same thing as last time. */
  readonly #written: (Subject | undefined)[] = [];

  constructor(slot: number) {
    const start = HOLDERS_BYTES + slot * PAGE_BYTES;
    growTo(board, start + PAGE_BYTES);
    this.#words = new Int32Array(board, start, PAGE_BYTES / 4);
    this.#floats = new Float64Array(board, start, PAGE_BYTES / 8);
    this.#units = new Uint16Array(board, start, PAGE_BYTES / 2);
  }

  #write(spot: Spot, kind: number, names: readonly string[], key: number): void {
    const at = spot * NoticeWord.SIZE;
    this.#words[at + NoticeWord.KIND] = kind;
    this.#words[at + NoticeWord.KEY] = key;
    writeNames(this.#units, 2 * (at + NoticeWord.NAMES), fitNames(names));
  }

  #putUp(spot: Spot): void {
    const at = spot * NoticeWord.SIZE + NoticeWord.VERSION;
    this.#words[at] |= 1; // N2
  }

  takeDown(spot: Spot): void {
    const at = spot * NoticeWord.SIZE + NoticeWord.VERSION;
    const version = this.#words[at];
    if ((version & 1) !== 0) this.#words[at] = version + 1;
  }

  postThread({ kind, name, key, schedulable }: Identity): void {
    this.takeDown(Spot.THREAD);
    this.#write(Spot.THREAD, THREAD_KINDS.indexOf(kind), [name], key);
    this.#words[Spot.THREAD * NoticeWord.SIZE + NoticeWord.SCHEDULABLE] = schedulable;
    this.#putUp(Spot.THREAD);
  }

  postWait(spot: Spot, subject: Subject, calls: number, since: number): void {
    if (this.#written[spot] !== subject) {
      this.takeDown(spot);
      this.#write(spot, WAIT_KINDS.indexOf(subject.kind), subject.names, subject.key);
      this.#written[spot] = subject;
    }
    this.setCalls(spot, calls);
    this.#floats[(spot * NoticeWord.SIZE) / 2 + NoticeWide.SINCE] = since;
    this.#putUp(spot);
  }

  setCalls(spot: Spot, calls: number): void {
    this.#words[spot * NoticeWord.SIZE + NoticeWord.CALLS] = calls;
  }

  /** Null if it is not up, or keeps changing. */
  read(spot: Spot): Notice | null {
    const [words, at] = [this.#words, spot * NoticeWord.SIZE];
    for (let readings = 0; readings < MOST_READINGS; readings++) {
      const version = words[at + NoticeWord.VERSION];
      if ((version & 1) === 0) return null;
      const notice = {
        kind: words[at + NoticeWord.KIND],
        names: readNames(this.#units, 2 * (at + NoticeWord.NAMES)),
        key: words[at + NoticeWord.KEY],
        calls: words[at + NoticeWord.CALLS],
        since: this.#floats[at / 2 + NoticeWide.SINCE],
        schedulable: words[at + NoticeWord.SCHEDULABLE],
      };
      if (words[at + NoticeWord.VERSION] === version) return notice;
    }
    return null;
  }
}

export interface Identity {
  readonly kind: ThreadKind;
  readonly name: string;
  /** Of its record, or 0. */
  readonly key: number;
  readonly schedulable: number;
}

/** That of a thread which has not said otherwise. */
export function plainIdentity(nodeThreadId: number): Identity {
  return nodeThreadId === 0
    ? { kind: 'main', name: 'main', key: 0, schedulable: 0 }
    : { kind: 'worker', name: `worker-${nodeThreadId}`, key: 0, schedulable: 0 };
}

export const own: { identity: Identity; page: Page | null } = {
  identity: plainIdentity(threadId),
  page: null,
};

/** Says who this thread is. */
export function introduce(kind: ThreadKind, name: string, key = 0, schedulable = 0): void {
  own.identity = { kind, name, key, schedulable };
  own.page?.postThread(own.identity);
}

/** For a thread that has taken a slot (N1). */
export function openPage(slot: number): void {
  const page = (own.page = new Page(slot));
  for (let spot = Spot.BLOCKING; spot < Spot.END; spot++) page.takeDown(spot);
  page.setCalls(Spot.THREAD, 0);
  page.postThread(own.identity);
}

function holderAt(key: number): number {
  return ((key >>> 1) & (HOLDERS - 1)) * HolderWord.SIZE;
}

/** Says who holds a Lock that has waiters. 0 is nobody, or not known. */
export function noteHolder(key: number, thread: number): void {
  holders[holderAt(key) + HolderWord.THREAD] = thread;
  holders[holderAt(key) + HolderWord.KEY] = key;
}

export function notedHolder(key: number): number {
  const at = holderAt(key);
  return holders[at + HolderWord.KEY] === key ? holders[at + HolderWord.THREAD] : 0;
}
