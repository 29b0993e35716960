import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { attach, codecs, RTEventBuffer, share } from 'escapement';
import { buffer as layer } from '../../dist/internals.js';
import { blocked, range, start, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { call } from '../support/tasks/common.js';

const noise = randomBytes(300_000);

for (const topology of ['mpmc', 'spsc']) {
  test(`${topology}: items from 0 bytes to maxBytes need no tuning`, (t) => {
    const buffer = new RTEventBuffer(64, { topology });
    const edges = [0, 112, 256, 8192, 32768, 65536].flatMap((size) => [size, size + 1]);
    for (const size of [...edges, 2 ** 26, 5, 2 ** 26 - 1]) {
      const item = Buffer.alloc(size, noise);
      buffer.post(item);
      t.is(buffer.isFull(), size === 2 ** 26);
      t.true(buffer.fetch().equals(item), `${size} bytes`);
    }
    t.throws(() => buffer.post(Buffer.alloc(2 ** 26 + 1)), { code: 'ERR_ITEM_TOO_LARGE', message: /64 MiB/ });
  });

  test(`${topology}: it behaves as a plain queue bounded by count and bytes`, (t) => {
    const size = fc.oneof(fc.nat(130), fc.nat(3000), fc.nat(100_000));
    const step = fc.oneof(
      { weight: 5, arbitrary: size },
      { weight: 3, arbitrary: fc.constant('fetch') },
      fc.constant('all'),
    );
    const property = fc.property(
      fc.integer({ min: 1, max: 9 }),
      fc.array(step, { size: 'large' }),
      (maxSize, steps) => {
        const maxBytes = 100_000;
        const first = nearWrap(new RTEventBuffer(maxSize, { topology, maxBytes, codec: codecs.bytes }), 5);
        // Each handle caches the ring's state, and the other handle then changes that state.
        const handles = [first, attach(share(first))];
        const model = [];
        steps.forEach((next, i) => {
          const buffer = handles[(i >> 2) & 1];
          if (next === 'fetch')
            t.deepEqual(buffer.tryFetch()?.toString('hex'), model.shift()?.toString('hex'));
          else if (next === 'all')
            t.true(Buffer.concat(buffer.fetchAll()).equals(Buffer.concat(model.splice(0))));
          else {
            const fits =
              model.length < maxSize && model.reduce((sum, item) => sum + item.length, next) <= maxBytes;
            t.is(buffer.offer(noise.subarray(i, i + next)), fits);
            if (fits) model.push(noise.subarray(i, i + next));
          }
          t.is(buffer.currentSize(), model.length);
        });
      },
    );
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test(`${topology}: producers that come and go do not waste its room`, (t) => {
    const buffer = new RTEventBuffer(1000, { topology, maxBytes: 2 ** 20 });
    const token = share(buffer);
    const items = range(1000).map((i) => String(i).padEnd(200));
    t.true(items.every((item) => attach(token).offer(item)));
    t.deepEqual(buffer.fetchAll(), items);
  });

  test(`${topology}: pages whose items left a whole counter range ago are free`, (t) => {
    const buffer = new RTEventBuffer(4, { topology, maxBytes: 1000 });
    const { layout, memory } = layer.channelOf(buffer).ring;
    // Every page seems to hold the item at position 1.
    memory.words.fill((1 << 1) | 1, layout.pageLeasesAt, layout.pageLinksAt);
    memory.words.fill(32768, layout.pageEndsAt, layout.pageEndsAt + layout.pages);
    t.true(buffer.offer(Buffer.alloc(1000)));
  });

  test(`${topology}: maxBytes bounds items of a fixed size`, (t) => {
    const buffer = new RTEventBuffer(100, { topology, codec: codecs.f64, maxBytes: 20 });
    t.deepEqual(
      [buffer.offer(1), buffer.offer(2), buffer.offer(3), buffer.isFull()],
      [true, true, false, true],
    );
  });

  test(`${topology}: the overflow pages stay in proportion to the peak contents`, (t) => {
    const buffer = new RTEventBuffer(100_000, { topology });
    const { overflow } = layer.channelOf(buffer).ring.memory;
    for (let i = 0; i < 1000; i++) buffer.post(noise.subarray(0, 1000));
    for (let i = 0; i < 200_000; i++) {
      buffer.post(noise.subarray(0, 1 + (i % 2000)));
      buffer.fetch();
    }
    t.true(overflow.byteLength < 3 * 1000 * 1500, `${overflow.byteLength} bytes`);
  });
}

test('room that is too small for the first waiters goes to a waiter whose item fits', async (t) => {
  const buffer = new RTEventBuffer(9, { maxBytes: 1000 });
  buffer.postMany([Buffer.alloc(200), Buffer.alloc(800)]);
  const large = await Promise.all(
    range(2).map(() => blocked(start(call, buffer, 'post', Buffer.alloc(900)))),
  );
  const small = await blocked(start(call, buffer, 'post', Buffer.alloc(100)));
  buffer.fetch();
  small.join();
  t.deepEqual(
    range(4).map(() => buffer.fetch().length),
    [800, 100, 900, 900],
  );
  for (const thread of large) thread.join();
});
