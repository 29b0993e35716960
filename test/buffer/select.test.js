import {
  BufferClosedError,
  RTEventBuffer,
  RTInterrupted,
  select,
  selectAsync,
  TimeoutError,
} from 'escapement';
import { blocked, range, start, test } from '../support/harness.js';
import { selectFrom } from '../support/tasks/common.js';

const three = () => range(3).map((i) => new RTEventBuffer(16, { topology: i ? 'mpmc' : 'spsc' }));

test('takes one item at a time, from each ready buffer in turn', (t) => {
  const buffers = three();
  for (const i of [0, 2]) buffers[i].postMany(range(10).map((n) => `${i}:${n}`));
  const chosen = range(4).map(() => select(buffers));
  t.deepEqual(
    chosen.map(({ buffer, item }) => [buffers.indexOf(buffer), item]),
    [
      [0, '0:0'],
      [2, '2:0'],
      [0, '0:1'],
      [2, '2:1'],
    ],
  );
  t.deepEqual(
    buffers.map((buffer) => buffer.currentSize()),
    [8, 0, 8],
  );
});

test('waits for any of them', async (t) => {
  const buffers = three();
  for (const buffer of buffers) {
    const thread = await blocked(start(selectFrom, buffers));
    buffer.post('sync');
    t.is(thread.join(), 'sync');
  }
  const pending = selectAsync(buffers);
  buffers[1].post('async');
  t.is((await pending).buffer, buffers[1]);
});

test('times out, and can be interrupted', async (t) => {
  const buffers = three();
  const thread = await blocked(start(selectFrom, buffers));
  thread.interrupt();
  t.throws(() => thread.join(), { instanceOf: RTInterrupted });
  t.deepEqual([select(buffers, 0), select(buffers, 1)], [null, null]);
  await t.throwsAsync(selectAsync(buffers, { timeout: 1 }), { instanceOf: TimeoutError });
});

test('throws only once all are closed and drained, with the error that one of them had', async (t) => {
  const buffers = three();
  buffers[0].close();
  buffers[1].post(1);
  buffers[1].close(new Error('broken'));
  t.deepEqual([select(buffers).item, select(buffers, 0)], [1, null]);
  const pending = selectAsync(buffers);
  buffers[2].close();
  t.is((await t.throwsAsync(pending, { instanceOf: BufferClosedError })).cause.message, 'broken');
});

test('bad arguments', (t) => {
  t.throws(() => select([]), { instanceOf: RangeError });
  for (const args of [[new RTEventBuffer()], [[{}]], [three(), NaN]]) {
    t.throws(() => select(...args), { instanceOf: TypeError });
  }
});
