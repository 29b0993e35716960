import { codecs, RTEventBuffer, task } from 'escapement';
import { bytesAllocatedBy } from '../../build/native-free-bench/costs/allocation.js';

/** Posts the heap that one post of a struct takes. Its field is a small integer, which no tier of the compiler boxes. */
export const weighStructs = task(import.meta.url, (weights) => {
  const [count, item] = [200_000, { n: 1 }];
  const buffer = new RTEventBuffer(count, { topology: 'spsc', codec: codecs.struct({ n: 'i32' }) });
  const bytes = bytesAllocatedBy(() => {
    for (let i = 0; i < count; i++) buffer.post(item);
  });
  weights.post(bytes / count);
});
