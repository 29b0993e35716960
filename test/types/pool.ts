// Compiled against the built declarations, and never run.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import {
  type CallOptions,
  type CloseOptions,
  type Distribution,
  Future,
  move,
  Pool,
  type PoolOptions,
  type PoolStats,
  QueueFullError,
  type RecycleOptions,
  RelativeTime,
  type Task,
  task,
} from 'escapement';
import { typeOf } from './type-of.js';

const repeat = task(import.meta.url, (text: string, times: number) => text.repeat(times));
const length = task(import.meta.url, async (text: string) => text.length);
const constant = task(import.meta.url, () => 1n);
const round = task(import.meta.url, (n?: number, digits: number = 0) => n?.toFixed(digits));
const sum = task(import.meta.url, (...numbers: number[]) => numbers.reduce((a, b) => a + b, 0));
const sort = task(import.meta.url, (order: 'up' | 'down', pair: [number, number]) => ({ order, pair }));
const fill = task(import.meta.url, (bytes: Uint8Array) => move(bytes.fill(1)));
const reply = task(import.meta.url, (to: Future<string>) => to.resolve('done'));
const fork = task(import.meta.url, (n: number): number =>
  Pool.current()!
    .submit(fork, [n - 1])
    .get(),
);
const imported = task.from<(text: string) => Promise<Date>>('file:///a.js');
const untyped = task.from('file:///a.js');
const plain = (text: string): number => text.length;

const recycleAfter: RecycleOptions = { calls: 1000, heapBytes: 2 ** 28 };
const poolOptions: Required<PoolOptions> = {
  workers: 4,
  minWorkers: 1,
  idleTimeout: new RelativeTime(5000),
  maxQueue: 100,
  concurrency: 2,
  priority: 10,
  maxHeapBytes: 2 ** 29,
  recycleAfter,
  grace: 100,
  name: 'pages',
};
const options: Required<CallOptions> = { signal: AbortSignal.abort(), timeout: 300, priority: 30, key: 'a' };
const closeOptions: CloseOptions = { timeout: new RelativeTime(100) };
const pool = new Pool(poolOptions);

// @ts-expect-error The options are an object.
new Pool(4);
// @ts-expect-error That is piscina's name.
new Pool({ maxThreads: 4 });
// @ts-expect-error A duration is not text.
new Pool({ grace: '1s' });
// @ts-expect-error The limit needs a name.
new Pool({ recycleAfter: 1000 });

typeOf(pool.run(repeat, ['a', 2], options)).is<Promise<string>>(true);
typeOf(pool.run(repeat, ['a', 2] as const)).is<Promise<string>>(true);
typeOf(pool.run(length, ['a'], { key: 1 })).is<Promise<number>>(true);
typeOf(pool.run(constant)).is<Promise<bigint>>(true);
typeOf(pool.run(constant, [], options)).is<Promise<bigint>>(true);
typeOf(pool.run(round)).is<Promise<string | undefined>>(true);
typeOf(pool.run(round, [1.5, 1])).is<Promise<string | undefined>>(true);
typeOf(pool.run(sum, [1, 2, 3])).is<Promise<number>>(true);
typeOf((await pool.run(sort, ['up', [2, 1]])).order).is<'up' | 'down'>(true);
typeOf(pool.run(imported, ['a'])).is<Promise<Date>>(true);
typeOf(pool.run(untyped, [1, 'a'])).is<Promise<unknown>>(true);
// @ts-expect-error An argument has the wrong type.
pool.run(repeat, ['a', '2']);
// @ts-expect-error An argument does not widen the parameter's type.
pool.run(sort, ['sideways', [2, 1]]);
// @ts-expect-error An argument is missing.
pool.run(repeat, ['a']);
// @ts-expect-error All the arguments are missing.
pool.run(repeat);
// @ts-expect-error There is an extra argument.
pool.run(repeat, ['a', 2, 3]);
// @ts-expect-error The task takes no arguments.
pool.run(constant, [1]);
// @ts-expect-error The arguments go in an array, unlike piscina's.
pool.run(length, 'a');
// @ts-expect-error The options come after the arguments.
pool.run(constant, { timeout: 300 });
// @ts-expect-error An imported task's arguments are checked too.
pool.run(imported, [1]);
// @ts-expect-error A plain function is not a task.
pool.run(plain, ['a']);
// @ts-expect-error The option is misspelt.
pool.run(length, ['a'], { timout: 300 });
// @ts-expect-error A key is a string or a number.
pool.run(length, ['a'], { key: {} });
// @ts-expect-error The controller is not the signal.
pool.run(length, ['a'], { signal: new AbortController() });

typeOf(pool.submit(repeat, ['a', 2], options)).is<Future<string>>(true);
typeOf(pool.submit(length, ['a']).get()).is<number>(true);
typeOf(pool.submit(constant).getAsync()).is<Promise<bigint>>(true);
// @ts-expect-error An argument has the wrong type.
pool.submit(length, [1]);
// @ts-expect-error The arguments are missing.
pool.submit(length);
// @ts-expect-error There is an extra argument.
pool.submit(length, ['a', 'b']);
// @ts-expect-error A plain function is not a task.
pool.submit(plain, ['a']);
// @ts-expect-error A priority is a number.
pool.submit(length, ['a'], { priority: 'high' });

typeOf(pool.broadcast(length, ['a'])).is<Promise<number[]>>(true);
typeOf(pool.broadcast(constant)).is<Promise<bigint[]>>(true);
// @ts-expect-error An argument has the wrong type.
pool.broadcast(length, [1]);
// @ts-expect-error The arguments are missing.
pool.broadcast(length);
// @ts-expect-error There is an extra argument.
pool.broadcast(length, ['a', 'b']);
// @ts-expect-error A plain function is not a task.
pool.broadcast(plain, ['a']);
// @ts-expect-error A broadcast has no options.
pool.broadcast(length, ['a'], { timeout: 300 });

typeOf(pool.ready()).is<Promise<void>>(true);
typeOf(pool.ready(repeat, length, constant, round, sum, imported, untyped)).is<Promise<void>>(true);
// @ts-expect-error A plain function is not a task.
pool.ready(repeat, plain);
// @ts-expect-error The tasks do not go in an array.
pool.ready([repeat]);

typeOf(Pool.current()).is<Pool | null>(true);
typeOf(pool.stats()).is<PoolStats>(true);
typeOf(pool.stats().waitTime).is<Distribution>(true);
typeOf(pool.close(closeOptions)).is<Promise<void>>(true);
export const code: 'ERR_QUEUE_FULL' = new QueueFullError().code;
// @ts-expect-error That is piscina's option.
pool.close({ force: true });
{
  await using scoped = new Pool();
  typeOf(scoped).is<Pool>(true);
}

/** A wrapper can pass on any task and its arguments. */
export function runUrgently<Args extends unknown[], Result>(
  work: Task<Args, Result>,
  args: Args,
): Promise<Awaited<Result>> {
  return pool.run(work, args, { priority: 40 });
}

const future = new Future<string>();
typeOf(new Future().get()).is<unknown>(true);
typeOf(future.get(new RelativeTime(100))).is<string>(true);
typeOf(future.getAsync({ timeout: 100, signal: options.signal })).is<Promise<string>>(true);
typeOf([future.resolve('a'), future.reject(1), future.cancel(), future.isDone()]).is<boolean[]>(true);
typeOf(await future).is<Future<string>>(true);
new Future<void>().resolve();
pool.run(reply, [future]);
// @ts-expect-error The value has the wrong type.
future.resolve(1);
// @ts-expect-error The value is missing.
future.resolve();
// @ts-expect-error A Future is not a promise.
future.then(console.log);
// @ts-expect-error Only the async form takes options.
future.get({ timeout: 100 });
// @ts-expect-error The task needs a Future of another type.
pool.run(reply, [new Future<number>()]);

typeOf(move(new ArrayBuffer(8))).is<ArrayBuffer>(true);
typeOf(move(new Float64Array(8))).is<Float64Array<ArrayBuffer>>(true);
typeOf(move(Buffer.alloc(8))).is<Buffer<ArrayBuffer>>(true);
typeOf(move(new MessageChannel().port1)).is<MessagePort>(true);
typeOf(pool.run(fill, [move(new Uint8Array(8))])).is<Promise<Uint8Array>>(true);
// @ts-expect-error Mark the array, and not the object that holds it.
move({ bytes: new Uint8Array(8) });
// @ts-expect-error Text cannot be moved.
move('text');
// @ts-expect-error Only a typed array can be moved.
move([1, 2, 3]);
