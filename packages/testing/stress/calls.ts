/**
 * The calls with which a participant can post and fetch. If a non-blocking call fails, a blocking call follows it, so
 * that no participant spins.
 */
import type { AsyncOptions } from '../../base/index.ts';
import { type RTEventBuffer, select, selectAsync, type Selected } from '../../buffer/index.ts';

export interface Caller {
  /** `timeoutMs()` and `options()` say when a call gives up. Both draw a new random value for each call. */
  timeoutMs(): number;
  options(): AsyncOptions;
  /** Records which buffer a select chose, and returns the item in an array. */
  unpack(selected: Selected<RTEventBuffer>): unknown[];
}

/** The result of a timed call that ran out of time. */
export const TIMED_OUT = Symbol('timed out');

type Eventually<T> = T | typeof TIMED_OUT | Promise<T>;

export interface PostCall {
  /** Whether the call posts a batch. If not, `items` has one item. */
  readonly batch?: true;
  readonly async?: true;
  run(buffer: RTEventBuffer, items: unknown[], caller: Caller): Eventually<unknown>;
}

export interface FetchCall {
  /** Set if the call can take several items: up to `max`, or all that the buffer holds. */
  readonly takes?: 'max' | 'all';
  readonly async?: true;
  /** Only the select calls use more than the first buffer. */
  run(buffers: RTEventBuffer[], max: number, caller: Caller): Eventually<unknown[]>;
}

export const POSTS = {
  post: { run: (buffer, [item]) => buffer.post(item) },
  offer: { run: (buffer, [item]) => buffer.offer(item) || buffer.post(item) },
  timedOffer: { run: (buffer, [item], caller) => buffer.offer(item, caller.timeoutMs()) || TIMED_OUT },
  postMany: { batch: true, run: (buffer, items) => buffer.postMany(items) },
  postAsync: { async: true, run: (buffer, [item], caller) => buffer.postAsync(item, caller.options()) },
  postManyAsync: {
    batch: true,
    async: true,
    run: (buffer, items, caller) => buffer.postManyAsync(items, caller.options()),
  },
} satisfies Record<string, PostCall>;

export const FETCHES = {
  fetch: { run: ([buffer]) => [buffer.fetch()] },
  tryFetch: { run: ([buffer]) => [buffer.tryFetch() ?? buffer.fetch()] },
  timedFetch: {
    run([buffer], _, caller) {
      const item = buffer.tryFetch(caller.timeoutMs());
      return item === null ? TIMED_OUT : [item];
    },
  },
  fetchMany: { takes: 'max', run: ([buffer], max) => buffer.fetchMany(max) },
  fetchInto: {
    takes: 'max',
    run([buffer], max) {
      const target = new Float64Array(max);
      return Array.from(target.subarray(0, buffer.fetchInto(target)));
    },
  },
  // `fetchAll` does not throw on a closed buffer, so `fetch` is called to report the close.
  fetchAll: {
    takes: 'all',
    run: ([buffer]) => (buffer.awaitNotEmpty() ? buffer.fetchAll() : [buffer.fetch()]),
  },
  fetchAsync: {
    async: true,
    run: async ([buffer], _, caller) => [await buffer.fetchAsync(caller.options())],
  },
  fetchManyAsync: {
    takes: 'max',
    async: true,
    run: ([buffer], max, caller) => buffer.fetchManyAsync(max, caller.options()),
  },
  select: { run: (buffers, _, caller) => caller.unpack(select(buffers)) },
  timedSelect: {
    run(buffers, _, caller) {
      const selected = select(buffers, caller.timeoutMs());
      return selected === null ? TIMED_OUT : caller.unpack(selected);
    },
  },
  selectAsync: {
    async: true,
    run: async (buffers, _, caller) => caller.unpack(await selectAsync(buffers, caller.options())),
  },
} satisfies Record<string, FetchCall>;

export type PostName = keyof typeof POSTS;
export type FetchName = keyof typeof FETCHES;

export const SELECTS: readonly FetchName[] = ['select', 'timedSelect', 'selectAsync'];
