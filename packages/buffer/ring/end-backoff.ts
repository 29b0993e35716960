/**
 * Backs off when the two ends of a ring are close, to reduce cache-line contention. An end that reads the other end's
 * position after every few items takes that cache line away each time, which slows both. A short pause lets the other
 * end get ahead.
 */
import { type BlockOptions, CAN_SPIN, pause } from '../../memory/index.ts';
import { distance } from './position.ts';

const PAUSE_MS = 0.004;

const NO_PAUSE: BlockOptions = { firstPauseMs: 0 };
const PAUSE_FIRST: BlockOptions = { firstPauseMs: PAUSE_MS };

/** A smaller ring would fill or drain during the pause. */
const MIN_CAPACITY = 128;

const SHORT_RUN = 32;
const MIN_THRESHOLD = 2;
const MAX_THRESHOLD = 4096;

/**
 * One thread's backoff at one end of one ring. A *run* is the items, or the free cells, that the end finds at one time.
 */
export class EndBackoff {
  readonly #whenStreaming: BlockOptions;
  #lastWaitPosition = 0;
  /** How many short runs in a row lead to a pause. It grows while pauses gain nothing. */
  #threshold: number;
  #shortRuns = 0;
  #lastRun = 0;

  constructor(capacity: number) {
    this.#whenStreaming = capacity >= MIN_CAPACITY ? PAUSE_FIRST : NO_PAUSE;
    this.#threshold = CAN_SPIN && capacity >= MIN_CAPACITY ? MIN_THRESHOLD : Infinity;
  }

  /**
   * Call this when the end has found the ring full or empty at `position`. An end that moved at most one item since its
   * last wait is in a request-and-reply exchange, and retries at once. An end that moved several is following a stream,
   * and pauses first.
   */
  beforeWait(position: number): BlockOptions {
    const run = distance(this.#lastWaitPosition, position);
    this.#lastWaitPosition = position;
    return run > 1 ? this.#whenStreaming : NO_PAUSE;
  }

  /**
   * Call this before an SPSC end reads the other end's position. An end can follow closely and yet never have to wait.
   */
  beforeRead(): void {
    if (this.#shortRuns >= this.#threshold) pause(PAUSE_MS);
  }

  afterRead(run: number): void {
    const paused = this.#shortRuns >= this.#threshold;
    if (paused)
      this.#threshold =
        run > 2 * this.#lastRun ? MIN_THRESHOLD : Math.min(4 * this.#threshold, MAX_THRESHOLD);
    this.#shortRuns = paused || run === 0 || run >= SHORT_RUN ? 0 : this.#shortRuns + 1;
    this.#lastRun = run;
  }
}
