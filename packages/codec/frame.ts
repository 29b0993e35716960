import { rangeError, showBytes } from '../base/index.ts';
import { copyBytes } from './copy.ts';

/**
 * How to read a frame's bytes. An item that is just a string or a byte array has no header, so it takes only its own
 * size.
 */
export const enum Format {
  /** As its codec lays it out. */
  ENCODED,
  UTF8,
  UTF16,
  UINT8ARRAY,
  BUFFER,
}

/** A payload up to this size is always in the frame's own memory, where it can be copied a word at a time. */
export const SMALL_BYTES = 256;

/** A label is a few words that travel with an item and can be read without decoding it. */
export const LABEL_WORDS = 4;

const INITIAL_BYTES = 8192;
const MAX_SPARE_BYTES = 2 ** 20;

/**
 * One encoded item, in memory private to this thread. Codecs work on frames and rings copy them, so no user code
 * ever runs while a thread holds a claim, and no decoder ever sees bytes that another thread can change.
 */
export class Frame {
  format: Format = Format.ENCODED;
  size = 0;
  /** Encoding stops with a RangeError past this size. */
  limit = 0;
  /** The payload, if it is a user's byte array that is too large to be worth copying into `bytes`. */
  external: Uint8Array | null = null;
  readonly label = new Int32Array(LABEL_WORDS);
  bytes!: Buffer;
  words!: Int32Array;
  view!: DataView;
  #kept = false;

  constructor(capacity = INITIAL_BYTES) {
    this.#allocate(capacity);
  }

  #allocate(capacity: number): void {
    this.bytes = Buffer.allocUnsafeSlow(Math.ceil(Math.max(capacity, SMALL_BYTES) / 8) * 8);
    this.words = new Int32Array(this.bytes.buffer);
    this.view = new DataView(this.bytes.buffer);
  }

  /** Adds `count` bytes to the payload and returns where they start. It may replace `bytes` and its views. */
  extend(count: number): number {
    const at = this.size;
    this.size = at + count;
    if (this.size > this.bytes.length) this.#grow(at);
    return at;
  }

  #grow(used: number): void {
    if (this.size > this.limit) throw new TooLarge(this.size);
    const old = this.bytes;
    this.#allocate(Math.min(Math.max(this.size + INITIAL_BYTES, 2 * old.length), this.limit));
    old.copy(this.bytes, 0, 0, used);
  }

  /** Makes room for an incoming payload of `size` bytes, and returns the array that it must be copied into. */
  receive(format: Format, size: number): Uint8Array {
    this.format = format;
    this.size = size;
    // A large byte array is copied straight into the array that the user will get.
    if (format >= Format.UINT8ARRAY && size > SMALL_BYTES)
      return (this.external = Buffer.allocUnsafeSlow(size));
    this.external = null;
    if (size > this.bytes.length) this.#allocate(size);
    return this.bytes;
  }

  payload(): Uint8Array {
    return this.external ?? this.bytes;
  }

  /** Returns a copy that later changes to this frame, or to the user's array, do not affect. */
  snapshot(): Frame {
    const copy = new Frame(this.size);
    copy.#kept = true;
    copy.format = this.format;
    copy.size = this.size;
    copy.label.set(this.label);
    copyBytes(this.payload(), 0, copy.bytes, 0, this.size);
    return copy;
  }

  /** Releases a frame from `takeFrame`, and returns a copy that the caller can hold while other code runs. */
  keep(): Frame {
    if (this.#kept) return this;
    const copy = this.snapshot();
    this.release();
    return copy;
  }

  /** Returns the frame for `takeFrame` to reuse. Skipping this call, as a throw does, costs only an allocation. */
  release(): void {
    this.external = null;
    if (!this.#kept && this.bytes.length <= MAX_SPARE_BYTES) spare.frame = this;
  }
}

/**
 * The frame to reuse. It is null while in use, because a getter or a user's codec may post or fetch during another
 * call.
 */
const spare: { frame: Frame | null } = { frame: null };

export function takeFrame(): Frame {
  const frame = spare.frame ?? new Frame();
  spare.frame = null;
  return frame;
}

/** Matches the destinations whose limit the user can raise with the `maxBytes` option. */
const HAS_MAX_BYTES = /^(the buffer|buffer |the pipeline)/;

/** Thrown within this layer when an item passes its limit, and turned into a RangeError that names the buffer. */
export class TooLarge {
  readonly size: number;

  constructor(size: number) {
    this.size = size;
  }

  toError(where: string, limit: number, exact: boolean): RangeError {
    return rangeError(
      `An item of ${exact ? '' : 'at least '}${showBytes(this.size)} can never fit in ${where} ` +
        (HAS_MAX_BYTES.test(where)
          ? `(maxBytes is ${showBytes(limit)}). Raise maxBytes, or send it in parts.`
          : `(the limit is ${showBytes(limit)}). Send it through a buffer, in parts if need be.`),
      'ERR_ITEM_TOO_LARGE',
    );
  }
}
