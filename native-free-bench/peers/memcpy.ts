// One thread copies each block once, into as many slots as a buffer has. Between unshared arrays, set() is a memcpy.
import type { Side } from '../measure.ts';
import { BLOCK_BYTES, blockFor, isBlock, SLOTS } from '../rates/items.ts';

export function memcpy(): Side {
  const slots = Array.from({ length: SLOTS }, () => new Uint8Array(BLOCK_BYTES));
  return {
    run(count) {
      let correct = 0;
      for (let i = 0; i < count; i++) {
        slots[i % SLOTS].set(blockFor(i));
        if (isBlock(slots[i % SLOTS], i)) correct++;
      }
      return correct;
    },
    close: async () => {},
  };
}
