/**
 * Fixed-size records in growable shared memory, with a lock-free free list. The header's layout is `TableWord`.
 *
 * TABLE-1  A record stays in its table for ever, so a stale index always names a record of the same layout.
 * TABLE-2  A thread that dies while it allocates or frees a record leaks that one record, and damages nothing else.
 */
import { rangeError } from '../base/index.ts';
import { cas, casBig, load, loadBig, type Words } from './atomics.ts';
import { RecordArray } from './record-array.ts';

export const enum TableWord {
  /** Two words: a count of changes, and the first free record. */
  FREE,
  /** The highest index ever used. */
  TOP = 2,
  /** The value of TOP at which the scheduler next sweeps the table for unused records. */
  SWEEP_AT,
  SIZE = 32,
}

/** The first word of a record: the next record in the free list, or in a chain. */
const LINK = 0;

export interface TableSpec {
  readonly recordWords: number;
  readonly limit: number;
  /** The error message for when the table is full. */
  readonly full: string;
}

/** `Index` is a branded type for a table whose indices must not be mixed up with others. */
export class RecordTable<Index extends number = number> extends RecordArray {
  readonly header: Words;
  readonly spec: TableSpec;
  readonly #free: BigInt64Array;

  constructor(memory: SharedArrayBuffer, header: Words, spec: TableSpec) {
    super(memory, spec.recordWords);
    this.header = header;
    this.spec = spec;
    this.#free = new BigInt64Array(header.buffer, header.byteOffset + 4 * TableWord.FREE, 1);
  }

  top(): Index {
    return load(this.header, TableWord.TOP) as Index;
  }

  /** Takes a record from the free list, without clearing it. Returns its index, or 0 if the list is empty. */
  reuse(): number {
    for (;;) {
      const head = loadBig(this.#free, 0);
      const index = Number(head & 0xffffffffn) | 0;
      if (index === 0 || this.#swapFree(head, this.load(index, LINK))) return index;
    }
  }

  /** Takes a record that has never been used. Returns its index, or 0 if the table is at its limit. */
  fresh(): number {
    for (let top; (top = this.top()) < this.spec.limit;) {
      this.at(top + 1);
      if (cas(this.header, TableWord.TOP, top, top + 1)) return top + 1;
    }
    return 0;
  }

  /** Returns the index of a zeroed record, or 0 if the table is full. Do not use this for records that hold a lock. */
  allocate(): number {
    const index = this.reuse();
    if (index === 0) return this.fresh();
    this.clear(index, 0);
    return index;
  }

  free(index: number): void {
    for (;;) {
      const head = loadBig(this.#free, 0);
      this.store(index, LINK, Number(head & 0xffffffffn));
      if (this.#swapFree(head, index)) return;
    }
  }

  /** Frees records that are chained by their first word. */
  freeChain(first: number): void {
    for (let index = first, next; index !== 0; index = next) {
      next = this.get(index, LINK);
      this.free(index);
    }
  }

  /** Also increments the count of changes, so the CAS fails if the first record was taken and put back (the ABA problem). */
  #swapFree(head: bigint, first: number): boolean {
    return casBig(this.#free, 0, head, (head | 0xffffffffn) + BigInt(1 + (first >>> 0)));
  }

  fullError(): RangeError {
    return rangeError(this.spec.full, 'ERR_TABLE_FULL');
  }
}
