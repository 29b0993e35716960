import { addAbortSignal, Readable } from 'node:stream';
import { types } from 'node:util';
import { overdueTurn, show, typeError } from '../base/index.ts';
import { DRAINED, type RTEventBuffer } from '../buffer/index.ts';
import { PENDING } from '../memory/index.ts';
import { Outlet } from './outlet.ts';
import { checkStreamOptions, type ReadableOptions, type Settings } from './stream-options.ts';

/**
 * A Readable that never reads ahead. Node calls `_read` before anybody asks for data, and drops what it has queued when
 * the stream is destroyed. So this answers `_read` only for a `read` that will return the item, or while it flows.
 */
class BufferReadable<T> extends Readable {
  readonly #outlet: Outlet<T>;
  /** How much the `read` that is under way needs the stream to have, in items or bytes. */
  #wanted = 1;
  /** Whether a `_read` has had no `push` yet. Node makes no other until it has. */
  #owing = false;
  #watching = false;

  constructor(buffer: RTEventBuffer<T>, { keepOpen, objectMode }: Settings) {
    super({ objectMode, highWaterMark: 0 });
    this.#outlet = new Outlet(buffer, keepOpen);
    this.on('newListener', (event) => event === 'readable' && this.#reviewSoon());
    this.on('pause', () => this.#reviewSoon());
  }

  // A stream emits no 'removeListener' for the last listener of an event.
  override removeListener(event: string | symbol, listener: (...args: never[]) => void): this {
    this.#reviewSoon();
    return super.removeListener(event, listener as () => void);
  }

  override off(event: string | symbol, listener: (...args: never[]) => void): this {
    return this.removeListener(event, listener);
  }

  override removeAllListeners(...event: [event?: string | symbol]): this {
    this.#reviewSoon();
    return super.removeAllListeners(...event);
  }

  /** While it holds too few bytes for a `read`, Node tells each new listener at once. A loop of those must let more arrive. */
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
      // While it flows, a push from here would be emitted at once, and this call would go on to emit a second.
      if (this.#owing && this.readableFlowing) this.#review();
      else if (this.#owing) this.#supply();
      return super.read(size);
    } finally {
      this.#wanted = outer;
    }
  }

  override _read(): void {
    this.#owing = true;
    this.#supply();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#outlet.abort(error).then(() => callback(error), callback);
  }

  #supply(): void {
    if (this.destroyed) return;
    let item: unknown;
    try {
      item = this.readableLength < this.#wanted ? this.#outlet.take() : PENDING;
    } catch (error) {
      return void this.destroy(error as Error);
    }
    if (item === PENDING) return this.#review();
    this.#owing = false;
    if (item === DRAINED) this.push(null);
    else if (this.readableObjectMode) this.push(item);
    else if (typeof item === 'string' || types.isUint8Array(item)) {
      const length = this.readableLength;
      this.push(item);
      // After an empty item or part of a character, Node neither tells a listener nor reads on.
      if (this.readableLength === length && !this.readableFlowing) this.#reviewSoon();
    } else {
      const message = `A stream of bytes cannot carry ${show(item)}, which is in this error's \`item\`. Pass objectMode: true.`;
      this.destroy(Object.assign(typeError(message), { item }));
    }
  }

  /** Node counts on having read ahead, so it does not always start a read for a 'readable' listener. */
  #reviewSoon(): void {
    process.nextTick(() => (this.listenerCount('readable') > 0 ? this.read(0) : this.#review()));
  }

  /** It waits for the buffer, and so keeps its thread alive, only while somebody is listening. */
  #review(): void {
    const heard = this.readableFlowing === true || this.listenerCount('readable') > 0;
    if (!heard && this.#watching) this.#outlet.rest();
    if (!heard || !this.#owing || this.#watching || this.destroyed) return;
    this.#watching = true;
    this.#outlet.ready().then(
      () => process.nextTick(() => this.#onReady()), // What a listener throws is then an uncaught exception, as is usual.
      (error) => this.destroy(error),
    );
  }

  #onReady(): void {
    this.#watching = false;
    if (this.destroyed) return;
    if (!this.readableFlowing) return void this.emit('readable');
    if (this.#owing) this.#supply();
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
