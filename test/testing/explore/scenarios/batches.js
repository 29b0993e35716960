import assert from 'node:assert/strict';
import { codecs, RTEventBuffer } from 'escapement';
import { scenario } from 'escapement/testing';
import { nearWrap } from '../../../support/control/counter-wrap.js';

const ITEMS = [1, 2, 3, 4, 5, 6];

/** Batches of numbers pass through a ring that is smaller than the batch, while a third task closes the buffer. */
export const batches = scenario(import.meta.url, {
  mayBlock: true,
  setup: () => nearWrap(new RTEventBuffer(4, { topology: 'spsc', codec: codecs.f64 }), 2),
  tasks: {
    producer(buffer) {
      try {
        buffer.postMany(Float64Array.from(ITEMS));
        return ITEMS.length;
      } catch (error) {
        return error.posted;
      }
    },
    consumer(buffer, note) {
      const into = new Float64Array(3);
      try {
        for (;;) note([...into.subarray(0, buffer.fetchInto(into))]);
      } catch (error) {
        if (error.name !== 'BufferClosedError') throw error;
      }
    },
    closer(buffer) {
      buffer.awaitNotEmpty(5);
      buffer.close();
    },
  },
  check(buffer, { history, results, status }) {
    const [fetched, left] = [history.flatMap(({ value }) => value), buffer.fetchAll()];
    const end = results.producer ?? left.at(-1) ?? fetched.length;
    assert.deepEqual(fetched, ITEMS.slice(0, fetched.length));
    assert.deepEqual(left, ITEMS.slice(end - left.length, end));
    // A consumer that is killed may take one batch with it.
    const lost = end - left.length - fetched.length;
    assert.ok(lost >= 0 && lost <= (status.consumer === 'killed' ? 3 : 0), `${lost} lost`);
  },
});
