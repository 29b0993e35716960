// fetchInto() on a buffer of byte arrays.
import { randomBytes } from 'node:crypto';
import { BufferClosedError, codecs, Lock, RTEventBuffer, RTInterrupted, TimeoutError } from 'escapement';
import { blocked, range, start, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { call } from '../support/tasks/common.js';

const noise = randomBytes(200_000);
const KINDS = { mpmc: () => ({}), spsc: () => ({ topology: 'spsc' }), locked: () => ({ lock: new Lock() }) };

for (const [kind, options] of Object.entries(KINDS)) {
  const make = (size = 4) => nearWrap(new RTEventBuffer(size, { codec: codecs.bytes, ...options() }), 3);

  test(`${kind}: fetchInto takes one item of any size, and touches nothing beside it`, async (t) => {
    const buffer = make();
    const sizes = [0, 32, 112, 256, 32_768, 65_536, 150_000].flatMap((size) => [size, size + 1]);
    for (const [i, size] of sizes.entries()) {
      const item = noise.subarray(i, i + size);
      const around = Buffer.alloc(size + 9, 7);
      const target = around.subarray(3, 3 + size + (i % 3));
      buffer.postMany([item, Uint8Array.of(i)]);
      t.is(i % 2 === 0 ? buffer.fetchInto(target) : await buffer.fetchIntoAsync(target), size);
      t.true(around.equals(Buffer.concat([Buffer.alloc(3, 7), item, Buffer.alloc(6, 7)])), `${size} bytes`);
      t.deepEqual(buffer.fetch(), Uint8Array.of(i));
    }
  });

  test(`${kind}: an item that is too long stays, and the error says how long it is`, async (t) => {
    const buffer = make();
    for (const size of [1, 100, 40_000]) {
      const [item, short] = [noise.subarray(0, size), new Uint8Array(size - 1)];
      const refusal = { instanceOf: RangeError, code: 'ERR_ITEM_TOO_LARGE', message: /pass a longer array/ };
      buffer.post(item);
      t.is(t.throws(() => buffer.fetchInto(short), refusal).byteLength, size);
      t.is((await t.throwsAsync(buffer.fetchIntoAsync(short), refusal)).byteLength, size);
      t.true(short.every((byte) => byte === 0));
      t.deepEqual(buffer.fetchAll(), [item]);
    }
  });

  test(`${kind}: fetchInto refuses other array types, and loses no item to an array detached during the wait`, async (t) => {
    const buffer = make();
    const target = new Uint8Array(8);
    const refused = t.throwsAsync(buffer.fetchIntoAsync(target), { code: 'ERR_ITEM_TOO_LARGE' });
    structuredClone(target, { transfer: [target.buffer] });
    buffer.post(Uint8Array.of(1));
    await refused;
    for (const bad of [new Float64Array(4), new Int8Array(4), new ArrayBuffer(4), [0], undefined])
      t.throws(() => buffer.fetchInto(bad), { instanceOf: TypeError, message: /a Uint8Array or a Buffer/ });
    t.deepEqual(buffer.fetchAll(), [Uint8Array.of(1)]);
  });

  test(`${kind}: fetchInto waits for an item, a timeout, an interrupt or a close`, async (t) => {
    const buffer = make();
    const target = new Uint8Array(new SharedArrayBuffer(4));
    await t.throwsAsync(buffer.fetchIntoAsync(target, { timeout: 1 }), { instanceOf: TimeoutError });
    buffer.handOver();
    const interrupted = await blocked(start(call, buffer, 'fetchInto', target));
    interrupted.interrupt();
    await t.throwsAsync(interrupted.joinAsync(), { instanceOf: RTInterrupted });

    const served = await blocked(start(call, buffer, 'fetchInto', target));
    buffer.postMany([Uint8Array.of(1, 2, 3), Uint8Array.of(4)]);
    buffer.close();
    t.deepEqual([await served.joinAsync(), ...target], [3, 1, 2, 3, 0]);
    t.deepEqual([buffer.fetchInto(target), ...target], [1, 4, 2, 3, 0]);
    t.throws(() => buffer.fetchInto(target), { instanceOf: BufferClosedError });
  });

  test(`${kind}: fetchInto wakes a producer that waits for room`, async (t) => {
    const buffer = make(1);
    const producer = await blocked(start(call, buffer, 'postMany', [Uint8Array.of(1), Uint8Array.of(2, 2)]));
    t.is(buffer.fetchInto(new Uint8Array(2)), 1);
    await producer.joinAsync();
    t.is(buffer.fetchInto(new Uint8Array(2)), 2);
  });
}

test('waiters whose arrays are too short leave the item to a waiter whose array is long enough', async (t) => {
  const buffer = new RTEventBuffer(4, { codec: codecs.bytes });
  const threads = [];
  for (const length of [1, 1, 2])
    threads.push(await blocked(start(call, buffer, 'fetchInto', new Uint8Array(length))));
  buffer.post(new Uint8Array(2));
  t.is(await threads[2].joinAsync(), 2);
  buffer.close();
  // A waiter that was woken late finds the item gone.
  for (const i of range(2))
    t.regex((await t.throwsAsync(threads[i].joinAsync())).name, /RangeError|BufferClosedError/);
});

test('each item that fetchInto takes wakes two of the producers that wait, and not all', async (t) => {
  const buffer = new RTEventBuffer(1, { codec: codecs.bytes });
  buffer.post(Uint8Array.of(9));
  const producers = [];
  for (const i of range(5)) producers.push(await blocked(start(call, buffer, 'post', Uint8Array.of(i))));
  const { notify } = Atomics;
  const woken = new Set();
  Atomics.notify = (words, index) => (woken.add(index), notify(words, index));
  try {
    buffer.fetchInto(new Uint8Array(1));
  } finally {
    Atomics.notify = notify;
  }
  t.is(woken.size, 2);
  const order = producers.map(() => buffer.fetch()[0]);
  t.deepEqual(order.toSorted(), range(5));
  for (const producer of producers) await producer.joinAsync();
});

test("fetchInto respects the owner of an SPSC buffer's end", async (t) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc', codec: codecs.bytes });
  buffer.postMany([Uint8Array.of(1), Uint8Array.of(2)]);
  buffer.fetch();
  await t.throwsAsync(start(call, buffer, 'fetchInto', new Uint8Array(1)).joinAsync(), {
    message: /handOver/,
  });
  t.deepEqual(buffer.fetchAll(), [Uint8Array.of(2)]);
});
