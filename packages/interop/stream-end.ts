/** The base class of `StreamSource` and `StreamSink`, which connect a stream to a buffer. */
import { OwnerDiedError } from '../base/index.ts';
import { type Channel, channelOf, RTEventBuffer } from '../buffer/index.ts';

export abstract class StreamEnd<T> {
  protected readonly buffer: RTEventBuffer<T>;
  protected readonly channel: Channel<T>;
  readonly #keepOpen: boolean;
  #closing: Promise<void> | undefined;

  constructor(buffer: RTEventBuffer<T>, keepOpen: boolean) {
    this.buffer = buffer;
    this.channel = channelOf(buffer, 'A stream');
    this.#keepOpen = keepOpen;
  }

  /** Whether the buffer overrides any of `methods`. */
  protected overrides(...methods: (keyof RTEventBuffer)[]): boolean {
    return methods.some((method) => this.buffer[method] !== RTEventBuffer.prototype[method]);
  }

  /** Cancels every wait in progress. */
  protected abstract cancelWaits(reason: unknown): void;

  /**
   * Stops the stream early. The buffer is closed with an error even if there is no `reason`, so that its items never
   * look complete.
   */
  abort(reason: unknown): Promise<void> {
    const error =
      reason ??
      Object.assign(new Error(`A stream on ${this.channel.title} was stopped before its end.`), {
        code: 'ERR_STREAM_PREMATURE_CLOSE',
      });
    this.cancelWaits(error);
    return this.close(error);
  }

  protected close(error?: unknown): Promise<void> {
    if (this.#keepOpen || this.channel.ring.isClosed()) return Promise.resolve();
    return (this.#closing ??= this.#closeUnderLock(error));
  }

  /** A plain `close` would block for the buffer's lock, which another flow of this thread may hold. */
  async #closeUnderLock(error: unknown): Promise<void> {
    const attempt = (): void => this.buffer.close(error);
    try {
      await this.channel.waitAsync({ attempt, sets: [], exclusive: false }, undefined, 'Closing a buffer');
    } catch (failure) {
      if (!(failure instanceof OwnerDiedError)) throw failure;
      attempt();
    }
  }
}
