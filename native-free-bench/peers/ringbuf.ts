// ringbuf.js cannot wait, so both of its threads poll.
import { Worker } from 'node:worker_threads';
import { RingBuffer } from 'ringbuf.js';
import type { Side } from '../measure.ts';
import { countCorrectInBatch, SLOTS } from '../rates/items.ts';

/** `length` is 1 for single items, or BATCH for batches. */
export function ringbuf(length: number): Side {
  const memory = RingBuffer.getStorageForCapacity(SLOTS, Float64Array);
  const [ring, batch] = [new RingBuffer(memory, Float64Array), new Float64Array(length)];
  const worker = new Worker(new URL('./ringbuf-worker.js', import.meta.url), {
    workerData: { memory, length },
  });
  return {
    run(count) {
      let correct = 0;
      worker.postMessage(count);
      for (let i = 0, got; i < count; i += got)
        correct += countCorrectInBatch(batch, (got = ring.pop(batch)), i);
      return correct;
    },
    close: () => worker.terminate(),
  };
}
