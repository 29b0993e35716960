export { type BlockingCalls, channelOf, interceptBlockingCalls, RTEventBuffer } from './buffer.ts';
export { Channel, DRAINED, type Drained, hasUnfinishedPosts, postsFinished } from './channel.ts';
export { RTEvent, type RTEventOptions } from './event.ts';
export { type BufferOptions, checkMaxBytes } from './options.ts';
export { EndBackoff } from './ring/end-backoff.ts';
export { MAX_BYTES, MAX_SIZE } from './ring/layout.ts';
export { openRing } from './ring/open-ring.ts';
export { distance, offset } from './ring/position.ts';
export { allocateRing, Result, Ring, type RingMemory } from './ring/ring.ts';
export { SpscRing } from './ring/spsc.ts';
export { type AnyBuffer, select, selectAsync, type Selected } from './select.ts';

// Only the tests use these from outside the layer.
export { CellWord, RingWord } from './ring/layout.ts';
