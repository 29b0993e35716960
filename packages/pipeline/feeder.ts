/** Moves items from the source into the first ring, on the caller's event loop, no faster than they are taken. */
import { TurnTimer } from '../base/index.ts';
import { Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { PENDING, tryAgain, type Wait, waitFor } from '../memory/index.ts';
import { Flag, Label, setIndex } from './layout.ts';
import { allocateLabelledRing } from './link.ts';
import { read, type Reading, type Source } from './source.ts';
import { locate, type Owner, type Upstream } from './stage.ts';
import type { Tempo } from './tempo.ts';

export class Feeder implements Upstream {
  readonly rings: RingMemory[];
  readonly ordered = true;
  readonly ring: SpscRing;
  /** Items taken from the source. */
  count = 0;
  readonly #source: Source<unknown>;
  readonly #owner: Owner;
  readonly #frame = new Frame();
  readonly #room: Wait<true>;
  #isWaiting = false;
  #reading: Reading | undefined;
  #state: 'idle' | 'pulling' | 'finished' = 'idle';

  constructor(source: Source<unknown>, capacity: number, owner: Owner) {
    this.rings = [allocateLabelledRing(capacity, owner.maxBytes)];
    this.#source = source;
    this.#owner = owner;
    this.ring = new SpscRing(this.rings[0]);
    this.#room = {
      attempt: () => this.ring.post(this.#frame) === Result.DONE || PENDING,
      sets: [this.ring.room],
      exclusive: true,
      background: true,
    };
  }

  /** For a caller that has run out of results. Returns whether the feeder has room to go on, which it does in a microtask. */
  resume(): boolean {
    if (!this.#isWaiting || 2 * this.ring.size() > this.ring.layout.capacity) return false;
    this.#isWaiting = false;
    tryAgain(this.#room);
    return true;
  }

  async #awaitRoom(tempo: Tempo): Promise<void> {
    const { over } = this.#owner;
    for (let doze; !over.aborted && (doze = tempo.doze()) !== null;) {
      await doze;
      if (this.#room.attempt() !== PENDING) return;
    }
    this.#isWaiting = true;
    await waitFor(this.#room, { signal: over }, 'Feeding a pipeline');
    this.#isWaiting = false;
  }

  async run(tempo: Tempo): Promise<void> {
    const { over, maxBytes } = this.#owner;
    const { ring } = this;
    const frame = this.#frame;
    const watch = new TurnTimer();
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
        if (ring.post(frame) !== Result.DONE) await this.#awaitRoom(tempo);
        const turn = watch.overdue();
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
