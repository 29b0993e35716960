// Producers and consumers that use every form of post and fetch, and retry a call that times out or is interrupted.
import {
  BufferClosedError,
  RealtimeThread,
  RTEventBuffer,
  RTInterrupted,
  select,
  task,
  TimeoutError,
} from 'escapement';
import { audit, makeItem, readItem } from './items.js';
import { nearWrap } from '../support/control/counter-wrap.js';

function abortSoon() {
  const controller = new AbortController();
  setImmediate(() => controller.abort(new TimeoutError('aborted')));
  return { signal: controller.signal };
}

const POSTS = {
  blocking: (buffer, item) => buffer.post(item) === null,
  async: (buffer, item) => buffer.postAsync(item).then(() => true),
  timed: (buffer, item) => buffer.offer(item, 0.02),
  aborted: (buffer, item) => buffer.postAsync(item, abortSoon()).then(() => true),
  asyncTimed: (buffer, item) => buffer.postAsync(item, { timeout: 0.5 }).then(() => true),
};

const FETCHES = {
  blocking: (buffer) => buffer.fetch(),
  async: (buffer) => buffer.fetchAsync(),
  timed: (buffer) => buffer.tryFetch(0.02),
  aborted: (buffer) => buffer.fetchAsync(abortSoon()),
  asyncTimed: (buffer) => buffer.fetchAsync({ timeout: 0.5 }),
  batch: (buffer) => buffer.fetchMany(5),
  select: (buffer) => select([buffer]).item,
  all: (buffer) => (buffer.awaitNotEmpty() ? buffer.fetchAll() : buffer.fetch()),
};

async function nullIfCancelled(attempt) {
  try {
    return await attempt();
  } catch (error) {
    if (error instanceof RTInterrupted || error instanceof TimeoutError) return null;
    throw error;
  }
}

export const produce = task(import.meta.url, async (buffer, style, sender, count) => {
  for (let number = 0; number < count;) {
    if (await nullIfCancelled(() => POSTS[style](buffer, makeItem(sender, number)))) number++;
  }
});

export const consume = task(import.meta.url, async (buffer, style) => {
  const got = [];
  try {
    for (;;)
      for (const item of [(await nullIfCancelled(() => FETCHES[style](buffer))) ?? []].flat())
        got.push(readItem(item));
  } catch (error) {
    if (error instanceof BufferClosedError) return got;
    throw error;
  }
});

/** Returns how many distinct items came from each producer. Throws if an item was duplicated, torn or out of order. */
export async function runContention({ capacity, options, producers, consumers, count, interrupts = false }) {
  const buffer = nearWrap(new RTEventBuffer(capacity, options), count);
  const senders = producers.map(
    (style, sender) =>
      new RealtimeThread(produce, { args: [buffer, style, sender, count], closes: [buffer] }),
  );
  const receivers = consumers.map((style) => new RealtimeThread(consume, { args: [buffer, style] }));
  const threads = [...receivers, ...senders].map((thread) => thread.start());
  for (let round = 0; interrupts && !buffer.isClosed(); round++) {
    threads[round % threads.length].interrupt();
    RealtimeThread.sleep(0.05);
  }
  const results = await Promise.all(threads.map((thread) => thread.joinAsync()));
  const seen = audit(results.slice(0, receivers.length));
  return producers.map((_, sender) => seen.get(sender)?.size);
}
