import { addAbortSignal, Writable } from 'node:stream';
import { AsyncContext } from '../base/index.ts';
import type { RTEventBuffer } from '../buffer/index.ts';
import { StreamSink } from './stream-sink.ts';
import { checkStreamOptions, type Settings, type WritableOptions } from './stream-options.ts';

type Callback = (error?: Error | null) => void;

/** The caller of a write that Node has queued. */
interface Writer {
  readonly context: AsyncContext;
  next?: Writer;
}

function bindCallbacks(args: unknown[], context: AsyncContext): unknown[] {
  return args.map((arg) =>
    typeof arg === 'function' ? (...results: unknown[]) => context.run(() => arg(...results)) : arg,
  );
}

/**
 * Node starts each queued write in the async context of the previous write. This class runs each write in its own
 * caller's context.
 */
class BufferWritable<T> extends Writable {
  readonly #sink: StreamSink<T>;
  /**
   * A linked queue, from the writer whose write started last to the newest writer. The writers after `#current` are
   * waiting.
   */
  #current: Writer = { context: new AsyncContext() };
  #newest = this.#current;

  constructor(buffer: RTEventBuffer<T>, { keepOpen, objectMode, highWaterMark }: Settings) {
    super({ objectMode, highWaterMark });
    this.#sink = new StreamSink(buffer, keepOpen);
    this.#sink.onFailure((error) => this.destroy(error as Error));
  }

  override write(chunk: unknown, ...rest: unknown[]): boolean {
    return this.#asWriter((context) =>
      Reflect.apply(super.write, this, [chunk, ...bindCallbacks(rest, context)]),
    );
  }

  override end(...args: unknown[]): this {
    return this.#asWriter((context) => Reflect.apply(super.end, this, bindCallbacks(args, context)));
  }

  #asWriter<R>(call: (context: AsyncContext) => R): R {
    const [previous, writer] = [this.#newest, { context: new AsyncContext() }];
    if (this.writable) this.#newest = previous.next = writer;
    try {
      return call(writer.context);
    } catch (error) {
      [this.#newest, previous.next] = [previous, undefined]; // Node has refused the chunk.
      throw error;
    }
  }

  #runForNextWriter(action: () => Promise<void>, callback: Callback): void {
    this.#current = this.#current.next ?? this.#current; // One `end` can both write and finish.
    // The callback runs outside the promise, so an error that a listener throws is an uncaught exception, as in other
    // streams.
    this.#current.context.run(() =>
      action().then(
        () => process.nextTick(callback),
        (error) => process.nextTick(callback, error),
      ),
    );
  }

  override _write(chunk: T, _encoding: BufferEncoding, callback: Callback): void {
    const sink = this.#sink;
    this.#runForNextWriter(
      () => (this.writableObjectMode ? sink.post(chunk) : sink.postBytes(chunk as Buffer)),
      callback,
    );
  }

  override _final(callback: Callback): void {
    this.#runForNextWriter(() => this.#sink.finish(), callback);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    if (this.writableFinished) return callback(error);
    this.#sink.abort(error).then(() => callback(error), callback);
  }
}

/**
 * A Node stream that posts what is written to it. A write is complete when its item is in the buffer, so a full buffer
 * holds the writer back.
 *
 * Ending it closes the buffer, and destroying it closes the buffer with the stream's error, unless `keepOpen` is set. It
 * fails with a `BufferClosedError` as soon as the buffer is closed with an error, and at its next write after a clean close.
 */
export function toWritable<T>(buffer: RTEventBuffer<T>, options?: WritableOptions): Writable {
  const settings = checkStreamOptions(buffer, options, ['objectMode', 'highWaterMark'], 'toWritable()');
  const stream = new BufferWritable(buffer, settings);
  return settings.signal === undefined ? stream : addAbortSignal(settings.signal, stream);
}
