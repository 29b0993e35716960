/**
 * A value in shared memory that is set once: a thread's result, or the error that a buffer was closed with.
 *
 *   word       written by   meaning
 *   TOP        any setter   bytes of `memory` handed out
 *   PUBLISHED  the winner   0 until it is set; then EMPTY, LOST, or 8 + where its entry starts
 *   NOTICED    any reader   1 once the program has been told of the value
 *
 *   entry      | size | format, failed | payload |
 *
 * OUTCOME-1  Each setter writes its own entry and then tries one CAS on PUBLISHED, so no setter waits for another.
 */
import { messageOf } from '../base/index.ts';
import { add, cas, growTo, load, store, type Words } from '../memory/index.ts';
import { encode } from './codec.ts';
import { copyBytes } from './copy.ts';
import { defaultCodec, lenientCodec } from './default-codec.ts';
import { Frame } from './frame.ts';

export const enum OutcomeWord {
  TOP,
  PUBLISHED,
  NOTICED,
  SIZE,
}

const EMPTY = -1;
const LOST = -2;
const HEADER_BYTES = 8;

/** An error larger than this crosses threads with its name, and with its message and stack cut short. */
const MAX_ERROR_BYTES = 2 ** 20;

/** Room for the errors of many setters at once. */
const ERROR_ROOM_BYTES = 16 * MAX_ERROR_BYTES;

/** Never throws, because there would be no other way to report the error. */
export function encodeError(error: unknown): Frame {
  const frame = new Frame();
  try {
    encode(lenientCodec, error, frame, MAX_ERROR_BYTES, 'an error');
  } catch {
    const brief = new Error(messageOf(error).slice(0, 4096));
    if (error instanceof Error) {
      Object.assign(brief, {
        name: String(error.name).slice(0, 256),
        stack: String(error.stack).slice(0, 16384),
      });
    }
    encode(lenientCodec, brief, frame, MAX_ERROR_BYTES, 'an error');
  }
  return frame;
}

export function decodeError(frame: Frame): unknown {
  try {
    return defaultCodec.read(frame);
  } catch (error) {
    // If the error's class could not be loaded, the error without its class is more useful than the failure to load.
    if (error instanceof Error && 'item' in error) return error.item;
    throw error;
  }
}

export class Outcome {
  readonly #words: Words;
  readonly #at: number;
  readonly #memory: SharedArrayBuffer;

  /** Reserves address space only. */
  static allocate(maxValueBytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(0, { maxByteLength: maxValueBytes + ERROR_ROOM_BYTES });
  }

  constructor(words: Words, at: number, memory: SharedArrayBuffer) {
    this.#words = words;
    this.#at = at;
    this.#memory = memory;
  }

  isSet(): boolean {
    return this.#published() !== 0;
  }

  #published(): number {
    return load(this.#words, this.#at + OutcomeWord.PUBLISHED);
  }

  /** Sets the outcome to a value, an error, or (with null) to nothing. Returns false if it was already set. */
  set(frame: Frame | null, failed: boolean): boolean {
    if (this.isSet()) return false;
    const published = frame === null ? EMPTY : this.#write(frame, failed);
    return cas(this.#words, this.#at + OutcomeWord.PUBLISHED, 0, published); // OUTCOME-1
  }

  /** Replaces the error that the caller has set. A reader gets one error or the other, since entries never change. */
  replaceError(frame: Frame): void {
    store(this.#words, this.#at + OutcomeWord.PUBLISHED, this.#write(frame, true));
  }

  #write(frame: Frame, failed: boolean): number {
    const size = HEADER_BYTES + Math.ceil(frame.size / 8) * 8;
    const start = add(this.#words, this.#at + OutcomeWord.TOP, size);
    if (start + size > this.#memory.maxByteLength) return LOST;
    growTo(this.#memory, start + size);
    new Int32Array(this.#memory, start, 2).set([frame.size, (frame.format << 1) | Number(failed)]);
    copyBytes(frame.payload(), 0, new Uint8Array(this.#memory, start, size), HEADER_BYTES, frame.size);
    return start + HEADER_BYTES;
  }

  #header(published: number): Int32Array {
    return new Int32Array(this.#memory, published - HEADER_BYTES, 2);
  }

  hasFailed(): boolean {
    const published = this.#published();
    return published === LOST || (published > 0 && (this.#header(published)[1] & 1) === 1);
  }

  /** A private copy of the value, still encoded. Null if the outcome is unset or set to nothing. */
  frame(): Frame | null {
    const published = this.#published();
    if (published === LOST) return encodeError(new Error('Too many large errors came at once to keep any.'));
    if (published <= 0) return null;
    const [size, flags] = this.#header(published);
    const frame = new Frame(0);
    copyBytes(new Uint8Array(this.#memory, published, size), 0, frame.receive(flags >> 1, size), 0, size);
    return frame;
  }

  /** Returns the value or the error, and sets NOTICED. */
  read(): unknown {
    const frame = this.frame();
    this.notice();
    if (frame === null) return undefined;
    return this.hasFailed() ? decodeError(frame) : defaultCodec.read(frame);
  }

  notice(noticed = true): void {
    store(this.#words, this.#at + OutcomeWord.NOTICED, Number(noticed));
  }

  wasNoticed(): boolean {
    return load(this.#words, this.#at + OutcomeWord.NOTICED) === 1;
  }
}
