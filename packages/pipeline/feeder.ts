/** Moves items from the source into the first ring, on the caller's event loop, no faster than they are taken. */
import { Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { overdueTurn, PENDING, waitFor } from '../core/index.ts';
import { Flag, Label, setIndex } from './layout.ts';
import { allocateLabelledRing } from './link.ts';
import { read, type Reading, type Source } from './source.ts';
import { locate, type Owner, type Upstream } from './stage.ts';

export class Feeder implements Upstream {
  readonly rings: RingMemory[];
  readonly ordered = true;
  /** Items taken from the source. */
  count = 0;
  readonly #source: Source<unknown>;
  readonly #owner: Owner;
  readonly #ring: SpscRing;
  #reading: Reading | undefined;
  #state: 'idle' | 'pulling' | 'finished' = 'idle';

  constructor(source: Source<unknown>, capacity: number, owner: Owner) {
    this.rings = [allocateLabelledRing(capacity, owner.maxBytes)];
    this.#source = source;
    this.#owner = owner;
    this.#ring = new SpscRing(this.rings[0]);
  }

  async run(): Promise<void> {
    const { over, maxBytes } = this.#owner;
    const ring = this.#ring;
    const frame = new Frame();
    const room = {
      attempt: () => ring.post(frame) === Result.DONE || PENDING,
      sets: [ring.room],
      inTurn: true,
      background: true,
    };
    let index = 0;
    frame.label[Label.FLAGS] = Flag.HAS_VALUE | Flag.LAST;
    try {
      const reading = (this.#reading = read(this.#source));
      for (; this.#state === 'idle'; index++) {
        this.#state = 'pulling';
        let step = reading.next();
        if (step instanceof Promise) step = await step;
        if (this.#state !== 'pulling') return;
        this.#state = step.done ? 'finished' : 'idle';
        if (step.done) return void ring.close(null);

        this.count++;
        encode(defaultCodec, step.value, frame, maxBytes, 'the pipeline');
        setIndex(frame.label, index);
        if (ring.post(frame) !== Result.DONE) await waitFor(room, { signal: over }, 'Feeding a pipeline');
        const turn = overdueTurn();
        if (turn !== null) await turn;
      }
    } catch (error) {
      if (!over.aborted) this.#owner.fail(locate(error, 'source', index));
    }
  }

  /** Closes the source unless it has ended, and waits for that unless it is stuck in a pull. */
  async close(): Promise<void> {
    const state = this.#state;
    this.#state = 'finished';
    if (state === 'finished') return;
    // Not at once: the source itself may be on the stack, having aborted the run.
    const closed = Promise.resolve().then(() => (this.#reading ?? read(this.#source)).close());
    if (state === 'idle') await closed;
    else closed.catch(() => {}); // The caller has been answered by the time that this could fail.
  }
}
