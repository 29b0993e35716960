// The producer for ringbuf.js. It is given whole arrays, which is what lets push() copy them in one call.
import { parentPort, workerData } from 'node:worker_threads';
import { RingBuffer } from 'ringbuf.js';
import { BATCH, fillBatch } from '../rates/items.ts';

const ring = new RingBuffer(workerData.memory, Float64Array);
const [one, batch] = [new Float64Array(1), new Float64Array(BATCH)];

/** For one item, this is faster than push(). */
function store(storage: { [at: number]: number }, at: number): number {
  storage[at] = one[0];
  return 1;
}

function singly(count: number): void {
  for (let i = 0; i < count; i++) {
    one[0] = i + 0.5;
    while (ring.writeCallbackWithOffset(1, store) === 0);
  }
}

function inBatches(count: number): void {
  for (let i = 0; i < count; i += BATCH) {
    const items = fillBatch(batch, i, count);
    while (ring.availableWrite() < items.length);
    ring.push(items);
  }
}

parentPort!.on('message', workerData.length === 1 ? singly : inBatches);
