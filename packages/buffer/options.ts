import { checkInteger, checkOptions, checkType, rangeError, show, typeError } from '../base/index.ts';
import { Codec, defaultCodec } from '../codec/index.ts';
import { checkLock, Lock } from '../sync/index.ts';
import { DEFAULT_MAX_BYTES, MAX_BYTES, MAX_SIZE, type RingOptions } from './ring/layout.ts';

/** The second argument of `new RTEventBuffer()`. No option can be changed afterwards. */
export interface BufferOptions<T> {
  /** `'spsc'` is faster, and allows one posting and one fetching thread at a time. The default is `'mpmc'`. */
  topology?: 'mpmc' | 'spsc';
  /** How items are encoded. The default carries what `structuredClone` carries. See `codecs` for faster ones. */
  codec?: Codec<T>;
  /** The limit on the total size of the items in the buffer. The default is 64 MiB, and the maximum is 1 GiB. */
  maxBytes?: number;
  /**
   * A lock that every operation runs under. Its holder can work on several buffers that share it in one atomic step.
   */
  lock?: Lock | null;
  /** For error messages, dumps and traces. */
  name?: string;
}

export function checkMaxBytes(maxBytes: unknown = DEFAULT_MAX_BYTES): number {
  return checkInteger(maxBytes, 'maxBytes', 1, MAX_BYTES);
}

export function checkBufferOptions<T>(
  maxSize: number,
  options: BufferOptions<T> | Lock | null | undefined,
): { ring: RingOptions; codec: Codec<T>; lock: Lock | null; name: string | undefined } {
  const size = checkInteger(
    Number.isInteger(maxSize) ? Math.max(maxSize, 1) : maxSize,
    'maxSize',
    1,
    MAX_SIZE,
  );
  const given = options instanceof Lock ? { lock: options } : (options ?? undefined);
  if (given !== undefined && Object.getPrototypeOf(given) !== Object.prototype && 'acquire' in Object(given))
    checkLock(given);
  const checked = checkOptions<BufferOptions<T>>(
    given,
    ['topology', 'codec', 'lock', 'maxBytes', 'name'],
    'RTEventBuffer',
  );
  const lock = checked.lock === undefined || checked.lock === null ? null : checkLock(checked.lock);
  const { topology = 'mpmc', codec = defaultCodec as Codec<T>, name } = checked;
  const maxBytes = checkMaxBytes(checked.maxBytes);
  if (topology !== 'mpmc' && topology !== 'spsc') {
    throw typeError(`topology must be 'mpmc' or 'spsc', not ${show(topology)}.`);
  }
  if (!(codec instanceof Codec)) {
    throw typeError(
      `codec must come from \`codecs\`, not be ${show(codec)}. For your own, use ` +
        'codecs.define(import.meta.url, { encode, decode }), so that other threads can load it.',
    );
  }
  const { fixedBytes } = codec;
  if (fixedBytes > maxBytes) {
    throw rangeError(`maxBytes is ${maxBytes}, but each item of this codec takes ${fixedBytes} bytes.`);
  }
  if (name !== undefined) checkType(name, 'string', 'name');
  return { ring: { topology, maxSize: size, maxBytes, fixedBytes, labelled: false }, codec, lock, name };
}
