import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { finished } from 'node:stream/promises';
import {
  AsyncEvent,
  AsyncEventHandler,
  codecs,
  CondVar,
  CountDown,
  CyclicBarrier,
  LayeredSync,
  Lock,
  ManualClock,
  ObservableSync,
  OneShotTimer,
  PeriodicParameters,
  pipeline,
  RealtimeThread,
  registerHappening,
  RelativeTime,
  RTEventBuffer,
  Scheduler,
  selectAsync,
  Semaphore,
} from 'escapement';
import { toReadable, toReadableStream, toWritable, toWritableStream } from 'escapement/interop';
import { range, rejection, start, test, until } from '../support/harness.js';
import { call, identity } from '../support/tasks/common.js';

const storage = new AsyncLocalStorage();
const inContext = (name, action) => storage.run(name, action);
const currentContext = () => storage.getStore();

/** A codec whose decoded item names the context that encoded it and the context that decoded it. */
const contextCodec = codecs.define(import.meta.url, {
  encode: () => Buffer.from(String(currentContext())),
  decode: (bytes) => `${Buffer.from(bytes)} to ${currentContext()}`,
});

function full() {
  const buffer = new RTEventBuffer(1, { codec: codecs.f64 });
  buffer.post(0);
  return buffer;
}

test('the caller has its context after each async call that had to wait, however that ended', async (t) => {
  const empty = () => new RTEventBuffer(1, { codec: codecs.f64 });
  const [post, fetch, release] = [(it) => it.post(1), (it) => it.fetch(), (it) => it.release()];
  const thread = start(call, new RTEventBuffer(), 'fetch');
  const lock = new Lock();
  const cases = [
    [full, (it, options) => it.postAsync(1, options), fetch],
    [full, (it, options) => it.postManyAsync([1], options), fetch],
    [full, (it, options) => it.awaitEmptyAsync(options), fetch],
    [full, (it, options) => it.awaitNotFullAsync(options), fetch],
    [empty, (it, options) => it.fetchAsync(options), post],
    [empty, (it, options) => it.fetchManyAsync(2, options), post],
    [empty, (it, options) => it.fetchIntoAsync(new Float64Array(1), options), post],
    [empty, (it, options) => it.awaitNotEmptyAsync(options), post],
    [empty, (it, options) => it.awaitFullAsync(options), post],
    [empty, (it, options) => selectAsync([it], options), post],
    [() => new RTEventBuffer(1, new Lock()), (it, options) => it.fetchAsync(options), post],
    [() => new Semaphore(0), (it, options) => it.acquireAsync(options), release],
    [() => new CountDown(1), (it, options) => it.acquireAsync(options), release],
    [() => new Semaphore(0), (it, options) => new LayeredSync(new Lock(), it).acquireAsync(options), release],
    [() => new CyclicBarrier(2), (it, options) => it.awaitAsync(options), (it) => it.awaitAsync()],
    [
      () => new CondVar(lock),
      (it, options) => lock.runAsync(() => it.awaitAsync(options)),
      (it) => lock.runAsync(() => it.signal()),
    ],
    [
      () => new ManualClock(),
      (it, options) => RealtimeThread.sleepAsync(new RelativeTime(1, 0, it), options),
      (it) => it.advance(1),
    ],
    [() => thread, (it, options) => it.joinAsync(options), (it) => it.terminate()],
  ];
  for (const [make, wait, wake] of cases) {
    const outcome = (name, object, options) =>
      inContext(name, () => wait(object, options).then(currentContext, currentContext));
    const stop = new AbortController();
    const aborted = outcome('aborted', make(), { signal: stop.signal });
    inContext('other', () => stop.abort());
    const timedOut = await outcome('timed out', make(), { timeout: 1 });
    const object = make();
    const woken = outcome('woken', object);
    await inContext('other', () => wake(object));
    t.deepEqual([await aborted, timedOut, await woken], ['aborted', 'timed out', 'woken'], String(wait));
  }
});

test("a codec or a getter that runs in a deferred attempt has its own call's context", async (t) => {
  for (const lock of [undefined, new Lock()]) {
    const buffer = new RTEventBuffer(1, { codec: contextCodec, lock });
    const iterate = async () => {
      for await (const item of buffer) return `${item}, then ${currentContext()}`;
    };
    const fetches = [
      inContext('a', () => buffer.fetchAsync()),
      inContext('b', () => buffer.fetchManyAsync(1).then(([item]) => item)),
      inContext('c', iterate),
      inContext('d', () => buffer.fetchAsync()),
    ];
    inContext('p', () => buffer.postManyAsync([1, 2]));
    inContext('q', () => buffer.postManyAsync([3, 4]));
    t.deepEqual(await Promise.all(fetches), ['p to a', 'p to b', 'q to c, then c', 'q to d']);
  }

  const buffer = new RTEventBuffer(1);
  const item = {
    get from() {
      return currentContext();
    },
  };
  const first = inContext('fetcher', () => buffer.fetchAsync());
  inContext('poster', () => buffer.postManyAsync([item, item, item, item]));
  const rest = inContext('fetcher', () => range(3).map(() => buffer.fetchAsync()));
  t.deepEqual(await Promise.all([first, ...rest]), Array(4).fill({ from: 'poster' }));
});

test("runAsync's function has its caller's context when it has waited for the lock", async (t) => {
  const lock = new Lock();
  const inside = async () => [currentContext(), await RealtimeThread.sleepAsync(1).then(currentContext)];
  const results = ['a', 'b'].map((name) => inContext(name, () => lock.runAsync(inside)));
  results.push(inContext('c', () => lock.recoverAsync(inside)));
  t.deepEqual(
    await Promise.all(results),
    ['a', 'b', 'c'].map((name) => [name, name]),
  );
});

test("a pipeline's source and callbacks have the context that started it", async (t) => {
  const seen = new Set();
  const note = (what) => void seen.add(`${what} ${currentContext()}`);
  const source = (count) => ({
    [Symbol.iterator]: () => ({
      next: () => (note('next'), { done: count-- === 0, value: 1 }),
      return: () => (note('return'), { done: true }),
    }),
  });
  const stop = new AbortController();
  const onProgress = () => note('progress');
  const aborted = inContext('a', () =>
    pipeline(source(Infinity), { signal: stop.signal }).forEach(
      () => (note('each'), inContext('other', () => stop.abort())),
    ),
  );
  t.is(await rejection(aborted), stop.signal.reason);
  t.deepEqual([...seen].sort(), ['each a', 'next a', 'return a']);

  seen.clear();
  const stages = pipeline(source(500), { onProgress }).map(identity, { workers: 1, capacity: 2 });
  await inContext('b', () => stages.reduce(() => note('reduce'), 0));
  const items = inContext('c', () => pipeline(source(1), { onProgress })[Symbol.asyncIterator]());
  await inContext('other', () => items.next().then(() => items.next()));
  t.deepEqual([...seen].sort(), ['next b', 'next c', 'progress b', 'progress c', 'reduce b']);
});

test("a local handler has its creator's context, whatever fires it", async (t) => {
  const seen = [];
  const [event, emitter, clock] = [new AsyncEvent(), new EventEmitter(), new ManualClock()];
  const make = (name) =>
    inContext(name, () => {
      const handler = AsyncEventHandler.local(async () => {
        const first = currentContext();
        storage.enterWith('an earlier run');
        await null;
        seen.push([first, AsyncEventHandler.current() === handler]);
      });
      event.addHandler(handler);
      return handler;
    });
  const handlers = [make('a'), make('b')];
  t.teardown(registerHappening('context', emitter, 'ping'));
  event.bindTo('context');
  inContext('firer', () => event.fire());
  inContext('emitter', () => emitter.emit('ping'));
  inContext('starter', () => new OneShotTimer(1, clock, handlers[1]).start());
  await inContext('advancer', () => clock.advance(1));
  await until(() => seen.length === 5);
  t.deepEqual(
    seen.sort(),
    [...'aabbb'].map((name) => [name, true]),
  );
});

test('a local handler that is made inside runAsync is not part of that flow', async (t) => {
  const [lock, results] = [new Lock(), new RTEventBuffer()];
  await lock.runAsync(async () => {
    AsyncEventHandler.local(() => results.post(lock.isHeld())).getAndIncrementPendingFireCount();
    t.false(await results.fetchAsync());
  });
});

test("an observer runs in the context of attach() for other threads' calls, and in the caller's for this thread's", async (t) => {
  const [sync, seen] = [new ObservableSync(), []];
  const observers = ['a', 'b'].map((name) => ({ onAcquire: () => seen.push(`${name} ${currentContext()}`) }));
  inContext('a', () => sync.attach(observers[0]));
  inContext('b', () => sync.attach(observers[1]));
  inContext('caller', () => sync.acquire());
  start(call, sync, 'acquire').join();
  inContext('detacher', () => observers.forEach((observer) => sync.detach(observer)));
  t.deepEqual(seen, ['a caller', 'b caller', 'a a', 'b b']);
});

test("a scheduler that is asked about another thread's change has no caller's context", async (t) => {
  const seen = [];
  class RecordingScheduler extends Scheduler {
    isFeasible = () => true;
    getPolicyName = () => 'Noting';
    computeExecutionEligibility = () => seen.push(currentContext());
  }
  const release = new PeriodicParameters(1000);
  const handler = inContext(
    'first',
    () => new AsyncEventHandler(identity, { scheduler: new RecordingScheduler(), release }),
  );
  t.teardown(() => handler.destroy());
  start(call, release, 'setPeriod', 500).join();
  await until(() => seen.length > 0);
  t.deepEqual(seen, [undefined]);
});

test("a Node writable keeps each write in its own caller's context", async (t) => {
  const buffer = new RTEventBuffer(1, { codec: contextCodec });
  const [stream, seen] = [inContext('maker', () => toWritable(buffer)), []];
  const note = () => seen.push(currentContext());
  for (const name of ['a', 'b']) inContext(name, () => stream.write(1, note));
  t.throws(() => inContext('refused', () => stream.write(null)));
  inContext('c', () => stream.write(1, note));
  inContext('d', () => stream.end(1, note));
  const items = await inContext('reader', () => toReadable(buffer).toArray());
  await finished(stream);
  t.deepEqual([items, seen], [[...'abcd'].map((name) => `${name} to reader`), [...'abcd']]);

  seen.length = 0;
  const stuck = toWritable(full());
  for (const name of ['a', 'b']) inContext(name, () => stuck.write(1, note));
  await inContext('other', () => once(stuck.destroy(), 'close'));
  await until(() => seen.length === 2);
  t.deepEqual(seen, ['a', 'b']);
});

test("a Node readable's listeners have the context that set it flowing", async (t) => {
  const buffers = [0, 1].map(() => new RTEventBuffer(1, { codec: contextCodec }));
  const seen = [[], []];
  const streams = ['a', 'b'].map((name, i) => {
    const stream = inContext('maker', () => toReadable(buffers[i]));
    inContext(name, () =>
      stream
        .on('data', (item) => seen[i].push(item, currentContext()))
        .on('end', () => seen[i].push(currentContext())),
    );
    return finished(stream);
  });
  await inContext('p', () =>
    Promise.all(buffers.map((it) => it.postManyAsync([1, 2]).then(() => it.close()))),
  );
  await Promise.all(streams);
  t.deepEqual(
    seen,
    ['a', 'b'].map((name) => [`p to ${name}`, name, `p to ${name}`, name, name]),
  );
});

test("Web streams use the buffer in their creators' contexts, and leave each caller its own", async (t) => {
  const buffer = new RTEventBuffer(1, { codec: contextCodec });
  const writer = inContext('w', () => toWritableStream(buffer)).getWriter();
  const reader = inContext('r', () => toReadableStream(buffer)).getReader();
  const reads = [...'abc'].map((name) =>
    inContext(name, () => reader.read().then(({ value }) => [value, currentContext()])),
  );
  const writes = [...'def'].map((name) => inContext(name, () => writer.write(1).then(currentContext)));
  t.deepEqual(
    await Promise.all(reads),
    [...'abc'].map((name) => ['w to r', name]),
  );
  t.deepEqual(await Promise.all(writes), [...'def']);
  const late = inContext('g', () => reader.read());
  await inContext('h', () => writer.write(1));
  t.is((await late).value, 'w to r');
});
