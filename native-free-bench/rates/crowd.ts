// Producers and as many consumers on one MPMC buffer. The main thread only gives orders.
import { RealtimeThread, RTEventBuffer } from 'escapement';
import { type Side, timed } from '../measure.ts';
import { numberBuffer } from './buffers.ts';
import { fetchShare, postShare } from './tasks.ts';

/** A bit for each of 2³⁰ items. Only the pages that are used become resident. */
const MARK_BYTES = 2 ** 27;

/** Counts the items that some consumer has marked, and clears the marks. */
function collect(marks: Int32Array[], count: number): number {
  let marked = 0;
  for (let word = 0; word <= count >> 5; word++) {
    let bits = 0;
    for (const own of marks) bits |= Atomics.exchange(own, word, 0);
    if (bits === -1) marked += 32;
    else for (; bits !== 0; bits &= bits - 1) marked++;
  }
  return marked;
}

export function crowd(pairs: number): Side {
  const [items, done] = [numberBuffer('mpmc'), new RTEventBuffer<number>()];
  const marks = Array.from({ length: pairs }, () => new Int32Array(new SharedArrayBuffer(MARK_BYTES)));
  const orders = Array.from({ length: 2 * pairs }, () => new RTEventBuffer<number>());
  const closes = [items, done];
  const threads = marks.flatMap((own, at) => [
    new RealtimeThread(postShare, { args: [orders[at], done, items, at, pairs], closes }).start(),
    new RealtimeThread(fetchShare, { args: [orders[pairs + at], done, items, own, pairs], closes }).start(),
  ]);
  const reports = (): number => marks.reduce((sum) => sum + done.fetch(), 0);
  return {
    // Each thread compiles the code for itself, and they share the cores.
    warmUps: 2 * pairs,
    async run(count) {
      const turn = await timed(() => {
        for (const each of orders) each.post(count);
        reports();
        items.postMany(marks.map(() => -1));
        return reports();
      });
      // If `count` were taken and all `count` are marked, each came once.
      return { ...turn, right: collect(marks, count) - Math.abs(turn.right - count) };
    },
    close() {
      for (const each of orders) each.close();
      return Promise.all(threads.map((thread) => thread.joinAsync()));
    },
  };
}
