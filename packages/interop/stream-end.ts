/** What the two ends that a stream can have on a buffer have in common. */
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

  /** Whether the buffer has a version of its own of any of these. */
  protected overrides(...methods: (keyof RTEventBuffer)[]): boolean {
    return methods.some((method) => this.buffer[method] !== RTEventBuffer.prototype[method]);
  }

  /** Withdraws whatever it waits for. */
  protected abstract withdraw(reason: unknown): void;

  /** Ends it before its time. The buffer gets an error even if there is no `reason`, so that it never looks complete. */
  abort(reason: unknown): Promise<void> {
    const error =
      reason ??
      Object.assign(new Error(`A stream on ${this.channel.title} was stopped before its end.`), {
        code: 'ERR_STREAM_PREMATURE_CLOSE',
      });
    this.withdraw(error);
    return this.close(error);
  }

  protected close(error?: unknown): Promise<void> {
    if (this.#keepOpen || this.channel.ring.isClosed()) return Promise.resolve();
    return (this.#closing ??= this.#closeInTurn(error));
  }

  /** A plain `close` would block for the buffer's lock, which another flow of this thread may hold. */
  async #closeInTurn(error: unknown): Promise<void> {
    const attempt = (): void => this.buffer.close(error);
    try {
      await this.channel.waitAsync({ attempt, sets: [], exclusive: false }, undefined, 'Closing a buffer');
    } catch (failure) {
      if (!(failure instanceof OwnerDiedError)) throw failure;
      attempt();
    }
  }
}
