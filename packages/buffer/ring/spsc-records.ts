/**
 * An SPSC ring of a struct, whose code writes and reads the cells themselves. It takes the steps of `SpscRing`, with no frame between.
 * That is sound because each cell belongs to one end at a time, and no code of the user's runs while the struct's code has one.
 */
import type { Cells, StructCodec } from '../../codec/index.ts';
import type { WaitSet, Words } from '../../memory/index.ts';
import { hasEnd } from '../ends.ts';
import { RingWord } from './layout.ts';
import { distance } from './position.ts';
import type { SpscRing } from './spsc.ts';

export class SpscRecords<T> implements Cells {
  readonly view: DataView;
  readonly #ring: SpscRing;
  readonly #words: Words;
  readonly #items: WaitSet;
  readonly #post: StructCodec<T>['post'];
  readonly #readAt: StructCodec<T>['readAt'];
  // V8 checks the type of a field on each read if it began as undefined.
  readonly #mask: number = 0;
  readonly #stretchMask: number = 0;
  readonly #capacity: number = 0;
  readonly #cellBytes: number = 0;
  /** The position of the last `vacancy`. */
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
    this.#stretchMask = ring.stretch - 1;
    this.#capacity = layout.capacity;
    this.#cellBytes = 4 * layout.cellWords;
  }

  /** Returns null if it posted the item. If not, it returns a copy for the ring to deal with, so that no getter runs twice. */
  post(item: T): T | null {
    return this.#post(item, this);
  }

  /** There is none for a caller that does not have its end yet. */
  vacancy(): number {
    const words = this.#words;
    if (!hasEnd(words, RingWord.PRODUCER)) return -1;
    const tail = (this.#tail = this.#ring.ownTail());
    const capacity = this.#capacity;
    if (distance(words[RingWord.SEEN_HEAD], tail) >= capacity)
      // @fault struct-full-check
      if (distance(this.#ring.lookAtHead(tail), tail) >= capacity) return -1; // SPSC-2
    if ((tail & this.#stretchMask) === 0) this.#ring.claimLines(tail, this.#cellBytes >> 2);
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
