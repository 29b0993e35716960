import { once } from 'node:events';

import {
  adopt,
  attach,
  IllegalStateError,
  RealtimeThread,
  RTEventBuffer,
  share,
  shareable,
} from 'escapement';
import { ParseError, Point, ScalingBuffer } from '../support/tasks/classes.js';
import { start, test } from '../support/harness.js';
import { call, identity } from '../support/tasks/common.js';
import { makePlainWorker, plainWorker } from '../support/tasks/thread-tasks.js';

test('runtime objects anywhere in a value arrive live, and its shape is kept', (t) => {
  const buffer = new ScalingBuffer(2);
  const value = {
    deep: [new Map([[buffer, new Set([buffer])]])],
    point: new Point(buffer, 0),
    bytes: Buffer.from('abc'),
    error: new ParseError(3),
    me: RealtimeThread.currentThread(),
    sparse: Object.assign([], { 2: buffer, named: new Date(5) }),
    ...JSON.parse('{"__proto__": 1}'),
  };
  value.self = value;
  const token = structuredClone(share(value));
  for (const copy of [attach(token), attach(token)]) {
    const [[key, [member]]] = copy.deep[0];
    t.true(
      key instanceof ScalingBuffer && [member, copy.point.x, copy.sparse[2]].every((same) => same === key),
    );
    t.true(copy.self === copy && copy.me === value.me && copy.point instanceof Point);
    t.deepEqual([copy.bytes, copy.error, copy.sparse.named], [value.bytes, value.error, new Date(5)]);
    t.deepEqual([Object.keys(copy), Object.keys(copy.sparse)], [Object.keys(value), ['2', 'named']]);
    key.post(21);
    t.is(buffer.fetch(), 42);
  }
});

test('a plain worker attaches a token, and gives up its SPSC end when it ends', async (t) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc' });
  await once(plainWorker({ object: buffer, method: 'post', args: [1] }), 'exit');
  buffer.post(2);
  t.deepEqual(buffer.fetchAll(), [1, 2]);
});

test('a plain worker can interrupt the main thread', (t) => {
  plainWorker({ object: RealtimeThread.currentThread(), method: 'interrupt' });
  t.throws(() => new RTEventBuffer().fetch(), { code: 'ERR_INTERRUPTED' });
});

test('the death of an adopted worker is repaired', async (t) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc' });
  const worker = adopt(plainWorker({ object: buffer, method: 'post', args: [1] }, true));
  await once(worker, 'message');
  t.throws(() => buffer.post(2), { instanceOf: IllegalStateError });
  await worker.terminate();
  t.true(buffer.offer(2));
  t.throws(() => adopt(worker), { message: /already exited/ });
});

for (const stay of [true, false]) {
  test(`a thread ends with the plain worker that started it, which ${stay ? 'is terminated' : 'exits'}`, async (t) => {
    const buffer = new RTEventBuffer(4, { topology: 'spsc' });
    const worker = plainWorker({ object: buffer, method: 'post', args: [1], viaThread: true }, stay);
    if (stay) await once(adopt(worker), 'message').then(() => worker.terminate());
    t.is(await buffer.awaitFullAsync(), false);
    t.is(buffer.fetch(), 1);
    t.is(t.throws(() => buffer.fetch()).cause.code, 'ERR_THREAD_DIED');
    if (!stay) await once(worker, 'exit');
    t.throws(() => buffer.post(2), { code: 'ERR_BUFFER_CLOSED' }); // Not the error for an end that another thread owns.
  });
}

test('the closes option works if the plain worker exits at once, or dies with the thread that made it', async (t) => {
  const [first, second] = [new RTEventBuffer(), new RTEventBuffer()];
  plainWorker({ object: first, method: 'isFull', viaThread: 'and exit' });
  t.is(t.throws(() => first.fetch()).cause.code, 'ERR_THREAD_DIED');
  const maker = start(makePlainWorker, { object: second, method: 'post', args: [1], viaThread: true });
  t.is(second.fetch(), 1);
  await maker.terminate();
  t.is(t.throws(() => second.fetch()).cause.code, 'ERR_THREAD_DIED');
});

test('a thread loads the class of an item that it fetches', (t) => {
  const [points, out] = [new RTEventBuffer(), new RTEventBuffer()];
  points.post(new Point(3, 4));
  t.is(start(call, points, 'fetch').join().length(), 5);

  class Nowhere {
    field = 1;
  }
  out.post(new (shareable('file:///no/such/module.js', Nowhere))());
  t.like(
    t.throws(() => start(call, out, 'fetch').join(), { message: /could not load the class Nowhere/ }),
    { item: { field: 1 } },
  );
});

test('bad input', (t) => {
  t.throws(() => attach({}), { instanceOf: TypeError });
  t.throws(() => attach({ ...share(1), escapement: 'other' }), {
    instanceOf: IllegalStateError,
    message: /another Escapement runtime/,
  });
  t.throws(() => adopt({}), { instanceOf: TypeError });
  t.throws(() => shareable('./relative.js', Point), { message: /import.meta.url/ });
  t.throws(() => shareable(import.meta.url, () => {}), { message: /takes a class/ });
  t.throws(() => shareable(import.meta.url, class Bag extends Map {}), { message: /built-in/ });
  let deep = {};
  for (let i = 0; i < 100_000; i++) deep = { deep };
  t.throws(() => start(identity, deep), { code: 'ERR_TOO_DEEP' });
});
