/**
 * The fast path for an SPSC ring of `codecs.f64` or `codecs.i32`, which treats the cells as an array of numbers. It
 * follows the steps of `SpscRing` without a frame, and can move a whole run of items at once. A call that moves nothing
 * has had no effect, so the caller can fall back on the ring.
 *
 * The single-item methods handle only the common case, and inline `moveTail`, `moveHead`, `loadPlain` and `storePlain`
 * by hand. That halves their bytecode, so that V8 can inline them into their callers: see `NO_INLINE`.
 */
/* eslint-disable prefer-spread -- see NO_INLINE */
import { NO_INLINE } from '../../base/index.ts';
import {
  cas,
  exchange,
  loadPlain,
  self,
  storePlain,
  type WaitSet,
  WaitSetWord,
  type Words,
} from '../../memory/index.ts';
import { RingWord } from './layout.ts';
import { distance, offset } from './position.ts';
import { type Numbers, RunCopier } from './run-copier.ts';
import type { SpscRing } from './spsc.ts';

export class SpscNumbers {
  readonly #ring: SpscRing;
  readonly #words: Words;
  readonly #cells: Numbers;
  readonly #copier: RunCopier;
  readonly #items: WaitSet;
  readonly #room: WaitSet;
  // These start as 0, because V8 checks the type of a field on each read if the field began as undefined.
  readonly #mask: number = 0;
  readonly #prefetchMask: number = 0;
  readonly #capacity: number = 0;

  constructor(ring: SpscRing, integers: boolean) {
    const {
      memory: { words },
      layout,
      items,
      room,
    } = ring;
    this.#ring = ring;
    this.#prefetchMask = ring.prefetchCells - 1;
    this.#words = words;
    const View = integers ? Int32Array : Float64Array;
    this.#cells = new View(words.buffer as ArrayBuffer, layout.cellsAt * 4, layout.slots);
    this.#copier = new RunCopier(this.#cells);
    this.#mask = layout.slots - 1;
    this.#capacity = layout.capacity;
    this.#items = items;
    this.#room = room;
  }

  /** SPSC-2 */
  #freeCells(tail: number, wanted: number): number {
    const words = this.#words;
    if (this.#capacity - distance(loadPlain(words, RingWord.SEEN_HEAD), tail) < wanted)
      this.#ring.refreshHead(tail);
    return this.#capacity - distance(loadPlain(words, RingWord.SEEN_HEAD), tail);
  }

  /**
   * Posts `scratch[0]`. Returns false unless this thread owns the producer end, OWN_TAIL is known, SEEN_HEAD shows a
   * free cell, and no call of `prefetchLines` is due at this position.
   */
  post(scratch: Float64Array): boolean {
    const words = this.#words;
    const tail = ~words[RingWord.OWN_TAIL];
    // @fault number-full-check
    if (
      words[RingWord.PRODUCER] !== self.id ||
      tail < 0 ||
      (tail & this.#prefetchMask) === 0 ||
      distance(words[RingWord.SEEN_HEAD], tail) >= this.#capacity
    )
      return false;
    const next = offset(tail, 1);
    this.#cells[tail & this.#mask] = scratch[0];
    // @fault number-clear-cached-tail
    words[RingWord.OWN_TAIL] = 0; // SPSC-5
    words[RingWord.TAIL_PREFETCH] = tail;
    // @fault number-tail-cas
    if (!cas(words, RingWord.TAIL, tail << 1, next << 1)) return false; // SPSC-1
    words[RingWord.OWN_TAIL] = ~next;
    if ((words[RingWord.ITEMS + WaitSetWord.FLAG] & 1) !== 0) this.#wakeConsumer.apply(this, NO_INLINE); // SPSC-4
    return true;
  }

  #wakeConsumer(): void {
    // @fault number-wake-consumer
    this.#items.wakeOne();
  }

  #wakeProducer(): void {
    // @fault number-wake-producer
    this.#room.wakeOne();
  }

  /**
   * For the producer. Posts up to `wanted` numbers in one step, as many as there is room for, and returns the count.
   */
  postRun(values: Numbers, from: number, wanted: number): number {
    const mask = this.#mask;
    const tail = this.#ring.ownTail();
    const count = Math.min(/* @fault run-free-slots */ this.#freeCells(tail, wanted), wanted);
    const at = tail & mask;
    const first = Math.min(count, mask + 1 - at);
    this.#copier.write(values, from, at, first);
    if (first < count) this.#copier.write(values, from + first, 0, count - first);
    if (count <= 0 || !this.#ring.moveTail(tail, count)) return 0;
    // @fault run-wake-consumer
    if (this.#items.hasWaitersPlain()) this.#items.wakeOne(); // SPSC-4
    return count;
  }

  /** SPSC-2 */
  #availableItems(head: number, wanted: number): number {
    const words = this.#words;
    if (distance(head, loadPlain(words, RingWord.SEEN_TAIL)) < wanted) this.#ring.refreshTail(head);
    return distance(head, loadPlain(words, RingWord.SEEN_TAIL));
  }

  front(): number {
    return this.#ring.front();
  }

  /**
   * The position of the oldest item, if this thread owns the consumer end and SEEN_TAIL shows that item. Otherwise -1.
   */
  knownFront(): number {
    const words = this.#words;
    const head = ~words[RingWord.OWN_HEAD]; // -1 if it is not known.
    const isOwn = words[RingWord.CONSUMER] === self.id;
    return isOwn && distance(head, words[RingWord.SEEN_TAIL]) > 0 ? head : -1;
  }

  /** For the consumer, with the position from `front` or `knownFront`. */
  take(head: number): number {
    const words = this.#words;
    const next = offset(head, 1);
    // @fault number-read
    const value = this.#cells[head & this.#mask];
    // @fault number-clear-cached-head
    words[RingWord.OWN_HEAD] = 0; // SPSC-5
    exchange(words, RingWord.HEAD, next);
    words[RingWord.OWN_HEAD] = ~next;
    if ((words[RingWord.ROOM + WaitSetWord.FLAG] & 1) !== 0) this.#wakeProducer.apply(this, NO_INLINE); // SPSC-4
    return value;
  }

  /** For the consumer. Takes up to `wanted` numbers in one step, as many as there are, and returns the count. */
  takeRun(target: Numbers, wanted: number): number {
    const mask = this.#mask;
    const head = this.#ring.ownHead();
    const count = Math.min(this.#availableItems(head, wanted), wanted);
    storePlain(this.#words, RingWord.HEAD_PREFETCH, head);
    const at = head & mask;
    const first = Math.min(count, mask + 1 - at);
    this.#copier.read(at, target, 0, first);
    if (first < count) this.#copier.read(0, target, first, count - first);
    if (count > 0) this.#ring.moveHead(head, count);
    return count;
  }
}
