/**
 * The end of a readable stream that fetches from the buffer.
 *
 * FETCH-1  Waiting takes no item. An item leaves the buffer only in `take`, whose caller hands it to a reader
 *          synchronously. So a stream that is stopped has no item to lose.
 * FETCH-2  A subclass's `fetchAsync` cannot wait without taking an item. That item is kept for the next `take`, or
 *          reported in a warning if the stream is stopped first.
 */
import { BufferClosedError, overdueTurn, RTInterrupted, show, typeError } from '../base/index.ts';
import { type BlockingCalls, DRAINED, type Drained, interceptBlockingCalls } from '../buffer/index.ts';
import { PENDING, type Pending } from '../memory/index.ts';
import { lockStateOf } from '../sync/index.ts';
import { StreamEnd } from './stream-end.ts';

export class StreamSource<T> extends StreamEnd<T> {
  readonly #overridesFetchAsync = this.overrides('fetchAsync');
  readonly #overridesBlockingFetch = this.overrides('fetch', 'doFetch');
  #stop: AbortController | undefined;
  #stopped = false;
  #kept: ({ item: T } | { error: unknown })[] = [];

  /**
   * Takes an item without waiting. After PENDING, await `ready` and call `take` again. Throws if the buffer was closed
   * with an error.
   */
  take(): T | Pending | Drained {
    if (overdueTurn() !== null) return PENDING; // A producer that keeps up would otherwise starve the event loop.
    let item: T | Pending;
    try {
      item = this.#overridesFetchAsync ? this.#takeKept() : this.#takeUnderLock();
    } catch (error) {
      this.channel.endOfItems(error);
      return DRAINED;
    }
    if (item !== null && item !== undefined) return item;
    throw typeError(
      `A fetch from ${this.channel.title} gave ${item}, which a stream cannot carry. Have its codec or its class give a value.`,
    );
  }

  /** Resolves when `take` may have something new, or when the wait has been cancelled. */
  async ready(): Promise<void> {
    const { signal } = (this.#stop ??= new AbortController());
    try {
      if (!this.#overridesFetchAsync) await this.buffer.awaitNotEmptyAsync({ signal });
      else if (this.#kept.length > 0) await overdueTurn();
      else this.#kept.push({ item: await this.buffer.fetchAsync({ signal }) }); // FETCH-2
    } catch (error) {
      if (signal.aborted) return;
      if (!(this.#overridesFetchAsync && error instanceof BufferClosedError)) throw error;
      this.#kept.push({ error });
    }
    if (this.#stopped) this.#reportKept();
  }

  /** Makes `ready` resolve, so that its wait does not keep the thread alive. */
  cancelReady(): void {
    this.#stop?.abort();
    this.#stop = undefined;
  }

  protected cancelWaits(): void {
    this.#stopped = true;
    this.cancelReady();
    this.#reportKept();
  }

  #takeKept(): T | Pending {
    const kept = this.#kept.shift();
    if (kept === undefined) return PENDING;
    if ('error' in kept) throw kept.error;
    return kept.item;
  }

  #reportKept(): void {
    for (const kept of this.#kept.splice(0)) {
      if (!('item' in kept)) continue;
      const warning = new Error(
        `A stream was stopped before it could deliver ${show(kept.item)}, which the fetchAsync() of ${this.channel.title} ` +
          "had given it. The item is in this warning's `item`.",
      );
      process.emitWarning(
        Object.assign(warning, { name: 'Warning', code: 'ESCAPEMENT_ITEM_UNREAD', ...kept }),
      );
    }
  }

  #takeUnderLock(): T | Pending {
    const lock = this.channel.lock && lockStateOf(this.channel.lock);
    if (lock !== null && !(lock.isHeldAnonymously() ? lock.reenter() : lock.enter(0, false))) return PENDING;
    try {
      return this.#overridesBlockingFetch ? this.#takeThroughOverrides() : this.channel.tryFetch();
    } finally {
      lock?.exit();
    }
  }

  /**
   * If another consumer takes the item first, the override gets `RTInterrupted`, as it may in any fetch, and is run
   * again later.
   */
  #takeThroughOverrides(): T | Pending {
    const { buffer, channel } = this;
    if (channel.ring.size() === 0 && !channel.ring.isClosed()) return PENDING;
    let interruption: RTInterrupted | undefined;
    let holdsItem = false;
    const calls: BlockingCalls<T> = {
      post: (item, timeoutMs) => channel.post(item, timeoutMs),
      fetch(timeoutMs) {
        // An override that has one item and wants another has to block, or it would lose the first.
        const item = holdsItem ? channel.fetch(timeoutMs) : channel.tryFetch();
        if (item === PENDING) throw (interruption = new RTInterrupted());
        holdsItem = true;
        return item;
      },
    };
    try {
      return interceptBlockingCalls(buffer, calls, () => buffer.fetch());
    } catch (error) {
      if (interruption === undefined || holdsItem) throw error;
      return PENDING;
    }
  }
}
