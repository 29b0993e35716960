import {
  annotate,
  type AsyncOptions,
  checkInteger,
  type Duration,
  RTInterrupted,
  show,
  typeError,
} from '../base/index.ts';
import {
  attach,
  codecFor,
  type CodecSpec,
  defineKind,
  encodeError,
  share,
  type Token,
} from '../codec/index.ts';
import { checkInterruptOnEntry, enterTimed, PENDING, traceBuffer, tracing } from '../memory/index.ts';
import type { Lock } from '../sync/index.ts';
import { fetchAll, manyWait, postMany } from './batch.ts';
import type { Channel } from './channel.ts';
import { fetchInto, intoWait } from './into.ts';
import { openChannel } from './locked-channel.ts';
import { type BufferOptions, checkBufferOptions } from './options.ts';
import { RingWord } from './ring/layout.ts';
import { openRing } from './ring/open-ring.ts';
import { allocateRing, type RingMemory } from './ring/ring.ts';
import { STATES } from './states.ts';

interface Seed {
  readonly memory: RingMemory;
  readonly codec: CodecSpec;
  readonly name: string | undefined;
  readonly lock: Token<Lock> | null;
}

/** Passed for `maxSize`, with a seed for `options`, to open a buffer that exists already. */
const EXISTING = Symbol('existing');

export let channelOf: <T>(buffer: RTEventBuffer<T>, what: string) => Channel<T>;

/** What `doPost` and `doFetch` come down to. */
export type BlockingCalls<T> = Pick<Channel<T>, 'post' | 'fetch'>;

/** Runs `action` with other calls under `doPost` and `doFetch`, so that a caller that must not block can run their overrides. */
export let interceptBlockingCalls: <T, R>(
  buffer: RTEventBuffer<T>,
  calls: BlockingCalls<T>,
  action: () => R,
) => R;

function checkIterable<T>(items: Iterable<T>, what: string): Iterable<T> {
  if (typeof items !== 'object' || typeof items?.[Symbol.iterator] !== 'function') {
    throw typeError(`${what} takes an array or another iterable of items, not ${show(items)}.`);
  }
  return items;
}

function checkMax(max: number): number {
  return max === Infinity ? max : checkInteger(max, 'max', 1, Number.MAX_SAFE_INTEGER);
}

/**
 * A bounded, lock-free queue in shared memory. Pass it to a thread in `args`. Items are copied, and each one that is
 * accepted is fetched exactly once.
 *
 * A call that can block throws `RTInterrupted` if the thread is interrupted before or during it. Its `…Async` twin
 * leaves the event loop free, and rejects with `TimeoutError` or its signal's reason. Either way, the call has then
 * had no effect. Once the buffer is closed, posts throw `BufferClosedError`, and so do fetches when nothing is left.
 */
export class RTEventBuffer<T = unknown> implements Iterable<T>, AsyncIterable<T>, Disposable {
  /** The `maxSize` of a buffer that is made without one. */
  static readonly DEFAULT_SIZE = 64;

  readonly #channel: Channel<T>;
  #diverted: BlockingCalls<T> | null = null;

  /** `maxSize` is the number of items that it holds, up to 2²⁴. A size below 1 becomes 1. A Lock can take the options' place. */
  constructor(maxSize: number = RTEventBuffer.DEFAULT_SIZE, options?: BufferOptions<T> | Lock | null) {
    if ((maxSize as unknown) === EXISTING) {
      const { memory, codec, name, lock } = options as unknown as Seed;
      this.#channel = openChannel(
        this,
        openRing(memory),
        codecFor(codec),
        name,
        lock && attach(lock),
      ) as Channel<T>;
    } else {
      const { ring, codec, name, lock } = checkBufferOptions(maxSize, options);
      this.#channel = openChannel(this, openRing(allocateRing(ring)), codec, name, lock);
      if (tracing) traceBuffer(this.#channel.label, name !== undefined, [this.#channel.ring.memory]);
    }
  }

  /** Adds an item by calling `doPost`. It returns null, so that a subclass is free to return something. */
  post(item: T): T | null {
    this.doPost(item);
    return null;
  }

  /** Adds an item, and blocks while there is no room for it. */
  doPost(item: T): void {
    if (this.#diverted !== null) return void this.#diverted.post(item, Infinity);
    checkInterruptOnEntry();
    this.#channel.post(item, Infinity);
  }

  /** Adds an item if there is room within `timeout`. Returns null if it did, and otherwise the item. */
  tryPost(item: T, timeout: Duration = 0): T | null {
    return this.#channel.post(item, enterTimed(timeout)) ? null : item;
  }

  /** `tryPost`, returning whether the item was posted. */
  offer(item: T, timeout: Duration = 0): boolean {
    return this.tryPost(item, timeout) === null;
  }

  /** The item is copied at the call. One thread's async posts take effect in the order of their calls. */
  postAsync(item: T, options?: AsyncOptions): Promise<void> {
    return this.#channel.postAsync([item], options, 'postAsync()');
  }

  /** Posts the items in order, blocking for room. If it throws, the error's `posted` says how many went in. */
  postMany(items: Iterable<T>): void {
    const progress = { posted: 0 };
    try {
      postMany(this.#channel, checkIterable(items, 'postMany()'), progress);
    } catch (error) {
      throw annotate(error, progress);
    }
  }

  /** Each item is copied when its turn comes. If it rejects, the error's `posted` says how many went in. */
  async postManyAsync(items: Iterable<T>, options?: AsyncOptions): Promise<void> {
    const progress = { posted: 0 };
    try {
      const list = [...checkIterable(items, 'postManyAsync()')];
      await this.#channel.postAsync(list, options, 'postManyAsync()', progress);
    } catch (error) {
      throw annotate(error, progress);
    }
  }

  /** Takes the oldest item by calling `doFetch`. */
  fetch(): T {
    // eslint-disable-next-line prefer-rest-params -- A parameter would be in the type.
    if (typeof arguments[0] === 'number') throw typeError('fetch() takes no timeout. Use tryFetch(timeout).');
    return this.doFetch();
  }

  /** Takes the oldest item, and blocks while there is none. */
  doFetch(): T {
    if (this.#diverted !== null) return this.#diverted.fetch(Infinity) as T;
    checkInterruptOnEntry();
    return this.#channel.fetch(Infinity) as T;
  }

  /** Takes the oldest item if there is one within `timeout`, and otherwise returns null. */
  tryFetch(timeout: Duration = 0): T | null {
    const item = this.#channel.fetch(enterTimed(timeout));
    return item === PENDING ? null : item;
  }

  /** One thread's async fetches are served in the order of their calls. */
  fetchAsync(options?: AsyncOptions): Promise<T> {
    return this.#channel.waitAsync(this.#channel.fetchWait, options, 'fetchAsync()');
  }

  /** Blocks until there is an item, and then takes as many as there are, up to `max`. */
  fetchMany(max: number): T[] {
    return this.#channel.wait(manyWait(this.#channel, checkMax(max)), Infinity) as T[];
  }

  /** `fetchMany`, leaving the event loop free. After a timeout or an abort it has taken nothing. */
  async fetchManyAsync(max: number, options?: AsyncOptions): Promise<T[]> {
    return this.#channel.waitAsync(manyWait(this.#channel, checkMax(max)), options, 'fetchManyAsync()');
  }

  /**
   * Fetches into the start of an array, and returns how much of it was filled. With `codecs.f64` and `codecs.i32` it is `fetchMany`.
   * With `codecs.bytes` it takes one item; if that is too long it stays, and the `RangeError` has its `byteLength`.
   */
  fetchInto(target: Float64Array | Int32Array | Uint8Array): number {
    return fetchInto(this.#channel as Channel<unknown>, target);
  }

  /** `fetchInto`, leaving the event loop free. After a timeout or an abort it has taken nothing. */
  async fetchIntoAsync(
    target: Float64Array | Int32Array | Uint8Array,
    options?: AsyncOptions,
  ): Promise<number> {
    return this.#channel.waitAsync(
      intoWait(this.#channel as Channel<unknown>, target),
      options,
      'fetchIntoAsync()',
    );
  }

  /** Takes every item in one step, oldest first. It never blocks, and does not mind if the buffer is closed. */
  fetchAll(): T[] {
    return this.#channel.guard(() => fetchAll(this.#channel));
  }

  /** Discards every item in one step. */
  flush(): void {
    this.#channel.use(RingWord.CONSUMER);
    this.#channel.guard(() => this.#channel.ring.drain(null));
  }

  /** How many items it holds. Another thread may change that at once. */
  currentSize(): number {
    return this.#channel.guard(() => this.#channel.ring.size());
  }

  /** How many items it can hold, if `maxBytes` allows. */
  getMaxSize(): number {
    return this.#channel.ring.memory.options.maxSize;
  }

  /** Whether it holds no item. To take one without blocking, call `tryFetch` rather than test this first. */
  isEmpty(): boolean {
    return this.currentSize() === 0;
  }

  /** Whether it holds `maxSize` items, or has none of `maxBytes` left. */
  isFull(): boolean {
    return this.#channel.guard(() => this.#channel.ring.isFull());
  }

  /** Blocks until it is seen empty. Returns false on timeout. It goes on waiting after a close. */
  awaitEmpty(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATES.empty(this.#channel), timeout) === true;
  }

  /** Blocks until it is seen to hold an item. Returns false on timeout, or if it is closed and empty. */
  awaitNotEmpty(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATES.notEmpty(this.#channel), timeout) === true;
  }

  /** Blocks until it is seen full. Returns false on timeout, or if it is closed and not full. */
  awaitFull(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATES.full(this.#channel), timeout) === true;
  }

  /** Blocks until it is seen to have room. Returns false on timeout, or if it is closed and full. */
  awaitNotFull(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATES.notFull(this.#channel), timeout) === true;
  }

  /** `awaitEmpty`, leaving the event loop free. A timeout rejects. */
  awaitEmptyAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATES.empty(this.#channel), options, 'awaitEmptyAsync()');
  }

  /** `awaitNotEmpty`, leaving the event loop free. A timeout rejects, so false means closed and empty. */
  awaitNotEmptyAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATES.notEmpty(this.#channel), options, 'awaitNotEmptyAsync()');
  }

  /** `awaitFull`, leaving the event loop free. A timeout rejects, so false means closed and not full. */
  awaitFullAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATES.full(this.#channel), options, 'awaitFullAsync()');
  }

  /** `awaitNotFull`, leaving the event loop free. A timeout rejects, so false means closed and full. */
  awaitNotFullAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATES.notFull(this.#channel), options, 'awaitNotFullAsync()');
  }

  /** Ends posting and wakes every waiter. `error` becomes the `cause` of their errors. Only the first call counts. */
  close(error?: unknown): void {
    const reason = error === undefined || error === null ? null : encodeError(error);
    this.#channel.close(reason);
  }

  /** Whether posting has ended. Items may still be waiting to be fetched. */
  isClosed(): boolean {
    return this.#channel.ring.isClosed();
  }

  /** Gives up whichever ends of an SPSC buffer this thread owns, for the next thread that uses them. */
  handOver(): void {
    this.#channel.handOver();
  }

  /** Calls `fetch` until the buffer is closed and drained. Throws if it was closed with an error. */
  [Symbol.iterator](): IterableIterator<T> {
    const iterator: IterableIterator<T> = {
      next: () => {
        try {
          return { done: false, value: this.fetch() };
        } catch (error) {
          return this.#channel.endOfItems(error);
        }
      },
      [Symbol.iterator]: () => iterator,
    };
    return iterator;
  }

  /** The same with `fetchAsync`. Ending it early also withdraws a fetch that is waiting. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const stop = new AbortController();
    const options = { signal: stop.signal };
    const end = { done: true, value: undefined } as const;
    const onItem = (value: T): IteratorResult<T> => ({ done: false, value });
    const onError = (error: unknown): IteratorResult<T> =>
      stop.signal.aborted ? end : this.#channel.endOfItems(error);
    const iterator: AsyncIterableIterator<T> = {
      next: () => this.fetchAsync(options).then(onItem, onError),
      return: async () => (stop.abort(), end),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** Calls `close()`, which closes it for every thread. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** The lock that its operations run under, if it was given one. */
  protected get lock(): Lock | null {
    return this.#channel.lock;
  }

  /** For subclasses: throws `RTInterrupted`. */
  protected error(message: string): never {
    throw new RTInterrupted(message);
  }

  static {
    channelOf = (buffer, what) => {
      if (typeof buffer === 'object' && buffer !== null && #channel in buffer) return buffer.#channel;
      throw typeError(`${what} takes RTEventBuffers, not ${show(buffer)}.`);
    };
    interceptBlockingCalls = (buffer, calls, action) => {
      const outer = buffer.#diverted;
      buffer.#diverted = calls;
      try {
        return action();
      } finally {
        buffer.#diverted = outer;
      }
    };
    defineKind<RTEventBuffer, Seed>({
      name: 'RTEventBuffer',
      base: RTEventBuffer,
      live: true,
      pack(buffer) {
        const { ring, codec, name, lock } = buffer.#channel;
        return { memory: ring.memory, codec: codec.spec, name, lock: lock && share(lock) };
      },
      needs: ({ codec }) => ('address' in codec ? [codec.address] : []),
      create: (seed, subclass) =>
        Reflect.construct(RTEventBuffer, [EXISTING, seed], subclass ?? RTEventBuffer),
    });
  }
}
