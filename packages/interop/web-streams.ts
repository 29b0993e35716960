import { AsyncContext } from '../base/index.ts';
import { DRAINED, type RTEventBuffer } from '../buffer/index.ts';
import { PENDING } from '../memory/index.ts';
import { StreamSink } from './stream-sink.ts';
import { StreamSource } from './stream-source.ts';
import type { StreamEnd } from './stream-end.ts';
import { checkStreamOptions, type StreamOptions, type WritableStreamOptions } from './stream-options.ts';

/**
 * Ends a Web stream's use of its buffer, however the stream stops. A Node stream has `_destroy` for this, but a Web
 * stream has no single callback for every way to end.
 */
class StreamLifecycle<T> {
  hasEnded = false;
  readonly #end: StreamEnd<T>;
  readonly #signal: AbortSignal | undefined;
  #controller!: { error(reason: unknown): void };

  constructor(end: StreamEnd<T>, signal: AbortSignal | undefined) {
    this.#end = end;
    this.#signal = signal;
  }

  begin(controller: { error(reason: unknown): void }): void {
    this.#controller = controller;
    if (this.#signal?.aborted) this.#onAbort();
    else this.#signal?.addEventListener('abort', this.#onAbort);
  }

  markEnded(): void {
    this.hasEnded = true;
    this.#signal?.removeEventListener('abort', this.#onAbort);
  }

  /** For a stream that its user has stopped. */
  abort(reason: unknown): Promise<void> {
    this.markEnded();
    return this.#end.abort(reason);
  }

  /** Stops the stream with an error. */
  readonly fail = (error: unknown): void => {
    if (this.hasEnded) return;
    this.abort(error).catch(() => {}); // A subclass's `close` may throw, but a stream has only one error.
    this.#controller.error(error);
  };

  readonly #onAbort = (): void => this.fail(this.#signal?.reason);
}

/**
 * A Web stream of the buffer's items. It takes an item only for a read that is waiting, so whatever it has not delivered
 * is still in the buffer.
 *
 * It closes when the buffer is closed and drained; if that was with an error, it fails with a `BufferClosedError` whose
 * `cause` is that error. Cancelling it closes the buffer with the reason, unless `keepOpen` is set.
 */
export function toReadableStream<T>(buffer: RTEventBuffer<T>, options?: StreamOptions): ReadableStream<T> {
  const { keepOpen, signal } = checkStreamOptions(buffer, options, [], 'toReadableStream()');
  const source = new StreamSource(buffer, keepOpen);
  const lifecycle = new StreamLifecycle(source, signal);
  const context = new AsyncContext();
  const pull = async (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    // A reader that has released its lock has withdrawn its reads.
    while (!lifecycle.hasEnded && stream.locked) {
      const item = source.take();
      if (item === DRAINED) return (lifecycle.markEnded(), controller.close());
      if (item !== PENDING) return controller.enqueue(item);
      await source.ready();
    }
  };
  const stream: ReadableStream<T> = new ReadableStream<T>(
    {
      start: (controller) => lifecycle.begin(controller),
      pull: (controller) => context.run(() => pull(controller).catch(lifecycle.fail)),
      cancel: (reason) => lifecycle.abort(reason),
    },
    { highWaterMark: 0 },
  );
  // A source is not notified when a reader releases its lock during a read, and that read's wait would keep the thread
  // alive.
  const getReader = (...args: unknown[]): unknown => {
    const reader: ReadableStreamDefaultReader<T> = Reflect.apply(
      ReadableStream.prototype.getReader,
      stream,
      args,
    );
    reader.closed.catch(() => source.cancelReady());
    return reader;
  };
  return Object.defineProperty(stream, 'getReader', { value: getReader, writable: true, configurable: true });
}

/**
 * A Web stream that posts what is written to it. A write resolves when its item is in the buffer, so a full buffer holds
 * the writer back.
 *
 * Closing it closes the buffer, and aborting it closes the buffer with the reason, unless `keepOpen` is set. It fails with
 * a `BufferClosedError` as soon as the buffer is closed with an error, and at its next write after a clean close.
 */
export function toWritableStream<T>(
  buffer: RTEventBuffer<T>,
  options?: WritableStreamOptions,
): WritableStream<T> {
  const { keepOpen, signal, highWaterMark } = checkStreamOptions(
    buffer,
    options,
    ['highWaterMark'],
    'toWritableStream()',
  );
  const sink = new StreamSink(buffer, keepOpen);
  const lifecycle = new StreamLifecycle(sink, signal);
  const context = new AsyncContext();
  const runOrFail = (action: () => Promise<void>): Promise<void> =>
    context.run(action).catch((error) => {
      lifecycle.fail(error);
      throw error;
    });
  return new WritableStream<T>(
    {
      start(controller) {
        // The sink's own `abort` is not called until the write under way has settled, which a full buffer prevents.
        const aborted = (controller as typeof controller & { signal: AbortSignal }).signal;
        aborted.addEventListener('abort', () => void lifecycle.abort(aborted.reason).catch(() => {}));
        lifecycle.begin(controller);
        sink.onFailure(lifecycle.fail);
      },
      write: (item) => runOrFail(() => sink.post(item)),
      close: () => runOrFail(() => sink.finish().then(() => lifecycle.markEnded())),
      abort: (reason) => lifecycle.abort(reason),
    },
    { highWaterMark },
  );
}
