/**
 * A ring with a codec: the attempts to post and to fetch one item, and the waits built on them. Every form of every
 * call on a buffer (try, blocking, timed, async, batch, select) comes down to `put` or `take`, or to a short cut that is tried first.
 */
/* eslint-disable prefer-spread -- see APART */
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
import { type End, leaveEnds, takeEnd } from './ends.ts';
import { checkOwner, restoreOwner, RTEvent, setOwner } from './event.ts';
import { RingWord } from './ring/layout.ts';
import { Result, type Ring } from './ring/ring.ts';
import { SpscRing } from './ring/spsc.ts';
import { SpscNumbers } from './ring/spsc-numbers.ts';
import { SpscRecords } from './ring/spsc-records.ts';

/** What a fetch gives when the buffer is closed and drained. */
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

// For one attempt to post a number, during which no other code runs.
const stagedNumber = new Float64Array(1);
const numberFrame = new Frame(0);

/** Stands for the staged number, which would have to be boxed. */
const STAGED = Symbol('staged');
/** The arguments of `#postApart`, on their way in. It keeps no item alive. */
const apartCall: [item: unknown, timeoutMs: number] = [STAGED, 0];

export class Channel<T> {
  readonly ring: Ring;
  readonly codec: Codec<T>;
  readonly name: string | undefined;
  /** How messages refer to the buffer. */
  readonly title: string;
  /** How dumps and traces do. */
  readonly label: string;
  readonly fetchWait: Wait<T>;
  /** Null unless it is an SPSC ring of numbers with no lock. */
  readonly numbers: SpscNumbers | null;
  /** When `select` last took from it. */
  lastSelected = 0;
  /** What owns the events that have been posted. */
  readonly #buffer: object;
  /** The words that say who owns each end; null if anyone may use them. */
  readonly #ends: Words | null;
  readonly #maxBytes: number;
  /** The size of its items if they are numbers and it has no lock, and otherwise 0. */
  readonly #numberBytes: number;
  /** `numbers`, if any number will do. */
  readonly #floats: SpscNumbers | null;
  /** Null unless it is an SPSC ring with no lock, of a struct that fits in a cell. */
  readonly #records: SpscRecords<T> | null;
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
    this.#records =
      !isLocked && ring instanceof SpscRing && !ring.layout.variable && codec instanceof StructCodec
        ? new SpscRecords(ring, codec)
        : null;
  }

  use(end: End): void {
    if (this.#ends !== null && loadPlain(this.#ends, end) !== self.id) takeEnd(this.#ends, end, this.title); // END-1
  }

  handOver(): void {
    if (this.#ends !== null) leaveEnds(this.#ends);
  }

  /** The lock that its operations run under. */
  get lock(): Lock | null {
    return null;
  }

  /** For an operation that does not wait. */
  guard<R>(action: () => R): R {
    return action();
  }

  /** A blocking call, whole. Returns PENDING on timeout. */
  wait<R>(wait: Wait<R>, timeout: Duration): R | Pending {
    return waitBlocking(wait, timeout);
  }

  waitAsync<R>(wait: Wait<R>, options: AsyncOptions | undefined, what: string): Promise<R> {
    return waitFor(wait, options, what);
  }

  /** Returns false if the time ran out. Its long branches are kept `NO_INLINE`, so that it is inlined and V8 need not box a number. */
  post(item: T, timeoutMs: number): boolean {
    const call = apartCall;
    const floats = this.#floats;
    if (typeof item === 'number') {
      stagedNumber[0] = item;
      if (floats !== null && floats.post(stagedNumber)) return true;
      call[0] = STAGED; // A stack overflow may have left another call's item there.
    } else call[0] = item;
    call[1] = timeoutMs;
    return this.#postApart.apply(this, call);
  }

  #postApart(item: unknown, timeoutMs: number): boolean {
    apartCall[0] = STAGED;
    if (item === STAGED) return this.#putStaged() || this.#postEncoded(stagedNumber[0] as T, timeoutMs);
    const records = this.#records;
    if (records === null || item === null || item === undefined)
      return this.#postEncoded(item as T, timeoutMs);
    const refused = records.post(item as T);
    return refused === null || this.#postEncoded(refused, timeoutMs);
  }

  #putStaged(): boolean {
    const bytes = this.#numberBytes;
    const value = stagedNumber[0];
    if (bytes === 8) numberFrame.view.setFloat64(0, value, LITTLE_ENDIAN);
    else if (bytes === 0 || !isInt32(value)) return false;
    else if (this.numbers !== null && this.numbers.post(stagedNumber)) return true;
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
   * Posts the items in order and counts them in `progress`. The first is encoded at the call, and each of the others
   * when its turn comes. While an event waits the buffer owns it, so that it cannot be posted twice.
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
    // To yield would be to let go of the lock in the middle of the batch.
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
    const cells = this.numbers ?? this.#records;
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

  /** Returns PENDING if the time ran out. */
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

  /** Ends an iteration if `error`, from a fetch, only means that the items are over. Otherwise throws it. */
  endOfItems(error: unknown): IteratorReturnResult<undefined> {
    const over = error instanceof BufferClosedError && this.ring.isClosed() && this.ring.size() === 0;
    if (!over || this.ring.reason.hasFailed()) throw error;
    return { done: true, value: undefined };
  }
}
