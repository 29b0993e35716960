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
import { fetchAll, fetchManyWait, postMany } from './batch.ts';
import type { Channel } from './channel.ts';
import { fetchInto, fetchIntoWait } from './fetch-into.ts';
import { openChannel } from './locked-channel.ts';
import { type BufferOptions, checkBufferOptions } from './options.ts';
import { RingWord } from './ring/layout.ts';
import { openRing } from './ring/open-ring.ts';
import { allocateRing, type RingMemory } from './ring/ring.ts';
import { STATE_WAITS } from './state-waits.ts';

/** What another thread needs in order to open the same buffer. */
interface Seed {
  readonly memory: RingMemory;
  readonly codec: CodecSpec;
  readonly name: string | undefined;
  readonly lock: Token<Lock> | null;
}

/** Passed as `maxSize`, with a `Seed` as `options`, to open a buffer that already exists. */
const EXISTING = Symbol('existing');

export let channelOf: <T>(buffer: RTEventBuffer<T>, what: string) => Channel<T>;

/** The channel methods that `doPost` and `doFetch` call. */
export type BlockingCalls<T> = Pick<Channel<T>, 'post' | 'fetch'>;

/**
 * Runs `action`, during which `doPost` and `doFetch` use `calls` instead of the channel. This lets a caller that must
 * not block run a subclass's overrides of those methods.
 */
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
 * A bounded, lock-free queue in shared memory. Pass it to a thread in `args`. Items are copied, and each accepted item
 * is fetched exactly once.
 *
 * A call that can block throws `RTInterrupted` if the thread is interrupted before or during the call. Its `…Async`
 * version leaves the event loop free, and rejects with `TimeoutError` or with its signal's reason. In each of these
 * cases the call has had no effect. Once the buffer is closed, posts throw `BufferClosedError`, and so do fetches when
 * no item is left.
 */
export class RTEventBuffer<T = unknown> implements Iterable<T>, AsyncIterable<T>, Disposable {
  /** The `maxSize` of a buffer that is made without one. */
  static readonly DEFAULT_SIZE = 64;

  readonly #channel: Channel<T>;
  #interceptor: BlockingCalls<T> | null = null;

  /**
   * `maxSize` is the number of items that the buffer can hold, up to 2²⁴. A size below 1 becomes 1. Passing a Lock as
   * `options` is short for `{ lock }`.
   */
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

  /**
   * Adds an item by calling `doPost`, which blocks while there is no room. Returns null; an override may return an
   * item.
   */
  post(item: T): T | null {
    this.doPost(item);
    return null;
  }

  /** Adds an item, and blocks while there is no room for it. */
  doPost(item: T): void {
    if (this.#interceptor !== null) return void this.#interceptor.post(item, Infinity);
    checkInterruptOnEntry();
    this.#channel.post(item, Infinity);
  }

  /** Adds an item if there is room within `timeout`. Returns null if the item was posted, and otherwise the item. */
  tryPost(item: T, timeout: Duration = 0): T | null {
    return this.#channel.post(item, enterTimed(timeout)) ? null : item;
  }

  /** Like `tryPost`, but returns whether the item was posted. */
  offer(item: T, timeout: Duration = 0): boolean {
    return this.tryPost(item, timeout) === null;
  }

  /**
   * Adds an item, and waits for room without blocking the event loop. The item is copied at the time of the call. One
   * thread's async posts take effect in the order of their calls.
   */
  postAsync(item: T, options?: AsyncOptions): Promise<void> {
    return this.#channel.postAsync([item], options, 'postAsync()');
  }

  /**
   * Posts the items in order, and blocks while there is no room. If it throws, the error's `posted` is the number
   * posted.
   */
  postMany(items: Iterable<T>): void {
    const progress = { posted: 0 };
    try {
      postMany(this.#channel, checkIterable(items, 'postMany()'), progress);
    } catch (error) {
      throw annotate(error, progress);
    }
  }

  /**
   * Like `postMany`, but leaves the event loop free. Each item is copied only once the item before it has been posted.
   * If the call rejects, the error's `posted` is the number of items that were posted.
   */
  async postManyAsync(items: Iterable<T>, options?: AsyncOptions): Promise<void> {
    const progress = { posted: 0 };
    try {
      const list = [...checkIterable(items, 'postManyAsync()')];
      await this.#channel.postAsync(list, options, 'postManyAsync()', progress);
    } catch (error) {
      throw annotate(error, progress);
    }
  }

  /** Takes the oldest item by calling `doFetch`, which blocks while the buffer is empty. */
  fetch(): T {
    // eslint-disable-next-line prefer-rest-params -- A declared parameter would appear in the public type.
    if (typeof arguments[0] === 'number') throw typeError('fetch() takes no timeout. Use tryFetch(timeout).');
    return this.doFetch();
  }

  /** Takes the oldest item, and blocks while there is none. */
  doFetch(): T {
    if (this.#interceptor !== null) return this.#interceptor.fetch(Infinity) as T;
    checkInterruptOnEntry();
    return this.#channel.fetch(Infinity) as T;
  }

  /** Takes the oldest item if there is one within `timeout`, and otherwise returns null. */
  tryFetch(timeout: Duration = 0): T | null {
    const item = this.#channel.fetch(enterTimed(timeout));
    return item === PENDING ? null : item;
  }

  /**
   * Takes the oldest item, and waits for one without blocking the event loop. One thread's async fetches are served in
   * the order of their calls.
   */
  fetchAsync(options?: AsyncOptions): Promise<T> {
    return this.#channel.waitAsync(this.#channel.fetchWait, options, 'fetchAsync()');
  }

  /** Blocks until there is an item, and then takes as many as there are, up to `max`. */
  fetchMany(max: number): T[] {
    return this.#channel.wait(fetchManyWait(this.#channel, checkMax(max)), Infinity) as T[];
  }

  /** Like `fetchMany`, but leaves the event loop free. A call that times out or is aborted has taken nothing. */
  async fetchManyAsync(max: number, options?: AsyncOptions): Promise<T[]> {
    return this.#channel.waitAsync(fetchManyWait(this.#channel, checkMax(max)), options, 'fetchManyAsync()');
  }

  /**
   * Fetches into the start of `target`, and returns the number of elements written. It blocks while the buffer is
   * empty.
   *
   * With `codecs.f64` and `codecs.i32` it takes as many numbers as are there and fit, like `fetchMany`. With
   * `codecs.bytes` it takes one item. An item that is too long for `target` stays in the buffer, and the call throws a
   * `RangeError` whose `byteLength` is the item's length.
   */
  fetchInto(target: Float64Array | Int32Array | Uint8Array): number {
    return fetchInto(this.#channel as Channel<unknown>, target);
  }

  /** Like `fetchInto`, but leaves the event loop free. A call that times out or is aborted has taken nothing. */
  async fetchIntoAsync(
    target: Float64Array | Int32Array | Uint8Array,
    options?: AsyncOptions,
  ): Promise<number> {
    return this.#channel.waitAsync(
      fetchIntoWait(this.#channel as Channel<unknown>, target),
      options,
      'fetchIntoAsync()',
    );
  }

  /** Takes every item in one step, oldest first. It never waits for an item, and also works on a closed buffer. */
  fetchAll(): T[] {
    return this.#channel.guard(() => fetchAll(this.#channel));
  }

  /** Discards every item in one step. */
  flush(): void {
    this.#channel.use(RingWord.CONSUMER);
    this.#channel.guard(() => this.#channel.ring.drain(null));
  }

  /** The number of items in the buffer. Another thread may change the number at any moment. */
  currentSize(): number {
    return this.#channel.guard(() => this.#channel.ring.size());
  }

  /** The number of items that the buffer can hold, if `maxBytes` allows. */
  getMaxSize(): number {
    return this.#channel.ring.memory.options.maxSize;
  }

  /**
   * Whether the buffer holds no item. To take an item without blocking, call `tryFetch` instead of testing this first.
   */
  isEmpty(): boolean {
    return this.currentSize() === 0;
  }

  /** Whether the buffer holds `maxSize` items, or its items use all of `maxBytes`. */
  isFull(): boolean {
    return this.#channel.guard(() => this.#channel.ring.isFull());
  }

  /** Blocks until it sees the buffer empty. Returns false on timeout. Closing the buffer does not end the wait. */
  awaitEmpty(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATE_WAITS.empty(this.#channel), timeout) === true;
  }

  /** Blocks until it sees an item in the buffer. Returns false on timeout, or if the buffer is closed and empty. */
  awaitNotEmpty(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATE_WAITS.notEmpty(this.#channel), timeout) === true;
  }

  /** Blocks until it sees the buffer full. Returns false on timeout, or if the buffer is closed and not full. */
  awaitFull(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATE_WAITS.full(this.#channel), timeout) === true;
  }

  /** Blocks until it sees room in the buffer. Returns false on timeout, or if the buffer is closed and full. */
  awaitNotFull(timeout: Duration = Infinity): boolean {
    return this.#channel.wait(STATE_WAITS.notFull(this.#channel), timeout) === true;
  }

  /** Like `awaitEmpty`, but leaves the event loop free, and rejects on timeout. */
  awaitEmptyAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATE_WAITS.empty(this.#channel), options, 'awaitEmptyAsync()');
  }

  /** Like `awaitNotEmpty`, but leaves the event loop free. It rejects on timeout, so false means closed and empty. */
  awaitNotEmptyAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATE_WAITS.notEmpty(this.#channel), options, 'awaitNotEmptyAsync()');
  }

  /** Like `awaitFull`, but leaves the event loop free. It rejects on timeout, so false means closed and not full. */
  awaitFullAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATE_WAITS.full(this.#channel), options, 'awaitFullAsync()');
  }

  /** Like `awaitNotFull`, but leaves the event loop free. It rejects on timeout, so false means closed and full. */
  awaitNotFullAsync(options?: AsyncOptions): Promise<boolean> {
    return this.#channel.waitAsync(STATE_WAITS.notFull(this.#channel), options, 'awaitNotFullAsync()');
  }

  /**
   * Refuses all further posts, and wakes every waiter. `error` becomes the `cause` of each `BufferClosedError` that the
   * buffer then throws. Only the first call has an effect.
   */
  close(error?: unknown): void {
    const reason = error === undefined || error === null ? null : encodeError(error);
    this.#channel.close(reason);
  }

  /** Whether the buffer has been closed. It may still hold items to fetch. */
  isClosed(): boolean {
    return this.#channel.ring.isClosed();
  }

  /** Gives up the ends of an SPSC buffer that this thread owns. The next thread to use an end becomes its owner. */
  handOver(): void {
    this.#channel.handOver();
  }

  /** Calls `fetch` until the buffer is closed and drained. Then it throws if the buffer was closed with an error. */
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

  /**
   * Calls `fetchAsync` until the buffer is closed and drained. Then it throws if the buffer was closed with an error.
   * Ending the iteration early also cancels a fetch that is waiting.
   */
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

  /** Calls `close()`, which closes the buffer for every thread. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** The lock that the buffer's operations run under, or null if it has none. */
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
      const outer = buffer.#interceptor;
      buffer.#interceptor = calls;
      try {
        return action();
      } finally {
        buffer.#interceptor = outer;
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
