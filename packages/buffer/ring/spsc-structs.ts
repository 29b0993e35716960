/**
 * The fast path for an SPSC ring of structs, in which the struct's generated code writes and reads the cells directly.
 * It follows the steps of `SpscRing` without a frame. That is safe because each cell belongs to one end at a time, and
 * no user code runs while the generated code is using a cell.
 */
import type { Cells, StructCodec } from '../../codec/index.ts';
import type { WaitSet, Words } from '../../memory/index.ts';
import { ownsEnd } from '../end-owners.ts';
import { RingWord } from './layout.ts';
import { distance } from './position.ts';
import type { SpscRing } from './spsc.ts';

export class SpscStructs<T> implements Cells {
  readonly view: DataView;
  readonly #ring: SpscRing;
  readonly #words: Words;
  readonly #items: WaitSet;
  readonly #post: StructCodec<T>['post'];
  readonly #readAt: StructCodec<T>['readAt'];
  // These start as 0, because V8 checks the type of a field on each read if the field began as undefined.
  readonly #mask: number = 0;
  readonly #prefetchMask: number = 0;
  readonly #capacity: number = 0;
  readonly #cellBytes: number = 0;
  /** The position of the cell that `freeCellOffset` last returned. */
  #tail = 0;

  constructor(ring: SpscRing, codec: StructCodec<T>) {
    const { layout, memory } = ring;
    this.view = new DataView(memory.words.buffer, 4 * layout.cellsAt);
    this.#ring = ring;
    this.#words = memory.words;
    this.#items = ring.items;
    this.#post = codec.post;
    this.#readAt = codec.readAt;
    this.#mask = layout.slots - 1;
    this.#prefetchMask = ring.prefetchCells - 1;
    this.#capacity = layout.capacity;
    this.#cellBytes = 4 * layout.cellWords;
  }

  /**
   * Returns null if it posted the item. Otherwise it returns a plain copy for the slow path, so that no getter runs
   * twice.
   */
  post(item: T): T | null {
    return this.#post(item, this);
  }

  /** Returns -1 if the ring is full, or if the caller does not own the producer end yet. */
  freeCellOffset(): number {
    const words = this.#words;
    if (!ownsEnd(words, RingWord.PRODUCER)) return -1;
    const tail = (this.#tail = this.#ring.ownTail());
    const capacity = this.#capacity;
    if (distance(words[RingWord.SEEN_HEAD], tail) >= capacity)
      // @fault struct-full-check
      if (distance(this.#ring.refreshHead(tail), tail) >= capacity) return -1; // SPSC-2
    if ((tail & this.#prefetchMask) === 0) this.#ring.prefetchLines(tail, this.#cellBytes >> 2);
    return (tail & this.#mask) * this.#cellBytes;
  }

  publish(): boolean {
    if (!this.#ring.moveTail(this.#tail, 1)) return false;
    // @fault struct-wake-consumer
    if (this.#items.hasWaitersPlain()) this.#items.wakeOne(); // SPSC-4
    return true;
  }

  /** For the consumer, with the position from the ring's `front`. */
  take(head: number): T {
    // @fault struct-read
    const item = this.#readAt(this.view, (head & this.#mask) * this.#cellBytes);
    this.#ring.moveHead(head, 1);
    return item;
  }

  /** For the consumer: the position of the oldest item, or else NOT_YET or CLOSED. */
  front(): number {
    return this.#ring.front();
  }
}
