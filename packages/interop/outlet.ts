/**
 * The fetching end of a stream.
 *
 * FETCH-1  Waiting takes nothing. An item leaves the buffer in `take`, whose caller hands it to a reader in the same step. So a
 *          stream that is stopped has no item to lose.
 * FETCH-2  A subclass's `fetchAsync` can only wait by taking. Its item is kept for the next `take`, or else reported.
 */
import { BufferClosedError, overdueTurn, RTInterrupted, show, typeError } from '../base/index.ts';
import { type BlockingCalls, DRAINED, type Drained, interceptBlockingCalls } from '../buffer/index.ts';
import { PENDING, type Pending } from '../memory/index.ts';
import { lockStateOf } from '../sync/index.ts';
import { StreamEnd } from './stream-end.ts';

export class Outlet<T> extends StreamEnd<T> {
  readonly #ownFetchAsync = this.overrides('fetchAsync');
  readonly #ownFetch = this.overrides('fetch', 'doFetch');
  #stop: AbortController | undefined;
  #stopped = false;
  #kept: ({ item: T } | { error: unknown })[] = [];

  /** Never waits. After PENDING, await `ready` and call it again. Throws if the buffer was closed with an error. */
  take(): T | Pending | Drained {
    if (overdueTurn() !== null) return PENDING; // A producer that keeps up would otherwise starve the event loop.
    let item: T | Pending;
    try {
      item = this.#ownFetchAsync ? this.#takeKept() : this.#takeUnderLock();
    } catch (error) {
      this.channel.endOfItems(error);
      return DRAINED;
    }
    if (item !== null && item !== undefined) return item;
    throw typeError(
      `A fetch from ${this.channel.title} gave ${item}, which a stream cannot carry. Have its codec or its class give a value.`,
    );
  }

  /** Resolves when `take` may have something new, or the wait has been withdrawn. */
  async ready(): Promise<void> {
    const { signal } = (this.#stop ??= new AbortController());
    try {
      if (!this.#ownFetchAsync) await this.buffer.awaitNotEmptyAsync({ signal });
      else if (this.#kept.length > 0) await overdueTurn();
      else this.#kept.push({ item: await this.buffer.fetchAsync({ signal }) }); // FETCH-2
    } catch (error) {
      if (signal.aborted) return;
      if (!(this.#ownFetchAsync && error instanceof BufferClosedError)) throw error;
      this.#kept.push({ error });
    }
    if (this.#stopped) this.#reportKept();
  }

  /** Makes `ready` return, so that it does not keep the thread alive. */
  rest(): void {
    this.#stop?.abort();
    this.#stop = undefined;
  }

  protected withdraw(): void {
    this.#stopped = true;
    this.rest();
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
      return this.#ownFetch ? this.#takeThroughOverrides() : this.channel.tryFetch();
    } finally {
      lock?.exit();
    }
  }

  /** If another consumer gets there first, the override is interrupted, as it may be in any fetch, and is run again later. */
  #takeThroughOverrides(): T | Pending {
    const { buffer, channel } = this;
    if (channel.ring.size() === 0 && !channel.ring.isClosed()) return PENDING;
    let refusal: RTInterrupted | undefined;
    let holdsItem = false;
    const calls: BlockingCalls<T> = {
      post: (item, timeoutMs) => channel.post(item, timeoutMs),
      fetch(timeoutMs) {
        // An override that has one item and wants another has to block, or it would lose the first.
        const item = holdsItem ? channel.fetch(timeoutMs) : channel.tryFetch();
        if (item === PENDING) throw (refusal = new RTInterrupted());
        holdsItem = true;
        return item;
      },
    };
    try {
      return interceptBlockingCalls(buffer, calls, () => buffer.fetch());
    } catch (error) {
      if (refusal === undefined || holdsItem) throw error;
      return PENDING;
    }
  }
}
