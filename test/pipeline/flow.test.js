import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import {
  AbsoluteTime,
  CyclicBarrier,
  IllegalStateError,
  pipeline,
  RealtimeThread,
  RTEventBuffer,
} from 'escapement';
import { range, test, until } from '../support/harness.js';
import {
  add,
  busyFor,
  countUp,
  gated,
  isEven,
  makeSlowingStep,
  repeat,
  sawInOrder,
  sawTick,
  scheduleCallback,
  seemInstant,
  slowsDown,
  uneven,
  zeroFill,
} from './stages.js';
import { identity, postRange } from '../support/tasks/common.js';

function* naturals() {
  for (let n = 0; ; n++) yield n;
}

for (const [workers, capacity] of [
  [1, 1],
  [3, 2],
  [2, 256],
]) {
  test(`stages keep order: ${workers} workers, capacity ${capacity}`, async (t) => {
    const options = { workers, capacity };
    const results = await pipeline(range(1000))
      .map(uneven, options)
      .flatMap(repeat, options)
      .map(add, { ...options, args: [1] })
      .filter(isEven, options)
      .toArray();
    t.deepEqual(
      results,
      range(1000)
        .flatMap(repeat)
        .map((n) => n + 1)
        .filter((n) => n % 2 === 0),
    );
  });
}

/** Runs a stage on a source that yields each burst of items only when every result of the previous burst has arrived. */
async function inBursts(bursts, size, task, options) {
  const caughtUp = new RTEventBuffer();
  async function* source() {
    for (const burst of range(bursts)) {
      for (const n of range(size)) yield burst * size + n;
      await caughtUp.fetchAsync();
    }
  }
  const results = [];
  await pipeline(source())
    .map(task, options)
    .forEach((n) => results.push(n) % size === 0 && caughtUp.post(true));
  return results;
}

test('a run in which workers back off keeps its order, and ends', async (t) => {
  const options = { workers: 2, capacity: 64, args: [new CyclicBarrier(2)] };
  t.deepEqual(await inBursts(10, 200, seemInstant, options), range(2000));
});

test('a run in which the caller polls for results ends, even if its source waits for its results', async (t) => {
  t.deepEqual(await inBursts(3, 1500, busyFor, { workers: 2, capacity: 512, args: [0.03] }), range(4500));
});

test('a later stage gets its inputs in order', async (t) => {
  const flow = pipeline(range(300)).map(uneven, { workers: 3 }).map(sawInOrder, { workers: 1 });
  t.deepEqual(await flow.toArray(), new Array(300).fill(true));
});

test('items and results of any type pass through', async (t) => {
  const items = [
    null,
    undefined,
    0,
    '',
    false,
    Buffer.alloc(1000, 1),
    'x'.repeat(2 ** 20),
    new Map([[1, undefined]]),
  ];
  t.deepEqual(await pipeline(items).map(identity).map(identity, { workers: 1 }).toArray(), items);
  t.deepEqual(await pipeline(items).toArray(), items);
  t.deepEqual(await pipeline([]).map(identity).toArray(), []);
});

test('a filter passes on the item as it came', async (t) => {
  const items = [Buffer.alloc(5, 1), Buffer.alloc(5000, 1)];
  t.deepEqual(await pipeline(items).filter(zeroFill, { workers: 1 }).toArray(), items);
});

test('every kind of source', async (t) => {
  const buffer = new RTEventBuffer(2);
  new RealtimeThread(postRange, { args: [buffer, 5], closes: [buffer] }).start();
  async function* generated() {
    yield* range(5);
  }
  for (const source of [
    new Set(range(5)),
    generated(),
    Readable.from(range(5)),
    Readable.toWeb(Readable.from(range(5))),
    buffer,
  ]) {
    t.deepEqual(await pipeline(source).map(identity, { workers: 1 }).toArray(), range(5));
  }
});

test('every way of consuming', async (t) => {
  const numbers = () => pipeline([1, 2, 3]);
  const seen = [];
  await numbers().forEach(async (n, index) => seen.push([await n, index]));
  t.deepEqual(seen, [
    [1, 0],
    [2, 1],
    [3, 2],
  ]);
  t.is(await numbers().reduce((sum, n) => sum + n), 6);
  t.is(await numbers().reduce(async (text, n) => text + n, ''), '123');
  await t.throwsAsync(pipeline([]).reduce(Math.max), { instanceOf: TypeError });

  const iterator = numbers().map(identity, { workers: 2 })[Symbol.asyncIterator]();
  const steps = await Promise.all(range(5).map(() => iterator.next()));
  t.deepEqual(
    steps.map(({ value }) => value),
    [1, 2, 3, undefined, undefined],
  );

  const once = numbers();
  await once.toArray();
  await t.throwsAsync(once.map(identity).toArray(), { instanceOf: IllegalStateError });
});

test('one slow item holds an endless source back, and the order is kept', async (t) => {
  const gate = new RTEventBuffer();
  const flow = pipeline(naturals()).map(gated, { workers: 2, capacity: 8, args: [gate] });
  const iterator = flow[Symbol.asyncIterator]();
  // Item 0, four results queued behind it, one held by the other worker, eight inputs, and one held by the feeder.
  await until(() => flow.stats().read >= 15);
  t.like(flow.stats(), { read: 15, delivered: 0, stages: [{ processed: 4, queued: 8 }] });
  gate.post(true);
  for (const n of range(500)) {
    t.is((await iterator.next()).value, n);
    t.true(flow.stats().read <= n + 1 + 19);
  }
  await iterator.return();
});

test('without order, a slow item delays no other item', async (t) => {
  const gate = new RTEventBuffer();
  const results = [];
  for await (const n of pipeline(range(500)).map(gated, {
    workers: 2,
    capacity: 4,
    ordered: false,
    args: [gate],
  })) {
    if (results.push(n) === 499) gate.post(true);
  }
  t.deepEqual(results, [...range(500).slice(1), 0]);
});

test('an endless flatMap is read no faster than it is consumed', async (t) => {
  const counter = new Int32Array(new SharedArrayBuffer(4));
  for await (const n of pipeline([0]).flatMap(countUp, { workers: 1, capacity: 4, args: [counter] })) {
    t.true(Atomics.load(counter, 0) <= n + 1 + 5);
    if (n === 200) break;
  }
});

test("stages pass items on while the caller's thread is blocked", async (t) => {
  const flow = pipeline(range(20)).map(identity, { workers: 2 }).map(identity, { workers: 2 });
  const iterator = flow[Symbol.asyncIterator]();
  await until(() => flow.stats().read === 20);
  while (flow.stats().stages[1].processed < 20) RealtimeThread.sleep(1);
  t.like(flow.stats(), { delivered: 0 });
  await iterator.return();
});

test("a worker's event loop turns, even if its task never awaits", async (t) => {
  for await (const ticked of pipeline(naturals()).map(sawTick, { workers: 1 }))
    if (ticked) return t.true(ticked);
});

for (const part of ['source', 'task', 'consumer']) {
  test(`a fast ${part} that becomes slow yields to its event loop within a few items`, async (t) => {
    const step = makeSlowingStep();
    function* source() {
      for (const n of naturals()) yield part === 'source' ? step(n) : n;
    }
    for await (const result of pipeline(source()).map(part === 'task' ? slowsDown : identity, {
      workers: 1,
    })) {
      const slowSteps = part === 'consumer' ? step(result) : result;
      if (slowSteps > 0) return t.true(slowSteps <= 4, `${slowSteps} slow steps`);
    }
  });
}

test("a worker's event loop turns while it waits for room", async (t) => {
  const [go, done] = [new RTEventBuffer(), new RTEventBuffer()];
  const flow = pipeline(naturals()).map(scheduleCallback, { workers: 1, capacity: 2, args: [go, done, 0] });
  const iterator = flow[Symbol.asyncIterator]();
  await until(() => flow.stats().read === 6);
  go.post(true);
  t.true(await done.fetchAsync());
  await iterator.return();
});

test('an idle worker that is stuck in a callback delays no other worker', async (t) => {
  const [source, go, done] = range(3).map(() => new RTEventBuffer());
  const flow = pipeline(source).map(scheduleCallback, { workers: 2, args: [go, done, Infinity] });
  const iterator = flow[Symbol.asyncIterator]();
  for (const n of range(3)) {
    source.post(n);
    t.is((await iterator.next()).value, n);
    if (n === 0) await go.postAsync(true).then(() => done.fetchAsync());
  }
  await iterator.return();
});

test('progress and stats name the bottleneck', async (t) => {
  const gate = new RTEventBuffer();
  const reports = [];
  const onProgress = (stats) => {
    reports.push(stats);
    const [fast, slow] = stats.stages;
    if (fast.processed === 40 && slow.load > 2 * fast.load && !gate.isClosed())
      (gate.post(true), gate.close());
  };
  const flow = pipeline(range(40), { onProgress })
    .filter(isEven, { workers: 1 })
    .map(gated, { workers: 1, name: 'slow', args: [gate] });
  t.like(flow.stats(), { read: 0, bottleneck: null, stages: [{ stage: 0 }, { stage: 'slow', workers: 1 }] });
  await flow.toArray();
  const stages = [
    { processed: 40, emitted: 20, queued: 0 },
    { processed: 20, emitted: 20, retried: 0 },
  ];
  for (const stats of [flow.stats(), reports.at(-1)])
    t.like(stats, { read: 40, delivered: 20, bottleneck: 'slow', stages });
  t.true(reports.length > 1);
});

test('bad arguments are refused at the call', (t) => {
  for (const source of [5, 'text', null, {}]) t.throws(() => pipeline(source), { instanceOf: TypeError });
  for (const options of [{ signal: 1 }, { onProgress: 1 }, { workers: 1 }]) {
    t.throws(() => pipeline([], options), { instanceOf: TypeError });
  }
  t.throws(() => pipeline([]).map((n) => n), { instanceOf: TypeError, message: /plain function/ });
  const bad = {
    workers: 0,
    capacity: NaN,
    ordered: 'yes',
    args: 1,
    timeout: 0,
    retries: -1,
    name: 1,
    worker: 2,
  };
  for (const [key, value] of Object.entries(bad)) {
    t.throws(() => pipeline([]).map(identity, { [key]: value }), { message: new RegExp(key) });
  }
});

test("promises and dates from another realm, such as a test runner's sandbox, are accepted", async (t) => {
  const [add, date] = runInNewContext('[async (sum, n) => sum + n, new Date(5)]');
  t.is(await pipeline([1, 2, 3]).reduce(add), 6);
  t.is(new AbsoluteTime(date).getMilliseconds(), 5);
});
