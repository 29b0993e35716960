// Equal numbers of producers and consumers on one MPMC buffer. The main thread only tells them how many items to move.
import { RealtimeThread, RTEventBuffer } from 'escapement';
import { type Side, timed } from '../measure.ts';
import { numberBuffer } from './buffers.ts';
import { fetchShare, postShare } from './tasks.ts';

/** A bit for each of 2³⁰ items. Only the pages that are used become resident. */
const BITMAP_BYTES = 2 ** 27;

/** Counts the items whose bit is set in any consumer's bitmap, and clears the bitmaps. */
function countAndClear(bitmaps: Int32Array[], count: number): number {
  let received = 0;
  for (let word = 0; word <= count >> 5; word++) {
    let bits = 0;
    for (const bitmap of bitmaps) bits |= Atomics.exchange(bitmap, word, 0);
    if (bits === -1) received += 32;
    else for (; bits !== 0; bits &= bits - 1) received++;
  }
  return received;
}

export function manyToMany(pairs: number): Side {
  const [items, done] = [numberBuffer('mpmc'), new RTEventBuffer<number>()];
  const bitmaps = Array.from({ length: pairs }, () => new Int32Array(new SharedArrayBuffer(BITMAP_BYTES)));
  const requests = Array.from({ length: 2 * pairs }, () => new RTEventBuffer<number>());
  const closes = [items, done];
  const threads = bitmaps.flatMap((bitmap, at) => [
    new RealtimeThread(postShare, { args: [requests[at], done, items, at, pairs], closes }).start(),
    new RealtimeThread(fetchShare, {
      args: [requests[pairs + at], done, items, bitmap, pairs],
      closes,
    }).start(),
  ]);
  const reports = (): number => bitmaps.reduce((sum) => sum + done.fetch(), 0);
  return {
    // Each thread compiles the code for itself, and they share the cores.
    warmUps: 2 * pairs,
    async run(count) {
      const sample = await timed(() => {
        for (const each of requests) each.post(count);
        reports();
        items.postMany(bitmaps.map(() => -1));
        return reports();
      });
      // If `count` items were taken and all `count` bits are set, each item arrived exactly once.
      return { ...sample, correct: countAndClear(bitmaps, count) - Math.abs(sample.correct - count) };
    },
    close() {
      for (const each of requests) each.close();
      return Promise.all(threads.map((thread) => thread.joinAsync()));
    },
  };
}
