// The tasks that run on the other threads of our side of each case. A request is a number of items to move.
import { type RTEventBuffer, task } from 'escapement';
import { fixedWork } from './fixed-work.ts';
import { useEveryCodec } from './every-codec.ts';
import { BATCH, blockFor, fillBatch, type Message, messageFor, type Point, pointFor } from './items.ts';

// Each thread that takes part loads this module, the main one too.
useEveryCodec();

export type Numbers = RTEventBuffer<number>;

// These two cases call a function for each request, as the ringbuf.js peer does.
function postSingly(count: number, out: Numbers): void {
  for (let i = 0; i < count; i++) out.post(i + 0.5);
}

function postInBatches(count: number, batch: Float64Array, out: Numbers): void {
  for (let i = 0; i < count; i += BATCH) out.postMany(fillBatch(batch, i, count));
}

export const postNumbers = task(import.meta.url, (requests: Numbers, out: Numbers) => {
  for (const count of requests) postSingly(count, out);
});

export const postBatches = task(import.meta.url, (requests: Numbers, out: Numbers) => {
  const batch = new Float64Array(BATCH);
  for (const count of requests) postInBatches(count, batch, out);
});

export const postMessages = task(import.meta.url, (requests: Numbers, out: RTEventBuffer<Message>) => {
  for (const count of requests) for (let i = 0; i < count; i++) out.post(messageFor(i));
});

export const postPoints = task(import.meta.url, (requests: Numbers, out: RTEventBuffer<Point>) => {
  for (const count of requests) for (let i = 0; i < count; i++) out.post(pointFor(i));
});

export const postBlocks = task(import.meta.url, (requests: Numbers, out: RTEventBuffer<Uint8Array>) => {
  for (const count of requests) for (let i = 0; i < count; i++) out.post(blockFor(i));
});

export const echo = task(import.meta.url, (pings: Numbers, pongs: Numbers) => {
  for (const ping of pings) pongs.post(ping + 0.5);
});

/** One of several producers. It posts item `first`, and then every `producers`th item. */
export const postShare = task(
  import.meta.url,
  (requests: Numbers, done: Numbers, items: Numbers, first: number, producers: number) => {
    for (const count of requests) {
      for (let i = first; i < count; i += producers) items.post(i + 0.5);
      done.post(0);
    }
  },
);

/**
 * Fetches until a negative item, and reports how many it took. Sets a bit in `bitmap` for each item that is in its
 * producer's order.
 */
export const fetchShare = task(
  import.meta.url,
  (requests: Numbers, done: Numbers, items: Numbers, bitmap: Int32Array, producers: number) => {
    for (const count of requests) {
      const latest = new Int32Array(producers).fill(-1);
      let taken = 0;
      for (let value; (value = items.fetch()) >= 0; taken++) {
        const i = value | 0;
        if (value === i + 0.5 && i < count && i > latest[i % producers]) bitmap[i >> 5] |= 1 << i;
        latest[i % producers] = i;
      }
      done.post(taken);
    }
  },
);

export const addHalf = task(import.meta.url, (n: number) => n + 0.5);

export const doFixedWork = task(import.meta.url, (seed: number, steps: number) => fixedWork(seed, steps));
