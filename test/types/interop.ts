// Compiled against the built declarations, and never run.
import type { Readable, Writable } from 'node:stream';
import { Piscina } from 'piscina';
import { codecs, RTEventBuffer } from 'escapement';
import {
  adoptPool,
  poolTask,
  registerTransferHandler,
  toReadable,
  toReadableStream,
  toWritable,
  toWritableStream,
} from 'escapement/interop';

const numbers = new RTEventBuffer(8, { codec: codecs.f64 });
const words = new RTEventBuffer<string>();

export const readable: Readable = toReadable(numbers, { keepOpen: true, objectMode: true });
export const writable: Writable = toWritable(words, { highWaterMark: 4, signal: AbortSignal.abort() });
export const items: ReadableStream<number> = toReadableStream(numbers);
export const piped: Promise<void> = items.pipeTo(toWritableStream(numbers));

// @ts-expect-error The items are numbers.
void toWritableStream(numbers).getWriter().write('one');
// @ts-expect-error A readable does not read ahead.
toReadable(numbers, { highWaterMark: 4 });
// @ts-expect-error A Web stream has no modes.
toReadableStream(numbers, { objectMode: false });

type Job = { out: RTEventBuffer<string> };
const size = poolTask(({ out }: Job) => out.currentSize());
export const sized: (job: Job) => Promise<number> = size;

const pool = adoptPool(new Piscina<Job, number>());
export const result: Promise<number> = pool.run({ out: words }, { signal: AbortSignal.abort() });
export const closed: Promise<void> = pool.destroy();

// @ts-expect-error The pool keeps its types.
void pool.run({ out: numbers });
// @ts-expect-error It is no pool.
adoptPool({ threads: [] });

// Comlink's own declarations need the DOM's, which the package must compile without.
interface TransferHandler<T, S> {
  canHandle(value: unknown): value is T;
  serialize(value: T): [S, ArrayBuffer[]];
  deserialize(value: S): T;
}
declare const transferHandlers: Map<string, TransferHandler<unknown, unknown>>;

registerTransferHandler(transferHandlers);
// @ts-expect-error It takes the map.
registerTransferHandler({ transferHandlers });
