import { addAbortSignal, Readable } from 'node:stream';
import { types } from 'node:util';
import { overdueTurn, show, typeError } from '../base/index.ts';
import { DRAINED, type RTEventBuffer } from '../buffer/index.ts';
import { PENDING } from '../memory/index.ts';
import { StreamSource } from './stream-source.ts';
import { checkStreamOptions, type ReadableOptions, type Settings } from './stream-options.ts';

/**
 * A Readable that never reads ahead. Node calls `_read` before any consumer asks for data, and drops the queued data
 * when the stream is destroyed. So this class answers `_read` only for a `read` that will return the item, or while the
 * stream is flowing.
 */
class BufferReadable<T> extends Readable {
  readonly #source: StreamSource<T>;
  /** How many items or bytes the `read` in progress needs. */
  #wanted = 1;
  /** Whether a `_read` is still waiting for its `push`. Node does not call `_read` again until that `push`. */
  #pushPending = false;
  #isWaiting = false;

  constructor(buffer: RTEventBuffer<T>, { keepOpen, objectMode }: Settings) {
    super({ objectMode, highWaterMark: 0 });
    this.#source = new StreamSource(buffer, keepOpen);
    this.on('newListener', (event) => event === 'readable' && this.#updateWaitSoon());
    this.on('pause', () => this.#updateWaitSoon());
  }

  // A stream emits no 'removeListener' for the last listener of an event.
  override removeListener(event: string | symbol, listener: (...args: never[]) => void): this {
    this.#updateWaitSoon();
    return super.removeListener(event, listener as () => void);
  }

  override off(event: string | symbol, listener: (...args: never[]) => void): this {
    return this.removeListener(event, listener);
  }

  override removeAllListeners(...event: [event?: string | symbol]): this {
    this.#updateWaitSoon();
    return super.removeAllListeners(...event);
  }

  /**
   * While the stream holds too few bytes for a `read`, Node emits 'readable' to each new listener at once. A consumer
   * that loops on that must let the event loop turn, so that more bytes can arrive.
   */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    const turn = event === 'readable' ? overdueTurn() : null;
    if (turn === null) return super.emit(event, ...args);
    void turn.then(() => process.nextTick(() => this.destroyed || super.emit(event)));
    return this.listenerCount(event) > 0;
  }

  override read(size?: number): unknown {
    const outer = this.#wanted;
    this.#wanted = size === 0 ? 0 : !this.readableObjectMode && size! > 0 ? size! : 1;
    try {
      // While the stream is flowing, an item pushed here would be emitted at once, and this call would then emit a
      // second item.
      if (this.#pushPending && this.readableFlowing) this.#updateWait();
      else if (this.#pushPending) this.#tryPush();
      return super.read(size);
    } finally {
      this.#wanted = outer;
    }
  }

  override _read(): void {
    this.#pushPending = true;
    this.#tryPush();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#source.abort(error).then(() => callback(error), callback);
  }

  #tryPush(): void {
    if (this.destroyed) return;
    let item: unknown;
    try {
      item = this.readableLength < this.#wanted ? this.#source.take() : PENDING;
    } catch (error) {
      return void this.destroy(error as Error);
    }
    if (item === PENDING) return this.#updateWait();
    this.#pushPending = false;
    if (item === DRAINED) this.push(null);
    else if (this.readableObjectMode) this.push(item);
    else if (typeof item === 'string' || types.isUint8Array(item)) {
      const length = this.readableLength;
      this.push(item);
      // After an empty item or part of a character, Node neither notifies a listener nor continues to read.
      if (this.readableLength === length && !this.readableFlowing) this.#updateWaitSoon();
    } else {
      const message = `A stream of bytes cannot carry ${show(item)}, which is in this error's \`item\`. Pass objectMode: true.`;
      this.destroy(Object.assign(typeError(message), { item }));
    }
  }

  /** Node assumes that it has read ahead, so it does not always start a read for a 'readable' listener. */
  #updateWaitSoon(): void {
    process.nextTick(() => (this.listenerCount('readable') > 0 ? this.read(0) : this.#updateWait()));
  }

  /**
   * Starts or cancels the wait for the buffer. The stream waits, and so keeps its thread alive, only while it has a
   * consumer.
   */
  #updateWait(): void {
    const hasConsumer = this.readableFlowing === true || this.listenerCount('readable') > 0;
    if (!hasConsumer && this.#isWaiting) this.#source.cancelReady();
    if (!hasConsumer || !this.#pushPending || this.#isWaiting || this.destroyed) return;
    this.#isWaiting = true;
    this.#source.ready().then(
      // An error that a listener throws is then an uncaught exception, as in other streams.
      () => process.nextTick(() => this.#onReady()),
      (error) => this.destroy(error),
    );
  }

  #onReady(): void {
    this.#isWaiting = false;
    if (this.destroyed) return;
    if (!this.readableFlowing) return void this.emit('readable');
    if (this.#pushPending) this.#tryPush();
    while (this.readableFlowing && this.read() !== null);
  }
}

/**
 * A Node stream of the buffer's items. It takes an item only as it delivers it, so whatever it has not delivered is still
 * in the buffer.
 *
 * It ends when the buffer is closed and drained; if that was with an error, it fails with a `BufferClosedError` whose
 * `cause` is that error. Destroying it closes the buffer with the stream's error, unless `keepOpen` is set.
 */
export function toReadable<T>(buffer: RTEventBuffer<T>, options?: ReadableOptions): Readable {
  const settings = checkStreamOptions(buffer, options, ['objectMode'], 'toReadable()');
  const stream = new BufferReadable(buffer, settings);
  return settings.signal === undefined ? stream : addAbortSignal(settings.signal, stream);
}
