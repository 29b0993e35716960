/**
 * Moves items from the source into the first ring, on the caller's event loop, no faster than the first stage takes
 * them.
 */
import { TurnTimer } from '../base/index.ts';
import { Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { PENDING, tryAgain, type Wait, waitFor } from '../memory/index.ts';
import { Flag, Label, setIndex } from './layout.ts';
import { allocateLabelledRing } from './link.ts';
import type { PollInterval } from './poll-interval.ts';
import { openSource, type Source, type SourceReader } from './source.ts';
import { locateError, type RunContext, type Upstream } from './stage.ts';

export class Feeder implements Upstream {
  readonly rings: RingMemory[];
  readonly ordered = true;
  readonly ring: SpscRing;
  /** Items taken from the source. */
  itemsRead = 0;
  readonly #source: Source<unknown>;
  readonly #runContext: RunContext;
  readonly #frame = new Frame();
  readonly #roomWait: Wait<true>;
  #isWaiting = false;
  #reader: SourceReader | undefined;
  #state: 'idle' | 'pulling' | 'finished' = 'idle';

  constructor(source: Source<unknown>, capacity: number, runContext: RunContext) {
    this.rings = [allocateLabelledRing(capacity, runContext.maxBytes)];
    this.#source = source;
    this.#runContext = runContext;
    this.ring = new SpscRing(this.rings[0]);
    this.#roomWait = {
      attempt: () => this.ring.post(this.#frame) === Result.DONE || PENDING,
      sets: [this.ring.room],
      exclusive: true,
      background: true,
    };
  }

  /**
   * Called when the caller has run out of results. If the feeder is waiting and its ring is at most half full, this
   * returns true, and the feeder continues in a microtask.
   */
  resume(): boolean {
    if (!this.#isWaiting || 2 * this.ring.size() > this.ring.layout.capacity) return false;
    this.#isWaiting = false;
    tryAgain(this.#roomWait);
    return true;
  }

  async #awaitRoom(pollInterval: PollInterval): Promise<void> {
    const { stopSignal } = this.#runContext;
    for (let sleep; !stopSignal.aborted && (sleep = pollInterval.sleep()) !== null;) {
      await sleep;
      if (this.#roomWait.attempt() !== PENDING) return;
    }
    this.#isWaiting = true;
    await waitFor(this.#roomWait, { signal: stopSignal }, 'Feeding a pipeline');
    this.#isWaiting = false;
  }

  async run(pollInterval: PollInterval): Promise<void> {
    const { stopSignal, maxBytes } = this.#runContext;
    const { ring } = this;
    const frame = this.#frame;
    const turnTimer = new TurnTimer();
    let index = 0;
    frame.label[Label.FLAGS] = Flag.HAS_VALUE | Flag.LAST;
    try {
      const reader = (this.#reader = openSource(this.#source));
      for (; this.#state === 'idle'; index++) {
        this.#state = 'pulling';
        let step = reader.next();
        if (step instanceof Promise) step = await step;
        if (this.#state !== 'pulling') return;
        this.#state = step.done ? 'finished' : 'idle';
        if (step.done) return void ring.close(null);

        this.itemsRead++;
        encode(defaultCodec, step.value, frame, maxBytes, 'the pipeline');
        setIndex(frame.label, index);
        if (ring.post(frame) !== Result.DONE) await this.#awaitRoom(pollInterval);
        const turn = turnTimer.overdue();
        if (turn !== null) await turn;
      }
    } catch (error) {
      if (!stopSignal.aborted) this.#runContext.fail(locateError(error, 'source', index));
    }
  }

  /** Closes the source unless it has ended. Waits for the close, unless a read from the source is still pending. */
  async close(): Promise<void> {
    const state = this.#state;
    this.#state = 'finished';
    if (state === 'finished') return;
    // Deferred to a microtask, because the source itself may have aborted the run and still be on the stack.
    const closed = Promise.resolve().then(() => (this.#reader ?? openSource(this.#source)).close());
    if (state === 'idle') await closed;
    else closed.catch(() => {}); // The caller already has the run's outcome by the time this could fail.
  }
}
