import { checkInteger, checkOptions, checkSignal, checkType } from '../base/index.ts';
import { channelOf, type RTEventBuffer } from '../buffer/index.ts';
import { codecs } from '../codec/index.ts';

/** The options that every stream over a buffer takes. */
export interface StreamOptions {
  /**
   * If true, the stream never closes the buffer. Use it when the buffer has other producers or consumers. The default
   * is false.
   */
  keepOpen?: boolean;
  /** Aborting this signal stops the stream, even while the stream waits for the buffer. */
  signal?: AbortSignal;
}

/** The options of `toReadable`. */
export interface ReadableOptions extends StreamOptions {
  /** False makes it a stream of bytes, which is the default only for a buffer whose codec is `codecs.bytes`. */
  objectMode?: boolean;
}

/** The options of `toWritableStream`. */
export interface WritableStreamOptions extends StreamOptions {
  /** How much the stream queues, in front of a full buffer, before it asks its writer to wait. The default is Node's. */
  highWaterMark?: number;
}

/** The options of `toWritable`. */
export interface WritableOptions extends WritableStreamOptions {
  /** False makes it a stream of bytes, which is the default only for a buffer whose codec is `codecs.bytes`. */
  objectMode?: boolean;
}

export interface Settings extends WritableOptions {
  keepOpen: boolean;
  objectMode: boolean;
}

export function checkStreamOptions<T>(
  buffer: RTEventBuffer<T>,
  options: WritableOptions | undefined,
  extras: readonly ('objectMode' | 'highWaterMark')[],
  what: string,
): Settings {
  const carriesBytes = (channelOf(buffer, what).codec as unknown) === codecs.bytes;
  const {
    keepOpen = false,
    objectMode = !carriesBytes,
    highWaterMark,
    signal,
  } = checkOptions(options, ['keepOpen', 'signal', ...extras], what);
  if (highWaterMark !== undefined) checkInteger(highWaterMark, 'highWaterMark', 1, Number.MAX_SAFE_INTEGER);
  return {
    keepOpen: checkType(keepOpen, 'boolean', 'keepOpen'),
    objectMode: checkType(objectMode, 'boolean', 'objectMode'),
    highWaterMark,
    signal: checkSignal(signal),
  };
}
