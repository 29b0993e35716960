/**
 * A channel is a ring with a codec. It has the attempts to post and to fetch one item, and the waits built on them.
 * Every form of a post or a fetch (try, blocking, timed, async, batch, select) ends in `put` or `take`, unless a fast
 * path that is tried first succeeds. `fetchAll` and `flush` never do: they call the ring's `drain`.
 */
/* eslint-disable prefer-spread -- see NO_INLINE */
import {
  type AsyncOptions,
  BufferClosedError,
  checkDuration,
  type Duration,
  messageOf,
  onExplorerReset,
  typeError,
} from '../base/index.ts';
import {
  type Codec,
  codecs,
  encode,
  Frame,
  isInt32,
  LITTLE_ENDIAN,
  StructCodec,
  takeFrame,
} from '../codec/index.ts';
import {
  block,
  type Blocker,
  loadPlain,
  newBlocker,
  numberedName,
  PENDING,
  type Pending,
  self,
  shouldYield,
  type Wait,
  waitBlocking,
  waitFor,
  type Words,
} from '../memory/index.ts';
import type { Lock } from '../sync/index.ts';
import { type End, releaseEnds, acquireEnd } from './end-owners.ts';
import { checkOwner, restoreOwner, RTEvent, setOwner } from './event.ts';
import { RingWord } from './ring/layout.ts';
import { Result, type Ring } from './ring/ring.ts';
import { SpscRing } from './ring/spsc.ts';
import { SpscNumbers } from './ring/spsc-numbers.ts';
import { SpscStructs } from './ring/spsc-structs.ts';

/** What `take` returns when the buffer is closed and drained. */
export const DRAINED = Symbol('drained');
export type Drained = typeof DRAINED;

const unfinishedPosts = new Set<Promise<unknown>>();
onExplorerReset(() => unfinishedPosts.clear());

function track(post: Promise<unknown>): void {
  const forget = (): unknown => unfinishedPosts.delete(settled);
  const settled = post.then(forget, forget);
  unfinishedPosts.add(settled);
}

export function hasUnfinishedPosts(): boolean {
  return unfinishedPosts.size > 0;
}

/** Resolves when none of this thread's async posts is waiting. */
export async function postsFinished(): Promise<void> {
  for (const post of unfinishedPosts) await post;
}

// Scratch space for one attempt to post a number. No other code runs during the attempt, so all channels share it.
const scratchNumber = new Float64Array(1);
const numberFrame = new Frame(0);

/** Passed as the item to mean "the number in `scratchNumber`". Passing the number itself would make V8 box it. */
const IN_SCRATCH = Symbol('in scratch');
/** The argument list for `#postSlow`, which resets the item on entry so that the list keeps no item alive. */
const slowPostArgs: [item: unknown, timeoutMs: number] = [IN_SCRATCH, 0];

export class Channel<T> {
  readonly ring: Ring;
  readonly codec: Codec<T>;
  readonly name: string | undefined;
  /** How messages refer to the buffer. */
  readonly title: string;
  /** How dumps and traces refer to the buffer. */
  readonly label: string;
  readonly fetchWait: Wait<T>;
  /** The fast path for numbers. Null unless this is an SPSC ring of numbers with no lock. */
  readonly numbers: SpscNumbers | null;
  /** A sequence number that says when `select` last took an item from this channel. */
  lastSelected = 0;
  /** The RTEventBuffer, which becomes the owner of each event that is posted. */
  readonly #buffer: object;
  /** The words that say who owns each end. Null for an MPMC ring, whose ends have no owners. */
  readonly #ends: Words | null;
  readonly #maxBytes: number;
  /** The size of an item if the codec is `f64` or `i32` and there is no lock. Otherwise 0. */
  readonly #numberBytes: number;
  /** The same as `numbers` if the codec is `f64`, which accepts every number. Otherwise null. */
  readonly #floats: SpscNumbers | null;
  /** The fast path for structs. Null unless this is an SPSC ring with no lock, whose struct fits in a cell. */
  readonly #structs: SpscStructs<T> | null;
  readonly #postBlocker: Blocker;

  constructor(buffer: object, ring: Ring, codec: Codec<T>, name: string | undefined, isLocked = false) {
    this.ring = ring;
    this.codec = codec;
    this.name = name;
    this.title = name === undefined ? 'the buffer' : `buffer ${JSON.stringify(name)}`;
    this.label = name ?? numberedName('buffer', ring.items.key);
    this.fetchWait = {
      attempt: () => this.tryFetch(),
      sets: [ring.items],
      exclusive: true,
      likelyShort: !isLocked,
      blocker: newBlocker('fetch', this.label),
    };
    this.#postBlocker = newBlocker('post', this.label);
    this.#buffer = buffer;
    this.#ends = ring.memory.options.topology === 'spsc' ? ring.memory.words : null;
    this.#maxBytes = ring.layout.maxBytes;
    this.#numberBytes = !isLocked && (codec === codecs.f64 || codec === codecs.i32) ? codec.fixedBytes : 0;
    this.numbers =
      this.#numberBytes > 0 && ring instanceof SpscRing
        ? new SpscNumbers(ring, this.#numberBytes === 4)
        : null;
    this.#floats = this.#numberBytes === 8 ? this.numbers : null;
    this.#structs =
      !isLocked && ring instanceof SpscRing && !ring.layout.variable && codec instanceof StructCodec
        ? new SpscStructs(ring, codec)
        : null;
  }

  use(end: End): void {
    if (this.#ends !== null && loadPlain(this.#ends, end) !== self.id)
      acquireEnd(this.#ends, end, this.title); // END-1
  }

  handOver(): void {
    if (this.#ends !== null) releaseEnds(this.#ends);
  }

  /** The lock that the channel's operations run under. */
  get lock(): Lock | null {
    return null;
  }

  /** Runs an operation that does not wait. `LockedChannel` runs it under the lock. */
  guard<R>(action: () => R): R {
    return action();
  }

  /** Runs a blocking call from start to finish. Returns PENDING on timeout. */
  wait<R>(wait: Wait<R>, timeout: Duration): R | Pending {
    return waitBlocking(wait, timeout);
  }

  waitAsync<R>(wait: Wait<R>, options: AsyncOptions | undefined, what: string): Promise<R> {
    return waitFor(wait, options, what);
  }

  /**
   * Returns false on timeout. The long branches are called through `apply` (see `NO_INLINE`), so that this method is
   * small enough to be inlined and V8 need not box a number.
   */
  post(item: T, timeoutMs: number): boolean {
    const args = slowPostArgs;
    const floats = this.#floats;
    if (typeof item === 'number') {
      scratchNumber[0] = item;
      if (floats !== null && floats.post(scratchNumber)) return true;
      args[0] = IN_SCRATCH; // A stack overflow may have left another call's item in the list.
    } else args[0] = item;
    args[1] = timeoutMs;
    return this.#postSlow.apply(this, args);
  }

  #postSlow(item: unknown, timeoutMs: number): boolean {
    slowPostArgs[0] = IN_SCRATCH;
    if (item === IN_SCRATCH)
      return this.#putScratchNumber() || this.#postEncoded(scratchNumber[0] as T, timeoutMs);
    const structs = this.#structs;
    if (structs === null || item === null || item === undefined)
      return this.#postEncoded(item as T, timeoutMs);
    const refused = structs.post(item as T);
    return refused === null || this.#postEncoded(refused, timeoutMs);
  }

  #putScratchNumber(): boolean {
    const bytes = this.#numberBytes;
    const value = scratchNumber[0];
    if (bytes === 8) numberFrame.view.setFloat64(0, value, LITTLE_ENDIAN);
    else if (bytes === 0 || !isInt32(value)) return false;
    else if (this.numbers !== null && this.numbers.post(scratchNumber)) return true;
    else numberFrame.words[0] = value;
    numberFrame.size = bytes;
    return this.put(numberFrame);
  }

  #postEncoded(item: T, timeoutMs: number): boolean {
    const frame = this.encode(item);
    const posted = this.putWithin(frame, timeoutMs);
    frame.release();
    if (posted && item instanceof RTEvent) setOwner(item, this.#buffer);
    return posted;
  }

  protected putWithin(frame: Frame, timeoutMs: number): boolean {
    return this.put(frame) || (timeoutMs > 0 && this.#blockToPut(frame, timeoutMs));
  }

  roomWait<R>(attempt: () => R | Pending): Wait<R> {
    return {
      attempt,
      sets: [this.ring.room],
      exclusive: true,
      likelyShort: this.fetchWait.likelyShort,
      blocker: this.#postBlocker,
    };
  }

  #blockToPut(frame: Frame, timeoutMs: number): boolean {
    const wait = this.roomWait(() => this.put(frame) || PENDING);
    return block(wait, timeoutMs, this.ring.postBackoff.beforeWait(this.ring.tail())) !== PENDING;
  }

  /**
   * Posts the items in order and counts them in `progress`. The first item is encoded at the call, and each later item
   * once the item before it has been posted. The buffer owns an event that is waiting to be posted, so that the event
   * cannot be posted twice.
   */
  async postAsync(
    items: readonly T[],
    options: AsyncOptions | undefined,
    what: string,
    progress = { posted: 0 },
  ): Promise<void> {
    const prepare = (): Frame | null => {
      if (progress.posted === items.length) return null;
      const item = items[progress.posted];
      const prepared = this.encode(item);
      if (item instanceof RTEvent) setOwner(item, this.#buffer);
      return prepared;
    };
    // A locked channel does not yield, because that would release the lock in the middle of the batch.
    const mayYield = checkDuration(options?.timeout ?? Infinity, 'timeout') > 0 && this.lock === null;
    let frame = prepare();
    const attempt = (): true | Pending => {
      while (frame !== null) {
        if (!this.put(frame)) {
          frame = frame.keep();
          return PENDING;
        }
        frame.release();
        frame = null;
        progress.posted++;
        frame = prepare();
        if (frame !== null && mayYield && shouldYield()) {
          frame = frame.keep();
          return PENDING;
        }
      }
      return true;
    };
    try {
      const done = this.waitAsync(this.roomWait(attempt), options, what);
      frame &&= frame.keep();
      if (frame !== null) track(done);
      await done;
    } catch (error) {
      const refused = items[progress.posted];
      if (frame !== null && refused instanceof RTEvent) restoreOwner(refused);
      throw error;
    }
  }

  protected encode(item: T): Frame {
    if (item === null || item === undefined) {
      throw typeError(
        `Cannot post ${item}: a fetch returns null to say "nothing". Wrap it in an object or an RTEvent.`,
      );
    }
    if (item instanceof RTEvent) checkOwner(item);
    const frame = takeFrame();
    encode(this.codec, item, frame, this.#maxBytes, this.title);
    return frame;
  }

  protected put(frame: Frame): boolean {
    this.use(RingWord.PRODUCER);
    const result = this.ring.post(frame);
    if (result === Result.CLOSED) throw this.closedError('post to');
    return result === Result.DONE;
  }

  take(): T | Pending | Drained {
    const cells = this.numbers ?? this.#structs;
    if (cells === null) return this.#takeEncoded();
    this.use(RingWord.CONSUMER);
    const front = cells.front();
    return front >= 0 ? (cells.take(front) as T) : front === Result.CLOSED ? DRAINED : PENDING;
  }

  #takeEncoded(): T | Pending | Drained {
    this.use(RingWord.CONSUMER);
    const frame = takeFrame();
    const result = this.ring.fetch(frame);
    const item =
      result === Result.DONE ? this.codec.read(frame) : result === Result.CLOSED ? DRAINED : PENDING;
    frame.release();
    return item;
  }

  tryFetch(): T | Pending {
    const item = this.take();
    if (item === DRAINED) throw this.closedError('fetch from');
    return item;
  }

  /** Returns PENDING on timeout. */
  fetch(timeoutMs: number): T | Pending {
    const { numbers } = this;
    if (numbers !== null) {
      const head = numbers.knownFront();
      if (head >= 0) return numbers.take(head) as T;
    }
    return this.#fetchOrWait(timeoutMs);
  }

  #fetchOrWait(timeoutMs: number): T | Pending {
    const item = this.tryFetch();
    if (item !== PENDING || timeoutMs <= 0) return item;
    return block(this.fetchWait, timeoutMs, this.ring.fetchBackoff.beforeWait(this.ring.head()));
  }

  close(reason: Frame | null): void {
    this.ring.close(reason);
  }

  closedError(verb: string): BufferClosedError {
    const { reason } = this.ring;
    const message = `Cannot ${verb} ${this.title}: it was closed`;
    if (!reason.hasFailed()) return new BufferClosedError(`${message}.`);
    const cause = reason.read();
    return new BufferClosedError(`${message} with an error: ${messageOf(cause)}`, { cause });
  }

  /**
   * Ends an iteration if `error`, from a fetch, only means that the buffer is cleanly closed and drained. Otherwise
   * rethrows.
   */
  endOfItems(error: unknown): IteratorReturnResult<undefined> {
    const isDrained = error instanceof BufferClosedError && this.ring.isClosed() && this.ring.size() === 0;
    if (!isDrained || this.ring.reason.hasFailed()) throw error;
    return { done: true, value: undefined };
  }
}
