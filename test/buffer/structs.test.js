// A struct is written straight into the cells of an SPSC ring. It must behave as it does on an MPMC ring, where it
// goes through a frame.
import { isDeepStrictEqual } from 'node:util';
import { AsyncEventHandler, BufferClosedError, codecs, RTEventBuffer } from 'escapement';
import fc from 'fast-check';
import { range, start, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { fire } from '../support/scheduler-harness.js';
import { call } from '../support/tasks/common.js';
import { measureStructPosts } from './allocation-tasks.js';

const PAIR = codecs.struct({ a: 'u8', b: 'f64' });

/** A pair whose last field is a getter that calls `action`. */
const pairWithGetter = (a, action) => ({
  a,
  get b() {
    action();
    return 0.5;
  },
});

for (const topology of ['spsc', 'mpmc']) {
  const pairs = (size) => new RTEventBuffer(size, { topology, codec: PAIR });

  test(`${topology}: structs of any size behave as a plain queue`, (t) => {
    const agrees = fc.property(
      fc.constantFrom(0, 1, 7, 30, 31, 32),
      fc.constantFrom(1, 3, 200, 256),
      fc.array(fc.integer({ min: -300, max: 300 }), { minLength: 10 }),
      (floats, size, steps) => {
        const names = range(floats).map((i) => `f${i}`);
        const fields = { odd: 'bool', ...Object.fromEntries(names.map((name) => [name, 'f64'])), big: 'i64' };
        const itemFor = (n) => ({
          odd: n % 2 === 1,
          ...Object.fromEntries(names.map((name, i) => [name, n + i / 64])),
          big: -BigInt(n),
        });
        const buffer = nearWrap(new RTEventBuffer(size, { topology, codec: codecs.struct(fields) }), 100);
        let [posted, fetched] = [0, 0];
        for (const step of steps) {
          for (let i = 0; i < step; i++) {
            const fits = posted - fetched < size;
            if (buffer.offer(itemFor(posted)) !== fits) return false;
            posted += Number(fits);
          }
          for (let i = 0; i < -step; i++) {
            const wanted = fetched < posted ? itemFor(fetched++) : null;
            if (!isDeepStrictEqual(buffer.tryFetch(), wanted)) return false;
          }
        }
        return isDeepStrictEqual(buffer.fetchAll(), range(posted).slice(fetched).map(itemFor));
      },
    );
    t.notThrows(() => fc.assert(agrees, { seed: 8, numRuns: 25 }));
  });

  test(`${topology}: a struct's getter runs once, whether or not there is room`, (t) => {
    const buffer = pairs(2);
    let reads = 0;
    const items = range(3).map((a) => pairWithGetter(a, () => reads++));
    t.deepEqual(
      items.map((item) => buffer.tryPost(item) === item),
      [false, false, true],
    );
    t.is(reads, 3);
  });

  test(`${topology}: a struct's getter may use the buffer that it is being posted to`, (t) => {
    const buffer = pairs(3);
    buffer.post({ a: 1, b: 1 });
    buffer.post(pairWithGetter(3, () => buffer.post({ a: 2, b: 2 })));
    buffer.post(pairWithGetter(4, () => (buffer.fetch(), buffer.handOver())));
    buffer.fetch();
    t.throws(() => buffer.post(pairWithGetter(5, () => buffer.close())), { instanceOf: BufferClosedError });
    t.deepEqual(buffer.fetchAll(), [
      { a: 3, b: 0.5 },
      { a: 4, b: 0.5 },
    ]);
  });

  test(`${topology}: a struct that is refused leaves nothing behind`, (t) => {
    const buffer = pairs(4);
    buffer.post({ a: 1, b: 1 });
    for (const bad of [{ a: 2, b: '2' }, { a: 2 }, { a: 2, b: 2, c: 2 }, 'text', 2])
      t.throws(() => buffer.post(bad), { code: 'ERR_NOT_CARRIABLE' });
    for (const nothing of [null, undefined])
      t.throws(() => buffer.post(nothing), { message: /^Cannot post/ });
    t.deepEqual(buffer.fetchAll(), [{ a: 1, b: 1 }]);
  });
}

test("structs respect the owners of an SPSC buffer's ends", async (t) => {
  const buffer = new RTEventBuffer(5, { topology: 'spsc', codec: PAIR });
  for (const a of [1, 2]) buffer.post({ a, b: 0 });
  buffer.fetch();
  const threads = [start(call, buffer, 'post', { a: 3, b: 0 }), start(call, buffer, 'fetch')];
  for (const thread of threads) await t.throwsAsync(thread.joinAsync(), { message: /handOver/ });
  t.deepEqual(buffer.fetchAll(), [{ a: 2, b: 0 }]);
});

test('a handler that posts structs makes no copies of them', async (t) => {
  const results = new RTEventBuffer();
  fire(new AsyncEventHandler(measureStructPosts, { args: [results] }));
  const bytes = await results.fetchAsync();
  t.true(bytes < 8, `${bytes} bytes a post`); // A copy takes 32.
});
