/**
 * Pool info: a text about each pool that is in use, for the dumps of threads that do not have the pool's own memory.
 *
 *   memory  | record | record | …
 *   record  | `RecordWord`s | copy 0 | copy 1 |
 *   copy    | `CopyWord`s | UTF-8 |
 *
 * POOLINFO-1  Only a record's owner writes its copies. Any thread may take a record whose owner is 0 or dead.
 * POOLINFO-2  The owner writes the copy that is not current, and then increments VERSION. So a reader never waits, and a
 *             suspended owner leaves its previous text readable.
 */
import { inherited } from '../../base/index.ts';
import { add, cas, growTo, load, store, type Words } from '../atomics.ts';
import { ThreadTable } from '../layout.ts';
import { isAlive, selfId } from '../thread-table.ts';

const enum CopyWord {
  /** The thread that wrote the text; 0 if there is no text. */
  WRITER,
  BYTES,
  TEXT,
  SIZE = 8192,
}

const enum RecordWord {
  OWNER,
  /** Its lowest bit selects the current copy. */
  VERSION,
  COPIES,
  SIZE = COPIES + 2 * CopyWord.SIZE,
}

const RECORD_BYTES = 4 * RecordWord.SIZE;
const MAX_TEXT_BYTES = 4 * (CopyWord.SIZE - CopyWord.TEXT);
/** A pool that is in use has a thread, or is about to. */
const MAX_RECORDS = ThreadTable.SLOTS;
const MAX_READINGS = 8;

const memory = inherited(
  'pool-info',
  () => new SharedArrayBuffer(0, { maxByteLength: MAX_RECORDS * RECORD_BYTES }),
);

function recordAt(index: number): Words {
  growTo(memory, (index + 1) * RECORD_BYTES);
  return new Int32Array(memory, index * RECORD_BYTES, RecordWord.SIZE);
}

function copyAt(version: number): number {
  return RecordWord.COPIES + (version & 1) * CopyWord.SIZE;
}

function textAt(record: Words, copy: number): Buffer {
  return Buffer.from(memory, record.byteOffset + 4 * (copy + CopyWord.TEXT), MAX_TEXT_BYTES);
}

/** POOLINFO-1 */
function takeRecord(): Words | null {
  for (let index = 0; index < MAX_RECORDS; index++) {
    const record = recordAt(index);
    const owner = load(record, RecordWord.OWNER);
    if ((owner === 0 || !isAlive(owner)) && cas(record, RecordWord.OWNER, owner, selfId())) return record;
  }
  return null;
}

/** POOLINFO-2 */
function write(record: Words, writer: number, text: string): void {
  const next = load(record, RecordWord.VERSION) + 1;
  const copy = copyAt(next);
  record[copy + CopyWord.WRITER] = writer;
  record[copy + CopyWord.BYTES] = textAt(record, copy).write(text);
  store(record, RecordWord.VERSION, next); // Takes effect here.
}

/** One pool's text. It has a record only while the text is published. */
export class PoolInfo {
  #record: Words | null = null;

  /** Returns false, and changes nothing, if the text is too long. */
  publish(text: string): boolean {
    if (Buffer.byteLength(text) > MAX_TEXT_BYTES) return false;
    this.#record ??= takeRecord();
    if (this.#record !== null) write(this.#record, selfId(), text);
    return true;
  }

  unpublish(): void {
    if (this.#record === null) return;
    write(this.#record, 0, '');
    store(this.#record, RecordWord.OWNER, 0);
    this.#record = null;
  }
}

function read(record: Words): string | null {
  for (let readings = 0; readings < MAX_READINGS; readings++) {
    const version = load(record, RecordWord.VERSION);
    const copy = copyAt(version);
    const writer = record[copy + CopyWord.WRITER];
    const text = textAt(record, copy).toString('utf8', 0, record[copy + CopyWord.BYTES]);
    // Unlike a load, an atomic add is ordered after the plain reads above.
    if (add(record, RecordWord.VERSION, 0) === version) return writer !== 0 && isAlive(writer) ? text : null;
  }
  return null;
}

/** The texts that living threads have published. */
export function readPoolInfo(): string[] {
  const texts = Array.from({ length: memory.byteLength / RECORD_BYTES }, (_, index) => read(recordAt(index)));
  return texts.filter((text) => text !== null);
}
