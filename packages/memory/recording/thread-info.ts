/**
 * Thread info: the shared memory in which each thread publishes who it is and what it waits for. Only dumps and traces
 * read it, so it is written with plain stores, and calls that need not wait never write it.
 *
 *   memory       | Lock holders | thread info of slot 0 | thread info of slot 1 | …
 *   thread info  | the thread | its blocking call | 32 blockers of async calls |         one entry each
 *   entry        | `EntryWord`s and `EntryWide`s | names |
 *
 * INFO-1  Only the thread in a slot writes that slot's thread info, and the thread clears the info before its id is
 *         alive.
 * INFO-2  An entry is published while its VERSION is odd, and its kind, key and names are written while VERSION is
 *         even. So a reader never waits: an entry that a suspended or dead thread has half written is not published.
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

const enum EntryWord {
  VERSION,
  /** An index in THREAD_KINDS or WAIT_KINDS. */
  KIND,
  /** The key of the blocker, or of the thread's record. */
  KEY,
  /** How many calls wait. In the thread's own entry, how many async calls have no entry. */
  CALLS,
  /** The index of the thread's schedulable record, if the thread is a RealtimeThread. */
  SCHEDULABLE,
  NAMES = 16,
  SIZE = 256,
}

/** The 64-bit fields of an entry. Their offsets count 64-bit units. */
const enum EntryWide {
  /** The stamp at which the oldest of the calls began to wait. */
  SINCE = 3,
}

/** An item in the table of Lock holders. A Lock's key determines its position, and a newer Lock may overwrite the item. */
const enum HolderWord {
  KEY,
  THREAD,
  SIZE,
}

const HOLDERS = 8192;
const HOLDERS_BYTES = 4 * HOLDERS * HolderWord.SIZE;
const THREAD_INFO_BYTES = 4 * EntryWord.SIZE * EntryIndex.END;
const MAX_READINGS = 8;

const infoMemory = inherited(
  'thread-info',
  () =>
    new SharedArrayBuffer(HOLDERS_BYTES, {
      maxByteLength: HOLDERS_BYTES + ThreadTable.SLOTS * THREAD_INFO_BYTES,
    }),
);
const holders: Words = new Int32Array(infoMemory, 0, HOLDERS_BYTES / 4);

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
  /** The blocker last written to each entry, published or not. A thread usually waits for the same blocker as last time. */
  readonly #written: (Blocker | undefined)[] = [];

  constructor(slot: number) {
    const start = HOLDERS_BYTES + slot * THREAD_INFO_BYTES;
    growTo(infoMemory, start + THREAD_INFO_BYTES);
    this.#words = new Int32Array(infoMemory, start, THREAD_INFO_BYTES / 4);
    this.#floats = new Float64Array(infoMemory, start, THREAD_INFO_BYTES / 8);
    this.#units = new Uint16Array(infoMemory, start, THREAD_INFO_BYTES / 2);
  }

  #write(index: EntryIndex, kind: number, names: readonly string[], key: number): void {
    const at = index * EntryWord.SIZE;
    this.#words[at + EntryWord.KIND] = kind;
    this.#words[at + EntryWord.KEY] = key;
    writeNames(this.#units, 2 * (at + EntryWord.NAMES), fitNames(names));
  }

  #publish(index: EntryIndex): void {
    const at = index * EntryWord.SIZE + EntryWord.VERSION;
    this.#words[at] |= 1; // INFO-2
  }

  unpublish(index: EntryIndex): void {
    const at = index * EntryWord.SIZE + EntryWord.VERSION;
    const version = this.#words[at];
    if ((version & 1) !== 0) this.#words[at] = version + 1;
  }

  publishThread({ kind, name, key, schedulable }: Identity): void {
    this.unpublish(EntryIndex.THREAD);
    this.#write(EntryIndex.THREAD, THREAD_KINDS.indexOf(kind), [name], key);
    this.#words[EntryIndex.THREAD * EntryWord.SIZE + EntryWord.SCHEDULABLE] = schedulable;
    this.#publish(EntryIndex.THREAD);
  }

  publishWait(index: EntryIndex, blocker: Blocker, calls: number, since: number): void {
    if (this.#written[index] !== blocker) {
      this.unpublish(index);
      this.#write(index, WAIT_KINDS.indexOf(blocker.kind), blocker.names, blocker.key);
      this.#written[index] = blocker;
    }
    this.setCalls(index, calls);
    this.#floats[(index * EntryWord.SIZE) / 2 + EntryWide.SINCE] = since;
    this.#publish(index);
  }

  setCalls(index: EntryIndex, calls: number): void {
    this.#words[index * EntryWord.SIZE + EntryWord.CALLS] = calls;
  }

  /** Returns null if the entry is not published, or keeps changing. */
  read(index: EntryIndex): InfoEntry | null {
    const [words, at] = [this.#words, index * EntryWord.SIZE];
    for (let readings = 0; readings < MAX_READINGS; readings++) {
      const version = words[at + EntryWord.VERSION];
      if ((version & 1) === 0) return null;
      const entry = {
        kind: words[at + EntryWord.KIND],
        names: readNames(this.#units, 2 * (at + EntryWord.NAMES)),
        key: words[at + EntryWord.KEY],
        calls: words[at + EntryWord.CALLS],
        since: this.#floats[at / 2 + EntryWide.SINCE],
        schedulable: words[at + EntryWord.SCHEDULABLE],
      };
      if (words[at + EntryWord.VERSION] === version) return entry;
    }
    return null;
  }
}

export interface Identity {
  readonly kind: ThreadKind;
  readonly name: string;
  /** The key of the thread's record, or 0. */
  readonly key: number;
  readonly schedulable: number;
}

/** The identity of a thread that has not called `setThreadIdentity`. */
export function plainIdentity(nodeThreadId: number): Identity {
  return nodeThreadId === 0
    ? { kind: 'main', name: 'main', key: 0, schedulable: 0 }
    : { kind: 'worker', name: `worker-${nodeThreadId}`, key: 0, schedulable: 0 };
}

export const ownInfo: { identity: Identity; entries: ThreadInfo | null } = {
  identity: plainIdentity(threadId),
  entries: null,
};

/** Sets the kind and the name under which dumps and traces show this thread. */
export function setThreadIdentity(kind: ThreadKind, name: string, key = 0, schedulable = 0): void {
  ownInfo.identity = { kind, name, key, schedulable };
  ownInfo.entries?.publishThread(ownInfo.identity);
}

/** Clears a slot's thread info and publishes this thread's identity there. Called on taking the slot (INFO-1). */
export function openThreadInfo(slot: number): void {
  const entries = (ownInfo.entries = new ThreadInfo(slot));
  for (let index = EntryIndex.BLOCKING; index < EntryIndex.END; index++) entries.unpublish(index);
  entries.setCalls(EntryIndex.THREAD, 0);
  entries.publishThread(ownInfo.identity);
}

function holderAt(key: number): number {
  return ((key >>> 1) & (HOLDERS - 1)) * HolderWord.SIZE;
}

/** Publishes which thread holds a Lock that has waiters. 0 means that the Lock is free, or that the holder is unknown. */
export function publishHolder(key: number, thread: number): void {
  holders[holderAt(key) + HolderWord.THREAD] = thread;
  holders[holderAt(key) + HolderWord.KEY] = key;
}

export function publishedHolder(key: number): number {
  const at = holderAt(key);
  return holders[at + HolderWord.KEY] === key ? holders[at + HolderWord.THREAD] : 0;
}
