import type { BlockOptions } from '../../memory/index.ts';
import { distance } from './position.ts';

export const PAUSE_MS = 0.004;

const AT_ONCE: BlockOptions = { firstPauseMs: 0 };
const AFTER_A_PAUSE: BlockOptions = { firstPauseMs: PAUSE_MS };

/** A smaller ring would fill or drain during the pause. */
export const LEAST_CAPACITY = 128;

/**
 * How soon one end of a ring looks again after it has had to wait. An end that gets one item between waits is in a
 * conversation, and wants the next at once. An end that gets several is following a stream: if it looks again at
 * once it takes a cache line from the other end for every item, and slows both.
 */
export class Pace {
  readonly #streaming: BlockOptions;
  #lastPosition = 0;

  constructor(capacity: number) {
    this.#streaming = capacity >= LEAST_CAPACITY ? AFTER_A_PAUSE : AT_ONCE;
  }

  next(position: number): BlockOptions {
    const run = distance(this.#lastPosition, position);
    this.#lastPosition = position;
    return run > 1 ? this.#streaming : AT_ONCE;
  }
}
