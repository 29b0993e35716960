// Prints as JSON how resident memory grows with each further item, and with each further slot. It needs a process of its
// own, since one that has run other cases has free memory to grow into.
import { takeSample } from '../measure.ts';
import { numberBuffer, numbers, type Topology } from '../rates/buffers.ts';
import { SLOTS } from '../rates/items.ts';

const [topology, count] = [process.argv[2] as Topology, Number(process.argv[3])];
const { rss } = process.memoryUsage;

/** One ring is too small to measure, so many are made. They are kept alive, or later rings would reuse their memory. */
const rings: unknown[] = [];
function bytesForEachRing(slots: number): number {
  const [many, before] = [Math.ceil(count / 3000), rss()];
  for (let made = 0; made < many; made++) {
    const ring = numberBuffer(topology, slots);
    rings.push(ring);
    for (let i = 0; i < slots; i++) ring.post(i);
    for (let i = 0; i < slots; i++) if (ring.fetch() !== i) throw new Error('Wrong answer from a full ring.');
  }
  return (rss() - before) / many;
}

const side = numbers(topology);
await takeSample(side, count);
const before = rss();
await takeSample(side, 10 * count);
const itemBytes = (rss() - before) / (10 * count);

const [small, large] = [SLOTS, 10 * SLOTS].map(bytesForEachRing);
console.log(JSON.stringify({ itemBytes, slotBytes: (large - small) / (9 * SLOTS) }));
await side.close();
