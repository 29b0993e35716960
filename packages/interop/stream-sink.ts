/** The end of a writable stream that posts to the buffer. */
import { type BlockingCalls, interceptBlockingCalls } from '../buffer/index.ts';
import { waitFor } from '../memory/index.ts';
import { StreamEnd } from './stream-end.ts';

export class StreamSink<T> extends StreamEnd<T> {
  readonly #overridesBlockingPost = this.overrides('post', 'doPost') && !this.overrides('postAsync');
  readonly #stop = new AbortController();
  readonly #options = { signal: this.#stop.signal };

  /** Resolves when the item is in the buffer. */
  post(item: T): Promise<void> {
    return this.#overridesBlockingPost ? this.#postThroughOverrides(item) : this.#postDirectly(item);
  }

  async #postDirectly(item: T): Promise<void> {
    await this.buffer.postAsync(item, this.#options);
  }

  /**
   * Calls a subclass's blocking `post` once, when there is room. Items that the override posts and that still do not
   * fit are posted later, in order.
   */
  async #postThroughOverrides(item: T): Promise<void> {
    const { buffer, channel } = this;
    const posts: Promise<void>[] = [];
    const calls: BlockingCalls<T> = {
      post: (each) => {
        const post = channel.postAsync([each], this.#options, 'post()');
        post.catch(() => {}); // The promise is awaited below, which may be a turn of the event loop later.
        posts.push(post);
        return true;
      },
      fetch: (timeoutMs) => channel.fetch(timeoutMs),
    };
    const attempt = (): void => void interceptBlockingCalls(buffer, calls, () => buffer.post(item));
    await buffer.awaitNotFullAsync(this.#options);
    try {
      // The override may take the buffer's lock, and must not block for it.
      await channel.waitAsync({ attempt, sets: [], exclusive: false }, this.#options, 'post()');
    } finally {
      await Promise.all(posts);
    }
  }

  /** Posts bytes as one item, or as several if they could never fit as one. */
  async postBytes(bytes: Uint8Array): Promise<void> {
    const { maxBytes } = this.channel.ring.layout;
    for (let at = 0; at < bytes.length; at += maxBytes)
      await this.post(bytes.subarray(at, at + maxBytes) as T);
  }

  /**
   * Calls `fail` if the buffer is closed with an error, even while nothing is being posted. The wait does not keep the
   * thread alive.
   */
  onFailure(fail: (error: unknown) => void): void {
    const wait = { ...this.channel.ring.failureWait(), background: true };
    const { signal } = this.#stop;
    waitFor(wait, { signal }, 'Watching a buffer').then(
      () => signal.aborted || fail(this.channel.closedError('post to')),
      (error) => signal.aborted || fail(error),
    );
  }

  /** Call this after the last item. It rejects if the buffer has been closed with an error. */
  async finish(): Promise<void> {
    this.cancelWaits(null);
    if (this.channel.ring.reason.hasFailed()) throw this.channel.closedError('post to');
    await this.close();
  }

  protected cancelWaits(reason: unknown): void {
    this.#stop.abort(reason);
  }
}
