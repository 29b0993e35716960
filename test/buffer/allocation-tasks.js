import { codecs, RTEventBuffer, task } from 'escapement';
import { bytesAllocatedBy } from '../../build/native-free-bench/costs/allocation.js';

/**
 * Measures the heap bytes that one post of a struct allocates, and posts the result. The struct's field is a small
 * integer, which no tier of the compiler boxes.
 */
export const measureStructPosts = task(import.meta.url, (results) => {
  const [count, item] = [200_000, { n: 1 }];
  const buffer = new RTEventBuffer(count, { topology: 'spsc', codec: codecs.struct({ n: 'i32' }) });
  const bytes = bytesAllocatedBy(() => {
    for (let i = 0; i < count; i++) buffer.post(item);
  });
  results.post(bytes / count);
});
