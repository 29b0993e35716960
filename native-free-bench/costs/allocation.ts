// The heap that a thread allocates while it posts to another. The items exist beforehand, or are computed numbers.
// The buffer has room for a whole turn, so none of it is for waiting either.
import { isDeepStrictEqual } from 'node:util';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { type Codec, codecs, RealtimeThread, RTEventBuffer, task } from 'escapement';
import { median } from '../measure.ts';
import { useEveryCodec } from '../rates/every-codec.ts';
import { type Point, POINT_FIELDS, pointFor } from '../rates/items.ts';
import type { Row } from '../scheduling/cases.ts';

type Item = number | Point;

/** Its numbers are worked out at each call, so a post that is not inlined has them boxed. */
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

/** The heap's growth, and all that was collected meanwhile. */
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

const postAndWeigh = task(
  import.meta.url,
  (subjects: { kind: number; out: RTEventBuffer<Item> }[], turns: number, count: number) => {
    useEveryCodec();
    return subjects.map(({ kind, out }) => {
      const items = itemsOf(kind);
      const post = KINDS[kind][0] === COMPUTED ? postComputed : postAll;
      return Array.from({ length: turns }, () => {
        out.awaitEmpty();
        return bytesAllocatedBy(() => post(out, items, count)) / count;
      });
    });
  },
);

export async function allocation(rounds: number, roundMs: number): Promise<Row[]> {
  const [turns, count] = [1 + Math.ceil(rounds / 3), Math.ceil(1000 * roundMs)];
  const subjects = KINDS.flatMap(([name, codec], kind) =>
    (['spsc', 'mpmc'] as const).map((topology) => ({
      name: `Posting ${name}, ${topology.toUpperCase()}`,
      kind,
      out: new RTEventBuffer<Item>(count, { topology, codec: codec as Codec<Item> }),
    })),
  );
  const closes = subjects.map(({ out }) => out);
  const poster = new RealtimeThread(postAndWeigh, { args: [subjects, turns, count], closes }).start();
  for (const { name, kind, out } of subjects) {
    const items = itemsOf(kind);
    for (let i = 0; i < turns * count; i++)
      if (!isDeepStrictEqual(out.fetch(), items[(i % count) & 255]))
        throw new Error(`Wrong answer in "${name}".`);
  }
  const weights = (await poster.joinAsync())!;
  return subjects.map(({ name }, at) => {
    const bytes = median(weights[at].slice(1)); // The first is for the compiler.
    return { name, ours: `${bytes.toFixed(2)} bytes an item`, target: 'under 1', met: bytes < 1 };
  });
}
