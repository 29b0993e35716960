import { AsyncContext } from '../base/index.ts';
import { DRAINED, type RTEventBuffer } from '../buffer/index.ts';
import { PENDING } from '../memory/index.ts';
import { Inlet } from './inlet.ts';
import { Outlet } from './outlet.ts';
import type { StreamEnd } from './stream-end.ts';
import { checkStreamOptions, type StreamOptions, type WritableStreamOptions } from './stream-options.ts';

/** A Web stream's hold on its buffer. Unlike a Node stream, it has no one place that hears of every way to end. */
class Tenure<T> {
  isOver = false;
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

  leave(): void {
    this.isOver = true;
    this.#signal?.removeEventListener('abort', this.#onAbort);
  }

  /** For a stream that its user has stopped. */
  abort(reason: unknown): Promise<void> {
    this.leave();
    return this.#end.abort(reason);
  }

  /** Stops the stream. */
  readonly fail = (error: unknown): void => {
    if (this.isOver) return;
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
  const outlet = new Outlet(buffer, keepOpen);
  const tenure = new Tenure(outlet, signal);
  const context = new AsyncContext();
  const pull = async (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    // A reader that has released its lock has withdrawn its reads.
    while (!tenure.isOver && stream.locked) {
      const item = outlet.take();
      if (item === DRAINED) return (tenure.leave(), controller.close());
      if (item !== PENDING) return controller.enqueue(item);
      await outlet.ready();
    }
  };
  const stream: ReadableStream<T> = new ReadableStream<T>(
    {
      start: (controller) => tenure.begin(controller),
      pull: (controller) => context.run(() => pull(controller).catch(tenure.fail)),
      cancel: (reason) => tenure.abort(reason),
    },
    { highWaterMark: 0 },
  );
  // A source is not told when a reader lets go of a read, whose wait would keep the thread alive.
  const getReader = (...args: unknown[]): unknown => {
    const reader: ReadableStreamDefaultReader<T> = Reflect.apply(
      ReadableStream.prototype.getReader,
      stream,
      args,
    );
    reader.closed.catch(() => outlet.rest());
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
  const inlet = new Inlet(buffer, keepOpen);
  const tenure = new Tenure(inlet, signal);
  const context = new AsyncContext();
  const attend = (action: () => Promise<void>): Promise<void> =>
    context.run(action).catch((error) => {
      tenure.fail(error);
      throw error;
    });
  return new WritableStream<T>(
    {
      start(controller) {
        // The sink's own `abort` is not called until the write under way has settled, which a full buffer prevents.
        const aborted = (controller as typeof controller & { signal: AbortSignal }).signal;
        aborted.addEventListener('abort', () => void tenure.abort(aborted.reason).catch(() => {}));
        tenure.begin(controller);
        inlet.onFailure(tenure.fail);
      },
      write: (item) => attend(() => inlet.post(item)),
      close: () => attend(() => inlet.finish().then(() => tenure.leave())),
      abort: (reason) => tenure.abort(reason),
    },
    { highWaterMark },
  );
}
