/**
 * The notice board, where each thread says who it is and what it waits for. Nothing that threads do depends on it, so it
 * is written with plain stores, and only by calls that have to wait.
 *
 *   board   | holders | page of slot 0 | page of slot 1 | …
 *   page    | the thread | its blocking call | 32 blockers of async calls |         a notice each
 *   notice  | `NoticeWord`s and `NoticeWide`s | names |
 *
 * INFO-1  Only a slot's tenant writes its page, and it has cleared the page before its id is alive.
 * INFO-2  A notice is up while its VERSION is odd, and is written while that is even. So a reader never waits: a notice that a
 *         suspended or dead thread has half written is not up.
 */
import { threadId } from 'node:worker_threads';
import { inherited } from '../../base/index.ts';
import { growTo, type Words } from '../atomics.ts';
import { ThreadTable } from '../layout.ts';
import { type Blocker, THREAD_KINDS, type ThreadKind, WAIT_KINDS } from './blocker.ts';
import { fitNames, readNames, writeNames } from './names.ts';

export const enum EntryIndex {
  THREAD,
  BLOCKING,
  ASYNC,
  END = ASYNC + 32,
}

const enum NoticeWord {
  VERSION,
  /** A position in THREAD_KINDS or WAIT_KINDS. */
  KIND,
  /** A blocker's key, or that of the thread's record. */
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
const PAGE_BYTES = 4 * NoticeWord.SIZE * EntryIndex.END;
const MAX_READINGS = 8;

const board = inherited(
  'notices',
  () =>
    new SharedArrayBuffer(HOLDERS_BYTES, { maxByteLength: HOLDERS_BYTES + ThreadTable.SLOTS * PAGE_BYTES }),
);
const holders: Words = new Int32Array(board, 0, HOLDERS_BYTES / 4);

export interface InfoEntry {
  readonly kind: number;
  readonly names: string[];
  readonly key: number;
  readonly calls: number;
  readonly since: number;
  readonly schedulable: number;
}

export class ThreadInfo {
  readonly #words: Words;
  readonly #floats: Float64Array;
  readonly #units: Uint16Array;
  /** What each notice says, up or not. A thread mostly waits for the same thing as last time. */
  readonly #written: (Blocker | undefined)[] = [];

  constructor(slot: number) {
    const start = HOLDERS_BYTES + slot * PAGE_BYTES;
    growTo(board, start + PAGE_BYTES);
    this.#words = new Int32Array(board, start, PAGE_BYTES / 4);
    this.#floats = new Float64Array(board, start, PAGE_BYTES / 8);
    this.#units = new Uint16Array(board, start, PAGE_BYTES / 2);
  }

  #write(spot: EntryIndex, kind: number, names: readonly string[], key: number): void {
    const at = spot * NoticeWord.SIZE;
    this.#words[at + NoticeWord.KIND] = kind;
    this.#words[at + NoticeWord.KEY] = key;
    writeNames(this.#units, 2 * (at + NoticeWord.NAMES), fitNames(names));
  }

  #putUp(spot: EntryIndex): void {
    const at = spot * NoticeWord.SIZE + NoticeWord.VERSION;
    this.#words[at] |= 1; // INFO-2
  }

  unpublish(spot: EntryIndex): void {
    const at = spot * NoticeWord.SIZE + NoticeWord.VERSION;
    const version = this.#words[at];
    if ((version & 1) !== 0) this.#words[at] = version + 1;
  }

  publishThread({ kind, name, key, schedulable }: Identity): void {
    this.unpublish(EntryIndex.THREAD);
    this.#write(EntryIndex.THREAD, THREAD_KINDS.indexOf(kind), [name], key);
    this.#words[EntryIndex.THREAD * NoticeWord.SIZE + NoticeWord.SCHEDULABLE] = schedulable;
    this.#putUp(EntryIndex.THREAD);
  }

  publishWait(spot: EntryIndex, blocker: Blocker, calls: number, since: number): void {
    if (this.#written[spot] !== blocker) {
      this.unpublish(spot);
      this.#write(spot, WAIT_KINDS.indexOf(blocker.kind), blocker.names, blocker.key);
      this.#written[spot] = blocker;
    }
    this.setCalls(spot, calls);
    this.#floats[(spot * NoticeWord.SIZE) / 2 + NoticeWide.SINCE] = since;
    this.#putUp(spot);
  }

  setCalls(spot: EntryIndex, calls: number): void {
    this.#words[spot * NoticeWord.SIZE + NoticeWord.CALLS] = calls;
  }

  /** Null if it is not up, or keeps changing. */
  read(spot: EntryIndex): InfoEntry | null {
    const [words, at] = [this.#words, spot * NoticeWord.SIZE];
    for (let readings = 0; readings < MAX_READINGS; readings++) {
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

export const ownInfo: { identity: Identity; page: ThreadInfo | null } = {
  identity: plainIdentity(threadId),
  page: null,
};

/** Says who this thread is. */
export function setThreadIdentity(kind: ThreadKind, name: string, key = 0, schedulable = 0): void {
  ownInfo.identity = { kind, name, key, schedulable };
  ownInfo.page?.publishThread(ownInfo.identity);
}

/** For a thread that has taken a slot (INFO-1). */
export function openPage(slot: number): void {
  const page = (ownInfo.page = new ThreadInfo(slot));
  for (let spot = EntryIndex.BLOCKING; spot < EntryIndex.END; spot++) page.unpublish(spot);
  page.setCalls(EntryIndex.THREAD, 0);
  page.publishThread(ownInfo.identity);
}

function holderAt(key: number): number {
  return ((key >>> 1) & (HOLDERS - 1)) * HolderWord.SIZE;
}

/** Says who holds a Lock that has waiters. 0 is nobody, or not known. */
export function publishHolder(key: number, thread: number): void {
  holders[holderAt(key) + HolderWord.THREAD] = thread;
  holders[holderAt(key) + HolderWord.KEY] = key;
}

export function publishedHolder(key: number): number {
  const at = holderAt(key);
  return holders[at + HolderWord.KEY] === key ? holders[at + HolderWord.THREAD] : 0;
}
