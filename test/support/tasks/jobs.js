// What the threads of the contract tests can be told to do.
import { on } from 'node:events';
import { attach, RealtimeThread, select, task } from 'escapement';

const JOBS = {
  call: (object, method, ...args) => object[method](...args),
  select: (buffers, timeout) => select(buffers, timeout)?.item ?? null,
  next: (buffer) => buffer[Symbol.iterator]().next(),
  sleep: (ms) => RealtimeThread.sleep(ms),
  collect: (buffer) => [...buffer],

  /** Counts the times that the buffer was empty just after this thread had posted, or full just after it had fetched. */
  postThenFetch(buffer, rounds) {
    let refusals = 0;
    for (let i = 0; i < rounds; i++) if (!buffer.offer(i) || buffer.tryFetch() === null) refusals++;
    return refusals;
  },

  /** Returns every size that this thread saw between its own posts or fetches. */
  watchSize(buffer, method, count) {
    const sizes = new Set();
    for (let i = 0; i < count; i++) {
      buffer[method](method === 'post' ? i : undefined);
      sizes.add(buffer.currentSize());
    }
    return [...sizes];
  },

  postWithShortTimeouts(buffer, count) {
    for (let i = 0; i < count;) if (buffer.offer(i, 0.01)) i++;
  },

  fetchWithShortTimeouts(buffer, count) {
    const items = [];
    for (let item; items.length < count;) if ((item = buffer.tryFetch(0.01)) !== null) items.push(item);
    return items;
  },

  relay(from, to) {
    for (const item of from) to.post(item + 1);
    to.close();
  },

  selectAll(buffers) {
    const items = [];
    try {
      for (;;) items.push(select(buffers).item);
    } catch (error) {
      if (error.name !== 'BufferClosedError') throw error;
      return items;
    }
  },

  postUntilClosed(buffer) {
    let posted = 0;
    try {
      for (; ; posted++) buffer.post(posted);
    } catch (error) {
      if (error.name !== 'BufferClosedError') throw error;
      return posted;
    }
  },
};

/** Runs jobs until it is terminated. `begun` counts them. */
export const serve = task(import.meta.url, async (port, begun) => {
  for await (const [token] of on(port, 'message')) {
    const [job, ...args] = attach(token);
    Atomics.add(begun, 0, 1);
    try {
      port.postMessage({ result: await JOBS[job](...args) });
    } catch (error) {
      port.postMessage({ result: error.name });
    }
  }
});
