import { MessageChannel } from 'node:worker_threads';
import { codecs, IllegalStateError, RealtimeThread, RTEventBuffer, RTInterrupted } from 'escapement';
import { codec } from '../../dist/internals.js';
import { pointCodec, Point, ScalingBuffer } from '../support/tasks/classes.js';
import { blocked, start, test } from '../support/harness.js';
import { call, script } from '../support/tasks/common.js';

test('maxSize has a default, a minimum and a maximum', (t) => {
  t.is(new RTEventBuffer().getMaxSize(), 64);
  t.is(RTEventBuffer.DEFAULT_SIZE, 64);
  for (const size of [0, -5]) t.is(new RTEventBuffer(size).getMaxSize(), 1);
  for (const size of [NaN, '8', null]) t.throws(() => new RTEventBuffer(size), { instanceOf: TypeError });
  for (const size of [1.5, 0.5, Infinity, 2 ** 24 + 1]) {
    t.throws(() => new RTEventBuffer(size), { instanceOf: RangeError, message: /maxSize.*16777216/ });
  }
  const largest = new RTEventBuffer(2 ** 24, { maxBytes: 2 ** 30 });
  largest.post('x'.repeat(99));
  t.is(largest.fetch().length, 99);
});

test('bad options are named', (t) => {
  const cases = [
    [{ topology: 'mpsc' }, /topology/],
    [{ maxbytes: 1 }, /no option 'maxbytes'/],
    [{ maxBytes: 0 }, /maxBytes/],
    [{ maxBytes: 2 ** 30 + 1 }, /maxBytes/],
    [{ maxBytes: 7, codec: codecs.f64 }, /takes 8 bytes/],
    [{ codec: { encode() {}, decode() {} } }, /codecs.define/],
    [{ name: 5 }, /name/],
    ['spsc', /must be an object/],
  ];
  for (const [options, message] of cases) t.throws(() => new RTEventBuffer(4, options), { message });
});

test('a bad call is refused, and what was posted stays', async (t) => {
  const buffer = new RTEventBuffer(4, { maxBytes: 100_000, name: 'frames' });
  const { port1 } = new MessageChannel();
  let deep = [];
  for (let i = 0; i < 100_000; i++) deep = [deep];
  buffer.post('kept');
  const uncarriable = [() => {}, { f() {} }, Symbol(), [port1], { buffer }, RealtimeThread.currentThread()];
  const platform = [new SharedArrayBuffer(4), Promise.resolve(), new WeakMap(), new Blob(['x'])];
  for (const item of [null, undefined, ...uncarriable, ...platform]) {
    t.throws(() => buffer.post(item), { instanceOf: TypeError });
    await t.throwsAsync(buffer.postAsync(item), { instanceOf: TypeError });
  }
  t.throws(() => buffer.post(deep), { instanceOf: RangeError, code: 'ERR_TOO_DEEP' });
  for (const item of [Buffer.alloc(100_001), 'x'.repeat(100_001), { a: new Array(1e6).fill(1) }]) {
    t.throws(() => buffer.post(item), {
      instanceOf: RangeError,
      message: /never fit in buffer "frames".*Raise maxBytes/,
    });
  }
  for (const timeout of [NaN, '5', null]) {
    t.throws(() => buffer.tryFetch(timeout), { instanceOf: TypeError });
    t.throws(() => buffer.tryPost(1, timeout), { instanceOf: TypeError });
    await t.throwsAsync(buffer.fetchAsync({ timeout }), { instanceOf: TypeError });
  }
  for (const options of [5, { signal: {} }, { timeOut: 1 }, AbortSignal.timeout(1)]) {
    await t.throwsAsync(buffer.fetchAsync(options), { instanceOf: TypeError });
  }
  t.throws(() => buffer.fetchMany(0), { instanceOf: RangeError });
  t.throws(() => buffer.postMany('abc'), { instanceOf: TypeError });
  t.deepEqual(buffer.fetchAll(), ['kept']);
  port1.close();
});

test('a getter may use buffers while its item is being encoded', (t) => {
  const buffer = new RTEventBuffer();
  buffer.post({
    before: 1,
    get middle() {
      buffer.post({ inner: true });
      return 2;
    },
  });
  t.deepEqual(buffer.fetchAll(), [{ inner: true }, { before: 1, middle: 2 }]);
});

test("a user's codec works on other threads, and one bad item loses no other", (t) => {
  const buffer = new RTEventBuffer(8, { codec: pointCodec });
  start(call, buffer, 'post', { x: 3, y: 4 }).join();
  t.is(buffer.fetch().length(), 5);
  const items = [new Point(1, 1), new Point(255, 0), new Point(2, 2)];
  buffer.postMany(items);
  t.deepEqual(t.throws(() => buffer.fetchAll(), { message: 'Undecodable' }).fetched, [items[0], items[2]]);
  buffer.postMany(items);
  t.deepEqual(t.throws(() => buffer.fetchMany(9)).fetched, [items[0]]);
  t.deepEqual(buffer.fetchAll(), [items[2]]);
});

test("a user's codec may reuse one array", async (t) => {
  const scratch = new Uint8Array(1000);
  const codec = codecs.define(import.meta.url, {
    encode: (n) => scratch.fill(n),
    decode: (bytes) => bytes[999],
  });
  const buffer = new RTEventBuffer(1, { codec });
  const posts = [buffer.postManyAsync([1, 2, 3])];
  const got = [buffer.fetch()];
  posts.push(buffer.postAsync(4));
  while (got.length < 4) got.push(await buffer.fetchAsync());
  await Promise.all(posts);
  t.deepEqual(got, [1, 2, 3, 4]);
});

test('a subclass sees post and fetch, on any thread', (t) => {
  const scaling = new ScalingBuffer(10);
  start(call, scaling, 'post', 4).join();
  t.is(scaling.fetch(), 40);

  class Negating extends RTEventBuffer {
    doFetch() {
      const item = super.doFetch();
      return item === 0 ? this.error(`zero, under lock ${this.lock}`) : -item;
    }
  }
  const negating = new Negating();
  negating.postMany([0, 1, 2]);
  negating.close();
  t.throws(() => negating.fetch(), { instanceOf: RTInterrupted, message: 'zero, under lock null' });
  t.deepEqual([...negating], [-1, -2]);
});

test('each end of an SPSC buffer has one owner, until it hands over or ends', async (t) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc' });
  const refused = { instanceOf: IllegalStateError, message: /handOver/ };
  buffer.post(1);
  t.throws(() => start(call, buffer, 'post', 2).join(), refused);
  buffer.handOver();
  start(call, buffer, 'post', 3).join();
  buffer.post(4);

  const consumer = await blocked(start(script, buffer, [['fetch'], ['awaitFull']]));
  for (const method of ['fetch', 'tryFetch', 'fetchAll', 'flush']) t.throws(() => buffer[method](), refused);
  buffer.handOver(); // Not this thread's end to give away.
  await t.throwsAsync(buffer.fetchAsync(), refused);
  await consumer.terminate();
  t.deepEqual(buffer.fetchAll(), [3, 4]);
});

test('fetch() refuses a timeout, which it would otherwise ignore', (t) => {
  const buffer = new RTEventBuffer();
  buffer.post('kept');
  t.throws(() => buffer.fetch(5), { instanceOf: TypeError, message: /tryFetch/ });
  t.is(buffer.fetch(), 'kept');
});

test('the error for a fixed limit does not mention maxBytes', (t) => {
  const encode = () => codec.encode(codec.defaultCodec, 'x'.repeat(99), new codec.Frame(), 50, 'a result');
  t.throws(encode, { message: /in a result \(the limit is .*through a buffer/ });
});
