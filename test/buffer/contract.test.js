// One suite over topology × codec, each on a ring that is about to wrap.
import {
  BufferClosedError,
  codecs,
  RealtimeThread,
  RTEventBuffer,
  RTInterrupted,
  TimeoutError,
} from 'escapement';
import { blocked, range, rejection, start, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { call, collect } from '../support/tasks/common.js';

const KINDS = {
  default: [undefined, (n) => ({ n })],
  'default, large': [undefined, (n) => ({ n, text: 'é'.repeat(20_000 + n) })],
  f64: [codecs.f64, (n) => n + 0.5],
  string: [codecs.string, (n) => 'x'.repeat(n * 50)],
  struct: [codecs.struct({ n: 'u8', x: 'f64' }), (n) => ({ n, x: n / 3 })],
};

for (const topology of ['mpmc', 'spsc']) {
  for (const [kind, [codec, item]] of Object.entries(KINDS)) {
    const make = (size, count = 0) => {
      const buffer = nearWrap(new RTEventBuffer(size, { topology, codec }), 2);
      buffer.postMany(items(count));
      return buffer;
    };
    const items = (count) => range(count).map(item);
    const it = (title, body) => test(`${topology}, ${kind}: ${title}`, body);

    it('holds exactly maxSize items, in order, lap after lap', (t) => {
      for (const size of [1, 3, 8]) {
        const buffer = make(size);
        t.is(buffer.getMaxSize(), size);
        for (let lap = 0; lap < 300 / size; lap++) {
          t.deepEqual([buffer.isEmpty(), buffer.isFull(), buffer.tryFetch()], [true, false, null]);
          for (const next of items(size)) t.is(lap % 2 ? buffer.post(next) : buffer.tryPost(next), null);
          const extra = item(9);
          t.is(buffer.tryPost(extra), extra);
          t.deepEqual([buffer.isEmpty(), buffer.isFull(), buffer.currentSize()], [false, true, size]);
          t.deepEqual(lap % 3 ? range(size).map(() => buffer.fetch()) : buffer.fetchAll(), items(size));
        }
      }
    });

    it('flush and fetchAll leave it empty and usable', (t) => {
      const buffer = make(3, 3);
      buffer.flush();
      t.deepEqual(buffer.fetchAll(), []);
      buffer.postMany(items(3));
      t.deepEqual([buffer.fetchMany(2), buffer.fetchMany(9)], [items(2), [item(2)]]);
    });

    it('a timeout is never early and has no effect', async (t) => {
      const [empty, full] = [make(1), make(1, 1)];
      const calls = [
        () => t.is(empty.tryFetch(3.5), null),
        () => t.false(full.offer(item(1), 3.5)),
        () =>
          t.throwsAsync(empty.fetchAsync({ timeout: 3.5 }), {
            instanceOf: TimeoutError,
            code: 'ERR_TIMEOUT',
          }),
        () => t.throwsAsync(full.postAsync(item(1), { timeout: 3.5 }), { instanceOf: TimeoutError }),
      ];
      for (const timed of calls) {
        const before = performance.now();
        await timed();
        t.true(performance.now() - before >= 3.5);
      }
      empty.post(item(2));
      t.deepEqual([full.fetchAll(), empty.fetchAll(), full.fetchAll()], [[item(0)], [item(2)], []]);
    });

    it('blocked calls wake for an item and for room', async (t) => {
      const [empty, full] = [make(1), make(1, 1)];
      full.handOver();
      const fetcher = await blocked(start(call, empty, 'fetch'));
      const poster = await blocked(start(call, full, 'post', item(1)));
      empty.post(item(5));
      t.deepEqual(
        [fetcher.join(), full.fetch(), poster.join(), full.fetch()],
        [item(5), item(0), null, item(1)],
      );
    });

    it('async calls are served in the order of their calls', async (t) => {
      const buffer = make(2);
      const posts = items(7).map((next) => buffer.postAsync(next));
      t.deepEqual(await Promise.all(range(7).map(() => buffer.fetchAsync())), items(7));
      await Promise.all(posts);
    });

    it('close drains, then throws, and wakes everyone', async (t) => {
      const [empty, full] = [make(2), make(2, 2)];
      full.handOver();
      const fetcher = await blocked(start(collect, empty));
      const poster = await blocked(start(call, full, 'post', item(7)));
      empty.close();
      full.close();
      t.deepEqual(fetcher.join(), []);
      t.throws(() => poster.join(), { instanceOf: BufferClosedError, code: 'ERR_BUFFER_CLOSED' });
      t.true(full.isClosed());
      t.deepEqual(full.fetch(), item(0));
      t.throws(() => full.tryPost(item(1)), { instanceOf: BufferClosedError });
      t.deepEqual(await full.fetchAsync(), item(1));
      t.throws(() => full.tryFetch(), { instanceOf: BufferClosedError });
      await t.throwsAsync(full.fetchAsync(), { instanceOf: BufferClosedError });
      t.deepEqual(full.fetchAll(), []);
    });
  }

  const make = (size, items = []) => {
    const buffer = new RTEventBuffer(size, { topology });
    buffer.postMany(items);
    buffer.handOver();
    return buffer;
  };

  test(`${topology}: every call that can block checks the interrupt flag on entry, and clears it`, (t) => {
    const buffer = make(2, [1]);
    const calls = [
      ...[['post', 2], ['tryPost', 2, 5], ['offer', 2, 5], ['postMany', [2]], ['fetch'], ['tryFetch', 5]],
      ...[['fetchMany', 1], ['awaitEmpty'], ['awaitNotEmpty'], ['awaitFull'], ['awaitNotFull']],
    ];
    for (const [method, ...args] of calls) {
      RealtimeThread.currentThread().interrupt();
      t.throws(() => buffer[method](...args), { instanceOf: RTInterrupted, code: 'ERR_INTERRUPTED' }, method);
      t.false(RealtimeThread.interrupted());
    }
    t.deepEqual(buffer.fetchAll(), [1]);
  });

  test(`${topology}: calls that cannot block leave the flag alone`, async (t) => {
    const buffer = make(4);
    RealtimeThread.currentThread().interrupt();
    t.true(buffer.offer(1) && buffer.offer(2, 0) && buffer.awaitNotEmpty(-1));
    await buffer.postAsync(3);
    t.deepEqual([buffer.tryFetch(), await buffer.fetchAsync(), buffer.fetchAll()], [1, 2, [3]]);
    t.true(RealtimeThread.interrupted());
  });

  test(`${topology}: an interrupt ends a wait and has no other effect`, async (t) => {
    const buffer = make(2, [0]);
    const thread = await blocked(start(call, buffer, 'postMany', [1, 2, 3]));
    thread.interrupt();
    t.like(
      t.throws(() => thread.join(), { instanceOf: RTInterrupted }),
      { posted: 1 },
    );
    t.deepEqual(buffer.fetchAll(), [0, 1]);
  });

  test(`${topology}: an abort rejects with its reason and has no other effect`, async (t) => {
    const [empty, full] = [make(1), make(1, [1])];
    const controller = new AbortController();
    const { signal } = controller;
    const calls = [
      empty.fetchAsync({ signal }),
      full.postAsync(2, { signal }),
      full.awaitEmptyAsync({ signal }),
    ];
    const survivor = empty.fetchAsync();
    controller.abort('why');
    t.deepEqual(await Promise.all(calls.map(rejection)), ['why', 'why', 'why']);
    t.is(await rejection(full.fetchAsync({ signal })), 'why');
    empty.post(3);
    t.deepEqual([await survivor, full.fetchAll()], [3, [1]]);
  });

  test(`${topology}: the await calls see each state, and use up nobody's wake-up`, async (t) => {
    const steps = [
      ['awaitNotEmpty', [], (buffer) => buffer.post(1)],
      ['awaitFull', [1], (buffer) => buffer.post(2)],
      ['awaitNotFull', [1, 2], (buffer) => buffer.fetch()],
      ['awaitEmpty', [1, 2], (buffer) => buffer.flush()],
    ];
    for (const [method, items, change] of steps) {
      const buffer = make(2, items);
      t.false(buffer[method](0) || buffer[method](1));
      await t.throwsAsync(buffer[`${method}Async`]({ timeout: 1 }), { instanceOf: TimeoutError });
      const watchers = [
        await blocked(start(call, buffer, method)),
        await blocked(start(call, buffer, method)),
      ];
      const asyncWatcher = buffer[`${method}Async`]();
      change(buffer);
      t.deepEqual([watchers[0].join(), watchers[1].join(), await asyncWatcher], [true, true, true], method);
    }
  });

  test(`${topology}: a close ends the await calls, except awaitEmpty`, async (t) => {
    const [empty, full] = [make(1), make(1, [1])];
    const givingUp = [empty.awaitNotEmptyAsync(), empty.awaitFullAsync(), full.awaitNotFullAsync()];
    const drained = full.awaitEmptyAsync();
    empty.close();
    full.close();
    t.deepEqual(await Promise.all(givingUp), [false, false, false]);
    full.fetch();
    t.true(await drained);
  });

  test(`${topology}: iteration ends at a clean close, throws at any other, and takes nothing extra`, async (t) => {
    const buffer = make(8, [1, 2, 3, 4]);
    for (const item of buffer) if (item === 1) break;
    for await (const item of buffer) if (item === 2) break;
    const cause = Object.assign(new TypeError('upstream broke'), { code: 'E_UP' });
    buffer.close(cause);
    buffer.close(new Error('too late'));
    const seen = [];
    const error = await rejection(
      (async () => {
        for await (const item of buffer) seen.push(item);
      })(),
    );
    t.deepEqual([seen, error.code, error.cause], [[3, 4], 'ERR_BUFFER_CLOSED', cause]);
    t.throws(() => [...buffer], { message: /upstream broke/ });

    const clean = make(2, [1]);
    clean[Symbol.dispose]();
    clean.close(cause);
    t.deepEqual([...clean], [1]);
  });

  test(`${topology}: ending an async iteration withdraws its pending fetch`, async (t) => {
    const buffer = make(2);
    const iterator = buffer[Symbol.asyncIterator]();
    const pending = iterator.next();
    await iterator.return();
    buffer.post(1);
    t.deepEqual([(await pending).done, await buffer.fetchAsync()], [true, 1]);
  });

  test(`${topology}: async batches report how many items they posted`, async (t) => {
    const buffer = make(3);
    t.like(await rejection(buffer.postManyAsync(range(5), { timeout: 1 })), {
      name: 'TimeoutError',
      posted: 3,
    });
    const posting = buffer.postManyAsync(new Set([7, 8]));
    t.deepEqual(await buffer.fetchManyAsync(9), [0, 1, 2]);
    await posting;
    t.like(await rejection(buffer.postManyAsync([9, null, 10])), { name: 'TypeError', posted: 1 });

    const controller = new AbortController();
    const { signal } = controller;
    const both = [make(2).postManyAsync(range(3), { signal }), buffer.postManyAsync([1], { signal })].map(
      rejection,
    );
    controller.abort();
    const [first, second] = await Promise.all(both);
    t.deepEqual([first.posted, second.posted, first.name, second.name], [2, 0, 'AbortError', 'AbortError']);
    t.deepEqual(buffer.fetchAll(), [7, 8, 9]);
  });

  test(`${topology}: fetchInto fills an array and refuses one that would alter the items`, async (t) => {
    const buffer = new RTEventBuffer(8, { topology, codec: codecs.f64 });
    const target = new Float64Array(2);
    buffer.postMany(Float64Array.of(0.5, 1.5, 2.5));
    t.throws(() => buffer.fetchInto(new Int32Array(2)), { instanceOf: TypeError });
    t.throws(() => buffer.fetchInto(new Float64Array(0)), { instanceOf: RangeError });
    t.throws(() => make(1).fetchInto(target), { message: /codecs.f64/ });
    t.deepEqual([buffer.fetchInto(target), ...target], [2, 0.5, 1.5]);
    t.deepEqual([await buffer.fetchIntoAsync(target), ...target], [1, 2.5, 1.5]);
  });

  test(`${topology}: postAsync copies its item at the call`, async (t) => {
    const buffer = make(1, [0]);
    const [bytes, object] = [new Uint8Array(5000).fill(1), { n: 1 }];
    const posts = [buffer.postAsync(bytes), buffer.postAsync(object)];
    bytes.fill(2);
    object.n = 2;
    const fetched = [await buffer.fetchAsync(), await buffer.fetchAsync(), await buffer.fetchAsync()];
    t.deepEqual(fetched, [0, new Uint8Array(5000).fill(1), { n: 1 }]);
    await Promise.all(posts);
  });
}
