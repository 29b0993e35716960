/** A stage's worker: takes an input, runs the user's task on it, posts the results, and so on until the end. */
import { isThenable, nowMs, overdueTurn, show, typeError } from '../base/index.ts';
import { distance, offset, Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import {
  Backoff,
  block,
  type Blocker,
  type BlockOptions,
  IdleStrategy,
  newBlocker,
  PENDING,
  store,
  type Wait,
  type Words,
} from '../memory/index.ts';
import { loadTask, task, type TaskAddress } from '../modules/index.ts';
import { finishTurn } from '../threads/index.ts';
import { Flag, Gauge, indexOf, Label, SeatWord } from './layout.ts';
import { Link, type LinkMemory, Took } from './link.ts';
import { Seat } from './seat.ts';

export type StageKind = 'map' | 'filter' | 'flatMap';

export interface Assignment {
  readonly stage: string;
  readonly kind: StageKind;
  readonly task: TaskAddress;
  readonly timeoutMs: number;
  readonly input: LinkMemory;
  readonly output: RingMemory;
  readonly seat: Words;
  readonly seatNumber: number;
  /** The only seat of its stage has nobody to take turns with: its last worker has died or been disowned (REPLICA-1). */
  readonly isAlone: boolean;
}

const MAX_BLOCK_MS = 4;
const TRIVIAL_MS = 0.002;
const ASIDE_MS = 1;
const MIN_SAMPLE = 32;
const WHOLE_RESULT = Flag.HAS_VALUE | Flag.LAST;

/** Null if the record is in the ring already. */
type Posting = Promise<void> | null;

const FOREVER: Wait<never> = { attempt: () => PENDING, sets: [], exclusive: false };

class StageWorker {
  readonly #assignment: Assignment;
  readonly #call: (item: unknown) => unknown;
  readonly #link: Link;
  /** Null if inputs are not retried. */
  readonly #hand: SpscRing | null;
  readonly #output: SpscRing;
  readonly #roomBlocker: Blocker;
  readonly #seat: Seat;
  readonly #input = new Frame();
  readonly #result = new Frame();
  readonly #idleStrategy = new IdleStrategy(MAX_BLOCK_MS);
  readonly #backoff = new Backoff(() => this.#link.taken(), ASIDE_MS / MIN_SAMPLE);
  /** The running time that the present input has left. */
  #leftMs = 0;
  #ticket = 0;
  #judged = { processed: 0, busyMs: 0 };

  constructor(assignment: Assignment, call: (item: unknown) => unknown) {
    this.#assignment = assignment;
    this.#call = call;
    this.#link = new Link(assignment.input, newBlocker('stageInput', assignment.stage));
    this.#roomBlocker = newBlocker('stageOutput', assignment.stage);
    this.#hand = this.#link.hands[assignment.seatNumber] ?? null;
    this.#output = new SpscRing(assignment.output);
    this.#seat = new Seat(assignment.seat);
  }

  async run(): Promise<void> {
    const { kind } = this.#assignment;
    this.#seat.work();
    for (let posted = this.#resume(); ; posted = -1) {
      let more = posted >= 0 || this.#take();
      for (; typeof more !== 'boolean'; more = this.#take()) await more;
      if (!more) break;
      const item = this.#begin();
      if (kind === 'flatMap') {
        await this.#expand(item, posted);
      } else {
        let result: unknown;
        this.#startClock();
        try {
          result = this.#call(item);
          if (isThenable(result)) result = await result;
        } finally {
          this.#stopClock();
        }
        const posting = kind === 'map' ? this.#emit(result, WHOLE_RESULT) : this.#pass(Boolean(result));
        if (posting !== null) await posting;
      }
      this.#seat.gauges[Gauge.PROCESSED]++;
      this.#putDown();
    }
    this.#seat.rest();
    await finishTurn();
    this.#output.close(null);
  }

  /** Picks up the input that the seat's last worker left. Returns how many of its results are out, or -1 if none is left. */
  #resume(): number {
    const hand = this.#hand;
    if (hand === null || hand.size() === 0) return -1;
    const { words } = this.#seat;
    const tail = this.#output.tail();
    const posted = distance(words[SeatWord.FIRST_RESULT], tail);
    if (posted > 0 && tail === words[SeatWord.ENDS_AT]) {
      this.#putDown();
      return -1;
    }
    hand.read(hand.head(), this.#input);
    return posted;
  }

  /**
   * Moves the next input into `#input`; false at the end. One idle worker waits for input, and the others for that
   * worker. A wait that goes on, or a long spell of work, gives way to the event loop, which the task may be using:
   * this then returns a promise, to be awaited before calling again. The mutex is never held meanwhile.
   */
  #take(): boolean | Promise<void> {
    const link = this.#link;
    const mutex = this.#assignment.isAlone ? null : link.mutex;
    const turn = this.#idleStrategy.overdueTurn();
    if (turn !== null) return turn;
    if (this.#hand !== null) this.#seat.words[SeatWord.FIRST_RESULT] = this.#output.tail();
    if (mutex !== null && !mutex.tryLock()) {
      this.#standAside();
      if (!this.#idle(link.turn)) return this.#idleAsync(link.vacancy);
    }

    let took: Took;
    while ((took = link.take(this.#input, this.#assignment.seatNumber)) !== Took.VALUE && took !== Took.END) {
      if (
        took !== Took.NOT_YET ||
        this.#idle(link.ready, link.rings[0].fetchBackoff.beforeWait(link.rings[0].head()))
      )
        continue;
      const change = link.change();
      if (link.ready.attempt() !== PENDING) continue;
      mutex?.unlock();
      return this.#idleAsync(change);
    }
    mutex?.unlock(); // After a throw, the end of this thread frees it.
    return took === Took.VALUE;
  }

  /**
   * If inputs take less time than the mutex does to change hands, a second worker only slows the first. So one that finds it
   * held stays away, unwoken, for as long as inputs go on being taken that fast.
   */
  #standAside(): void {
    const { gauges } = this.#seat;
    const [processed, busyMs] = [gauges[Gauge.PROCESSED], this.#seat.busyMs()];
    if (processed - this.#judged.processed < MIN_SAMPLE) return;
    const isTrivial = busyMs - this.#judged.busyMs < (processed - this.#judged.processed) * TRIVIAL_MS;
    this.#judged = { processed, busyMs };
    if (!isTrivial) return;
    this.#seat.rest();
    while (this.#backoff.isOutpaced(ASIDE_MS, 'sleeping') && overdueTurn() === null);
    this.#seat.work();
  }

  #begin(): unknown {
    const { label } = this.#input;
    this.#seat.words[SeatWord.BEGUN] = label[Label.SEQUENCE] + 1;
    this.#seat.gauges[Gauge.INDEX] = indexOf(label) + 1;
    this.#leftMs = this.#assignment.timeoutMs;
    // A filter passes on the item as it came, so the task must not get the frame's own array to change.
    const shared = this.#assignment.kind === 'filter' && this.#input.external !== null;
    return defaultCodec.read(shared ? this.#input.snapshot() : this.#input);
  }

  #putDown(): void {
    this.#seat.gauges[Gauge.INDEX] = 0;
    const head = this.#hand?.head() ?? 0;
    this.#hand?.advance(head, offset(head, 1));
  }

  /** Posts the results of a flatMap, but for the first `posted`, which an earlier try has sent. */
  async #expand(item: unknown, posted: number): Promise<void> {
    const send = (value: unknown): Posting => {
      if (posted-- > 0) return null;
      this.#stopClock(); // Waiting for room is not the item's own time.
      const posting = this.#emit(value, Flag.HAS_VALUE);
      if (posting !== null) return posting.then(() => this.#startClock());
      this.#startClock();
      return overdueTurn();
    };
    this.#startClock();
    try {
      const results = (await this.#call(item)) as Iterable<unknown> | AsyncIterable<unknown>;
      if (typeof results !== 'object' || results === null) throw notIterable(results);
      if (Symbol.asyncIterator in results) {
        for await (const value of results) await send(value);
      } else if (Symbol.iterator in results) {
        for (const value of results) {
          const posting = send(value);
          if (posting !== null) await posting;
        }
      } else throw notIterable(results);
    } finally {
      this.#stopClock();
    }
    await this.#emit(undefined, Flag.LAST);
  }

  #startClock(): void {
    if (this.#leftMs < Infinity) this.#ticket = this.#seat.startClock(nowMs() + this.#leftMs);
  }

  /** A worker that is late or disowned goes no further, and waits for the caller to terminate it (REPLICA-1). */
  #stopClock(): void {
    if (this.#ticket === 0) return;
    this.#leftMs = this.#seat.gauges[Gauge.DEADLINE_MS] - nowMs();
    if (this.#leftMs <= 0 || !this.#seat.stopClock(this.#ticket))
      block(FOREVER, Infinity, { interruptible: false });
    this.#ticket = 0;
  }

  #pass(kept: boolean): Posting {
    return kept ? this.#post(this.#input, WHOLE_RESULT) : this.#emit(undefined, Flag.LAST);
  }

  #emit(value: unknown, flags: number): Posting {
    const frame = this.#result;
    encode(defaultCodec, value, frame, this.#output.layout.maxBytes, 'the pipeline');
    const { label } = this.#input;
    frame.label[Label.SEQUENCE] = label[Label.SEQUENCE];
    frame.label[Label.INDEX_LOW] = label[Label.INDEX_LOW];
    frame.label[Label.INDEX_HIGH] = label[Label.INDEX_HIGH];
    return this.#post(frame, flags);
  }

  #post(frame: Frame, flags: number): Posting {
    frame.label[Label.FLAGS] = flags;
    if (this.#hand !== null && (flags & Flag.LAST) !== 0) {
      this.#seat.words[SeatWord.ENDS_AT] = offset(this.#output.tail(), 1);
    }
    if (
      this.#put(frame) ||
      this.#idle(this.#room(frame), this.#output.postBackoff.beforeWait(this.#output.tail()))
    )
      return null;
    return this.#idleAsync(this.#room(frame.snapshot()));
  }

  #put(frame: Frame): boolean {
    if (this.#output.post(frame) !== Result.DONE) return false;
    if ((frame.label[Label.FLAGS] & Flag.HAS_VALUE) !== 0) this.#seat.gauges[Gauge.EMITTED]++;
    return true;
  }

  #room(frame: Frame): Wait<true> {
    return {
      attempt: () => this.#put(frame) || PENDING,
      sets: [this.#output.room],
      exclusive: true,
      blocker: this.#roomBlocker,
    };
  }

  /** Blocks briefly, and returns whether that was enough. The interrupt flag is the task's business. */
  #idle(wait: Wait<unknown>, backoff?: BlockOptions): boolean {
    this.#seat.rest();
    const succeeded = this.#idleStrategy.block(wait, backoff?.firstPauseMs);
    this.#seat.work();
    return succeeded;
  }

  async #idleAsync(wait: Wait<unknown>): Promise<void> {
    this.#seat.rest();
    await this.#idleStrategy.waitAsync(wait);
    this.#seat.work();
  }
}

export function notIterable(value: unknown): TypeError {
  return typeError(`A flatMap task must return an array or another iterable object, not ${show(value)}.`);
}

/** Every thread has this task defined already, so its module is never loaded by that name. */
export const runWorker = task(
  'escapement:pipeline',
  async (assignment: Assignment, args: readonly unknown[]) => {
    try {
      const fn = await loadTask(assignment.task);
      await new StageWorker(assignment, args.length === 0 ? fn : (item) => fn(item, ...args)).run();
    } catch (error) {
      store(assignment.seat, SeatWord.THREW, 1);
      throw error;
    }
  },
);
