// The heap that a thread allocates while it posts to another. The items exist beforehand, or are computed numbers.
// The buffer has room for a whole sample, so nothing is allocated for waiting either.
import { isDeepStrictEqual } from 'node:util';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { type Codec, codecs, RealtimeThread, RTEventBuffer, task } from 'escapement';
import { median } from '../measure.ts';
import { useEveryCodec } from '../rates/every-codec.ts';
import { type Point, POINT_FIELDS, pointFor } from '../rates/items.ts';
import type { Row } from '../scheduling/cases.ts';

type Item = number | Point;

/** This kind's numbers are computed at each call, so V8 boxes them unless it has inlined `post`. */
const COMPUTED = 'computed f64';

const KINDS: [name: string, codec: Codec<number> | Codec<Point>, itemFor: (i: number) => Item][] = [
  ['f64', codecs.f64, (i) => i + 0.5],
  [COMPUTED, codecs.f64, (i) => i + 0.5],
  ['i32', codecs.i32, (i) => i],
  ['struct', codecs.struct(POINT_FIELDS), pointFor],
];

/** The null keeps V8 from storing numbers raw, and then boxing one for each call. */
const itemsOf = (kind: number): (Item | null)[] =>
  Array.from({ length: 257 }, (_, i) => (i < 256 ? KINDS[kind][2](i) : null));

/** Returns the heap's growth during `work`, plus the bytes that were collected meanwhile. */
export function bytesAllocatedBy(work: () => void): number {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  work();
  const growth = getHeapStatistics().used_heap_size - before;
  return profiler
    .stop()
    .statistics.reduce(
      (sum, { beforeGC, afterGC }) =>
        sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      growth,
    );
}

function postAll(out: RTEventBuffer<Item>, items: (Item | null)[], count: number): void {
  for (let i = 0; i < count; i++) out.post(items[i & 255]!);
}

function postComputed(out: RTEventBuffer<Item>, _: unknown, count: number): void {
  for (let i = 0; i < count; i++) out.post((i & 255) + 0.5);
}

const postAndMeasure = task(
  import.meta.url,
  (targets: { kind: number; out: RTEventBuffer<Item> }[], samples: number, count: number) => {
    useEveryCodec();
    return targets.map(({ kind, out }) => {
      const items = itemsOf(kind);
      const post = KINDS[kind][0] === COMPUTED ? postComputed : postAll;
      return Array.from({ length: samples }, () => {
        out.awaitEmpty();
        return bytesAllocatedBy(() => post(out, items, count)) / count;
      });
    });
  },
);

export async function allocation(rounds: number, roundMs: number): Promise<Row[]> {
  const [samples, count] = [1 + Math.ceil(rounds / 3), Math.ceil(1000 * roundMs)];
  const targets = KINDS.flatMap(([name, codec], kind) =>
    (['spsc', 'mpmc'] as const).map((topology) => ({
      name: `Posting ${name}, ${topology.toUpperCase()}`,
      kind,
      out: new RTEventBuffer<Item>(count, { topology, codec: codec as Codec<Item> }),
    })),
  );
  const closes = targets.map(({ out }) => out);
  const poster = new RealtimeThread(postAndMeasure, { args: [targets, samples, count], closes }).start();
  for (const { name, kind, out } of targets) {
    const items = itemsOf(kind);
    for (let i = 0; i < samples * count; i++)
      if (!isDeepStrictEqual(out.fetch(), items[(i % count) & 255]))
        throw new Error(`Wrong answer in "${name}".`);
  }
  const bytesPerItem = (await poster.joinAsync())!;
  return targets.map(({ name }, at) => {
    const bytes = median(bytesPerItem[at].slice(1)); // The first sample is a warm-up.
    return { name, ours: `${bytes.toFixed(2)} bytes an item`, target: 'under 1', met: bytes < 1 };
  });
}
