/**
 * An SPSC ring of `codecs.f64` or `codecs.i32`, seen as an array of numbers. It takes the steps of `SpscRing`, with no frame
 * between, and for a whole run of items at once. It leaves all else to the ring: a call that moves nothing has had no effect.
 */
import { peek, poke, self, type WaitSet, type Words } from '../core/index.ts';
import { RingWord } from './layout.ts';
import { distance } from './position.ts';
import { type Numbers, RunCopier } from './run-copier.ts';
import type { SpscRing } from './spsc.ts';

export class SpscNumbers {
  readonly #ring: SpscRing;
  readonly #stretchMask: number;
  readonly #words: Words;
  readonly #cells: Numbers;
  readonly #copier: RunCopier;
  readonly #mask: number;
  readonly #capacity: number;
  readonly #items: WaitSet;

  constructor(ring: SpscRing, integers: boolean) {
    const {
      memory: { words },
      layout,
      items,
    } = ring;
    this.#ring = ring;
    this.#stretchMask = ring.stretch - 1;
    this.#words = words;
    const View = integers ? Int32Array : Float64Array;
    this.#cells = new View(words.buffer as ArrayBuffer, layout.cellsAt * 4, layout.slots);
    this.#copier = new RunCopier(this.#cells);
    this.#mask = layout.slots - 1;
    this.#capacity = layout.capacity;
    this.#items = items;
  }

  /** S2 */
  #vacancies(tail: number, wanted: number): number {
    const words = this.#words;
    if (this.#capacity - distance(peek(words, RingWord.SEEN_HEAD), tail) < wanted)
      this.#ring.lookAtHead(tail);
    return this.#capacity - distance(peek(words, RingWord.SEEN_HEAD), tail);
  }

  #publish(tail: number, count: number): boolean {
    if (!this.#ring.moveTail(tail, count)) return false;
    if (this.#items.seemsAwaited()) this.#items.wakeOne(); // S4
    return true;
  }

  /** It fails unless this thread has its end already. */
  post(value: number): boolean {
    const words = this.#words;
    if (peek(words, RingWord.PRODUCER) !== self.id) return false;
    const tail = this.#ring.ownTail();
    if (this.#vacancies(tail, 1) <= 0) return false;
    if ((tail & this.#stretchMask) === 0) this.#ring.claimLines(tail, 1);
    this.#cells[tail & this.#mask] = value;
    return this.#publish(tail, 1);
  }

  /** For the producer. Posts as many of `wanted` as there is room for, in one step, and returns their number. */
  postRun(values: Numbers, from: number, wanted: number): number {
    const mask = this.#mask;
    const tail = this.#ring.ownTail();
    const count = Math.min(this.#vacancies(tail, wanted), wanted);
    const at = tail & mask;
    const first = Math.min(count, mask + 1 - at);
    this.#copier.write(values, from, at, first);
    if (first < count) this.#copier.write(values, from + first, 0, count - first);
    return count > 0 && this.#publish(tail, count) ? count : 0;
  }

  /** S2 */
  #arrivals(head: number, wanted: number): number {
    const words = this.#words;
    if (distance(head, peek(words, RingWord.SEEN_TAIL)) < wanted) this.#ring.lookAtTail(head);
    return distance(head, peek(words, RingWord.SEEN_TAIL));
  }

  front(): number {
    return this.#ring.front();
  }

  /** For the consumer, with the position from `front`. */
  take(head: number): number {
    const value = this.#cells[head & this.#mask];
    this.#ring.moveHead(head, 1);
    return value;
  }

  /** For the consumer. Takes as many of `wanted` as there are, in one step, and returns their number. */
  takeRun(target: Numbers, wanted: number): number {
    const mask = this.#mask;
    const head = this.#ring.ownHead();
    const count = Math.min(this.#arrivals(head, wanted), wanted);
    poke(this.#words, RingWord.HEAD_NUDGE, head);
    const at = head & mask;
    const first = Math.min(count, mask + 1 - at);
    this.#copier.read(at, target, 0, first);
    if (first < count) this.#copier.read(0, target, first, count - first);
    if (count > 0) this.#ring.moveHead(head, count);
    return count;
  }
}
