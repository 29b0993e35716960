// Buffers of numbers have their own fast paths, which must behave like a plain queue.
import { codecs, RTEventBuffer } from 'escapement';
import fc from 'fast-check';
import { blocked, range, start, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { call } from '../support/tasks/common.js';

const KINDS = {
  f64: [Float64Array, fc.double()],
  i32: [Int32Array, fc.integer()],
};

for (const topology of ['spsc', 'mpmc']) {
  for (const [name, [Run, number]] of Object.entries(KINDS)) {
    test(`${topology}, ${name}: single items and batches behave as a plain queue`, (t) => {
      const step = fc.record({
        how: fc.nat(4),
        values: fc.array(number, { minLength: 1, maxLength: 300, size: 'max' }),
      });
      const agrees = fc.property(
        fc.constantFrom(1, 3, 200, 512),
        fc.array(step, { minLength: 12 }),
        (size, steps) => {
          const buffer = nearWrap(new RTEventBuffer(size, { topology, codec: codecs[name] }), 100);
          const model = [];
          const same = (got, wanted) =>
            got.length === wanted.length && got.every((value, i) => Object.is(value, wanted[i]));
          return steps.every(({ how, values }) => {
            const fitting = values.slice(0, size - model.length);
            if (how < 2) {
              model.push(...fitting);
              if (how === 0) buffer.postMany(Run.from(fitting));
              else if (values.filter((value) => buffer.offer(value)).length !== fitting.length) return false;
              return buffer.currentSize() === model.length;
            }
            if (model.length === 0) return buffer.tryFetch() === null;
            const wanted = model.splice(0, values.length);
            if (how === 2)
              return same(
                wanted.map(() => buffer.fetch()),
                wanted,
              );
            const into = new (how === 3 ? Run : Float64Array)(values.length);
            return same(into.subarray(0, buffer.fetchInto(into)), wanted);
          });
        },
      );
      t.notThrows(() => fc.assert(agrees, { seed: 8, numRuns: 40 }));
    });
  }

  test(`${topology}: a run leaves and arrives at any offset of any array, and touches nothing beside it`, (t) => {
    const routes = [
      [Float64Array, 'f64', Float64Array],
      [Int32Array, 'f64', Float64Array],
      [Int32Array, 'i32', Int32Array],
      [Int32Array, 'i32', Float64Array],
    ];
    for (const [From, codec, To] of routes) {
      const buffer = new RTEventBuffer(256, { topology, codec: codecs[codec] });
      for (const count of [63, 64, 200, 256, 130]) {
        const sent = From.from(range(count + 5), (i) => 1000 * count + i).subarray(3, 3 + count);
        const around = new To(300).fill(-1);
        buffer.postMany(sent);
        t.is(buffer.fetchInto(around.subarray(7, 290)), count);
        t.deepEqual(
          [...around],
          range(300).map((i) => sent[i - 7] ?? -1),
        );
      }
    }
  });

  test(`${topology}: an i32 buffer refuses what it would alter, on the fast path too`, (t) => {
    const buffer = new RTEventBuffer(8, { topology, codec: codecs.i32 });
    buffer.post(1);
    for (const bad of [0.5, -0, 2 ** 31, NaN])
      t.throws(() => buffer.post(bad), { code: 'ERR_NOT_CARRIABLE' });
    t.like(
      t.throws(() => buffer.postMany(Float64Array.of(2, 2.5))),
      { code: 'ERR_NOT_CARRIABLE', posted: 1 },
    );
    t.deepEqual(buffer.fetchAll(), [1, 2]);
  });

  test(`${topology}: no item is lost to an array that shrinks or is detached while a fetch waits`, async (t) => {
    const buffer = new RTEventBuffer(8, { topology, codec: codecs.f64 });
    const memory = new ArrayBuffer(32, { maxByteLength: 32 });
    const shrunk = new Float64Array(memory);
    const detached = new Float64Array(4);
    const [first, second] = [shrunk, detached].map((target) => buffer.fetchIntoAsync(target));
    const refused = t.throwsAsync(second, { instanceOf: RangeError });
    memory.resize(8);
    structuredClone(detached, { transfer: [detached.buffer] });
    buffer.postMany([1, 2, 3]);
    t.deepEqual([await first, ...shrunk], [1, 1]);
    await refused;
    t.deepEqual(buffer.fetchAll(), [2, 3]);
  });
}

test('a number is the same item in any buffer, whatever was posted or refused before it', (t) => {
  const edgeCases = [0.5, -0, NaN, -Infinity, 2 ** 31, 7, Number.MIN_VALUE];
  for (const topology of ['spsc', 'mpmc']) {
    const mixed = new RTEventBuffer(64, { topology });
    const floats = new RTEventBuffer(64, { topology, codec: codecs.f64 });
    for (const number of edgeCases) {
      mixed.post('before');
      floats.post(number);
      t.throws(() => floats.post('1'), { code: 'ERR_NOT_CARRIABLE' });
      t.throws(() => mixed.post(undefined), { instanceOf: TypeError });
      mixed.post(number);
    }
    t.deepEqual(floats.fetchAll(), edgeCases);
    t.deepEqual(
      mixed.fetchAll(),
      edgeCases.flatMap((number) => ['before', number]),
    );
  }
});

test('an item may post numbers while it is being encoded', (t) => {
  const [outer, inner] = [new RTEventBuffer(4), new RTEventBuffer(4, { codec: codecs.f64 })];
  outer.post({
    get value() {
      inner.post(1.5);
      return 2.5;
    },
  });
  t.deepEqual([outer.fetchAll(), inner.fetchAll()], [[{ value: 2.5 }], [1.5]]);
});

test('a batch larger than the buffer waits for room, and reports how many it posted when stopped', async (t) => {
  for (const stop of [(buffer) => buffer.close(), (_, thread) => thread.interrupt()]) {
    const buffer = new RTEventBuffer(5, { topology: 'spsc', codec: codecs.f64 });
    const thread = await blocked(start(call, buffer, 'postMany', Float64Array.from(range(20))));
    t.deepEqual(
      range(3).map(() => buffer.fetch()),
      [0, 1, 2],
    );
    buffer.awaitFull();
    stop(buffer, thread);
    t.is(t.throws(() => thread.join()).posted, 8);
    t.deepEqual(buffer.fetchAll(), [3, 4, 5, 6, 7]);
  }
});

test("batches respect the owners of an SPSC buffer's ends", async (t) => {
  const buffer = new RTEventBuffer(5, { topology: 'spsc', codec: codecs.f64 });
  buffer.postMany(Float64Array.of(1, 2));
  buffer.fetch();
  const threads = ['postMany', 'fetchInto'].map((method) => start(call, buffer, method, Float64Array.of(3)));
  for (const thread of threads) await t.throwsAsync(thread.joinAsync(), { message: /handOver/ });
  t.deepEqual(buffer.fetchAll(), [2]);
});

test('a post that overflows the stack leaves its item to no later post', (t) => {
  const [objects, numbers] = [new RTEventBuffer(), new RTEventBuffer()];
  let framesLeft;
  /** Posts once, a few frames from the stack limit. */
  function recurse() {
    try {
      recurse();
    } catch (error) {
      if (framesLeft-- !== 0) throw error;
      objects.post({});
      throw error;
    }
  }
  objects.post({}); // Compiling a function takes a lot of stack, so do it now.
  for (const padding of range(20)) {
    for (const frames of range(8)) {
      framesLeft = frames;
      t.throws(() => recurse(...range(padding)), { instanceOf: RangeError });
      numbers.post(frames);
      t.is(numbers.fetch(), frames);
    }
  }
});
