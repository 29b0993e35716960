/**
 * A stage's worker. It takes an input, runs the user's task on it and posts the results, until the input ends.
 *
 * STAGE-1  A worker that has been asked to stop starts no input and leaves every wait. It ends by throwing
 *          `RTInterrupted`, and leaves its output open, so that a stream that was cut short never looks complete.
 */
import { isThenable, nowMs, overdueTurn, RTInterrupted, show, typeError } from '../base/index.ts';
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
  type Wait,
  type Words,
} from '../memory/index.ts';
import { loadTask, task, type TaskAddress } from '../modules/index.ts';
import { finishTurn, interruptSignal, isEnding, setSignalSource, startedRecord } from '../threads/index.ts';
import { Flag, Gauge, indexOf, Label, WorkerSlotWord } from './layout.ts';
import { Link, type LinkMemory, TakeResult } from './link.ts';
import { WorkerSlot } from './worker-slot.ts';

export type StageKind = 'map' | 'filter' | 'flatMap';

export interface WorkerConfig {
  readonly stage: string;
  readonly kind: StageKind;
  readonly task: TaskAddress;
  readonly timeoutMs: number;
  readonly input: LinkMemory;
  readonly output: RingMemory;
  readonly workerSlot: Words;
  readonly workerIndex: number;
  /**
   * True if the stage has one worker slot. Its worker needs no mutex, because any earlier worker in the slot has died
   * or been evicted (WSLOT-1).
   */
  readonly isOnlyWorker: boolean;
}

const MAX_BLOCK_MS = 4;
const SHORT_INPUT_MS = 0.002;
const BACKOFF_MS = 1;
const MIN_SAMPLE_INPUTS = 32;
const ONLY_RESULT = Flag.HAS_VALUE | Flag.LAST;

/** Null if the entry was posted at once, and otherwise a promise that resolves when it has been posted. */
type PendingPost = Promise<void> | null;

const FOREVER: Wait<never> = { attempt: () => PENDING, sets: [], exclusive: false };

class StageWorker {
  readonly #config: WorkerConfig;
  readonly #call: (item: unknown) => unknown;
  readonly #link: Link;
  /** Holds the current input, so that a replacement worker can run it again. Null if inputs are not retried. */
  readonly #retryRing: SpscRing | null;
  readonly #output: SpscRing;
  readonly #roomBlocker: Blocker;
  readonly #workerSlot: WorkerSlot;
  readonly #record = startedRecord!;
  readonly #input = new Frame();
  readonly #result = new Frame();
  readonly #idleStrategy = new IdleStrategy(MAX_BLOCK_MS);
  readonly #backoff = new Backoff(() => this.#link.taken(), BACKOFF_MS / MIN_SAMPLE_INPUTS);
  /** The running time that the current input has left before it times out. */
  #remainingMs = 0;
  #ticket = 0;
  #lastSample = { processed: 0, busyMs: 0 };
  /** The current input's signal, if the task has asked for it. */
  #signal: AbortSignal | undefined;

  constructor(config: WorkerConfig, call: (item: unknown) => unknown) {
    this.#config = config;
    this.#call = call;
    this.#link = new Link(config.input, newBlocker('stageInput', config.stage));
    this.#roomBlocker = newBlocker('stageOutput', config.stage);
    this.#retryRing = this.#link.retryRings[config.workerIndex] ?? null;
    this.#output = new SpscRing(config.output);
    this.#workerSlot = new WorkerSlot(config.workerSlot);
  }

  async run(): Promise<void> {
    const { kind } = this.#config;
    setSignalSource(() => this.#inputSignal());
    this.#workerSlot.markBusy();
    for (let posted = this.#recoverInput(); ; posted = -1) {
      let more = posted >= 0 || this.#take();
      for (; typeof more !== 'boolean'; more = this.#take()) await more;
      this.#checkStop();
      if (!more) break;
      const item = this.#startInput();
      if (kind === 'flatMap') {
        await this.#expand(item, posted);
      } else {
        let result: unknown;
        this.#armDeadline();
        try {
          result = this.#call(item);
          if (isThenable(result)) result = await result;
        } finally {
          this.#disarmDeadline();
        }
        const pendingPost =
          kind === 'map' ? this.#emit(result, ONLY_RESULT) : this.#postFiltered(Boolean(result));
        if (pendingPost !== null) await pendingPost;
      }
      this.#workerSlot.gauges[Gauge.PROCESSED]++;
      this.#finishInput();
    }
    this.#workerSlot.markIdle();
    await finishTurn();
    this.#checkStop();
    this.#output.close(null);
  }

  /** STAGE-1. The thread may also be ending because of an uncaught exception. */
  #checkStop(): void {
    if (this.#record.isStopRequested() || isEnding) throw stopped();
  }

  /** Each input has its own signal, so that the listeners of finished inputs neither pile up nor hear of a stop. */
  #inputSignal(): AbortSignal | undefined {
    if (this.#workerSlot.sourceIndex() === undefined) return undefined;
    // The task may have handled the stop's interrupt already.
    if (this.#record.isStopRequested()) return (this.#signal ??= AbortSignal.abort(stopped()));
    if (this.#signal !== undefined) return this.#signal;
    const { gauges } = this.#workerSlot;
    const processed = gauges[Gauge.PROCESSED];
    return (this.#signal = interruptSignal(() => gauges[Gauge.PROCESSED] !== processed));
  }

  /**
   * Recovers the input that the slot's previous worker left unfinished. Returns how many of that input's results have
   * been posted, or -1 if there is no such input.
   */
  #recoverInput(): number {
    const retryRing = this.#retryRing;
    if (retryRing === null || retryRing.size() === 0) return -1;
    const { words } = this.#workerSlot;
    const tail = this.#output.tail();
    const posted = distance(words[WorkerSlotWord.RESULTS_START], tail);
    if (posted > 0 && tail === words[WorkerSlotWord.RESULTS_END]) {
      this.#finishInput();
      return -1;
    }
    retryRing.read(retryRing.head(), this.#input);
    return posted;
  }

  /**
   * Moves the next input into `#input` and returns true, or returns false at the end of the input. One idle worker
   * holds the mutex and waits for input, and the other idle workers wait for the mutex.
   *
   * After a long wait or a long period of work, the worker must yield to its event loop, which the task may be using.
   * This method then returns a promise, to be awaited before the next call. The mutex is never held during that await.
   */
  #take(): boolean | Promise<void> {
    const link = this.#link;
    const mutex = this.#config.isOnlyWorker ? null : link.mutex;
    const turn = this.#idleStrategy.overdueTurn();
    if (turn !== null) return turn;
    if (this.#retryRing !== null) this.#workerSlot.words[WorkerSlotWord.RESULTS_START] = this.#output.tail();
    if (mutex !== null && !mutex.tryLock()) {
      this.#backOff();
      if (!this.#blockBriefly(link.lockWait)) return this.#waitAsync(link.untilUnlocked);
    }

    let takeResult: TakeResult;
    while (
      (takeResult = link.take(this.#input, this.#config.workerIndex)) !== TakeResult.VALUE &&
      takeResult !== TakeResult.END
    ) {
      if (
        takeResult !== TakeResult.NOT_YET ||
        this.#blockBriefly(link.ready, link.rings[0].fetchBackoff.beforeWait(link.rings[0].head()))
      )
        continue;
      const changeWait = link.changeWait();
      if (link.ready.attempt() !== PENDING) continue;
      mutex?.unlock();
      return this.#waitAsync(changeWait);
    }
    mutex?.unlock(); // After a throw, the mutex is freed when this thread ends.
    return takeResult === TakeResult.VALUE;
  }

  /**
   * If an input takes less time than passing the mutex between threads does, a second worker only slows the first. So a
   * worker that finds the mutex held sleeps, with no need for a wake-up, for as long as the other workers take inputs
   * that fast.
   */
  #backOff(): void {
    const { gauges } = this.#workerSlot;
    const [processed, busyMs] = [gauges[Gauge.PROCESSED], this.#workerSlot.busyMs()];
    if (processed - this.#lastSample.processed < MIN_SAMPLE_INPUTS) return;
    const areInputsShort =
      busyMs - this.#lastSample.busyMs < (processed - this.#lastSample.processed) * SHORT_INPUT_MS;
    this.#lastSample = { processed, busyMs };
    if (!areInputsShort) return;
    this.#workerSlot.markIdle();
    while (this.#backoff.isOutpaced(BACKOFF_MS, 'sleeping') && overdueTurn() === null);
    this.#workerSlot.markBusy();
  }

  #startInput(): unknown {
    const { label } = this.#input;
    this.#workerSlot.words[WorkerSlotWord.LAST_STARTED] = label[Label.SEQUENCE] + 1;
    this.#workerSlot.gauges[Gauge.INDEX] = indexOf(label) + 1;
    this.#remainingMs = this.#config.timeoutMs;
    // A filter passes on its input unchanged, so the task must not get the frame's own array, which it could modify.
    const needsCopy = this.#config.kind === 'filter' && this.#input.external !== null;
    return defaultCodec.read(needsCopy ? this.#input.snapshot() : this.#input);
  }

  #finishInput(): void {
    this.#workerSlot.gauges[Gauge.INDEX] = 0;
    this.#signal = undefined;
    const head = this.#retryRing?.head() ?? 0;
    this.#retryRing?.advance(head, offset(head, 1));
  }

  /** Posts the results of a flatMap, except for the first `posted` results, which an earlier try has posted. */
  async #expand(item: unknown, posted: number): Promise<void> {
    const send = (value: unknown): PendingPost => {
      this.#checkStop();
      if (posted-- > 0) return null;
      this.#disarmDeadline(); // Time spent waiting for room does not count towards the timeout.
      const pendingPost = this.#emit(value, Flag.HAS_VALUE);
      if (pendingPost !== null) return pendingPost.then(() => this.#armDeadline());
      this.#armDeadline();
      return overdueTurn();
    };
    this.#armDeadline();
    try {
      const results = (await this.#call(item)) as Iterable<unknown> | AsyncIterable<unknown>;
      if (typeof results !== 'object' || results === null) throw notIterable(results);
      if (Symbol.asyncIterator in results) {
        for await (const value of results) await send(value);
      } else if (Symbol.iterator in results) {
        for (const value of results) {
          const pendingPost = send(value);
          if (pendingPost !== null) await pendingPost;
        }
      } else throw notIterable(results);
    } finally {
      this.#disarmDeadline();
    }
    await this.#emit(undefined, Flag.LAST);
  }

  #armDeadline(): void {
    if (this.#remainingMs < Infinity)
      this.#ticket = this.#workerSlot.armDeadline(nowMs() + this.#remainingMs);
  }

  /** A worker that is late or evicted blocks here until the caller terminates it (WSLOT-1). */
  #disarmDeadline(): void {
    if (this.#ticket === 0) return;
    this.#remainingMs = this.#workerSlot.gauges[Gauge.DEADLINE_MS] - nowMs();
    if (this.#remainingMs <= 0 || !this.#workerSlot.disarmDeadline(this.#ticket))
      block(FOREVER, Infinity, { interruptible: false });
    this.#ticket = 0;
  }

  #postFiltered(kept: boolean): PendingPost {
    return kept ? this.#post(this.#input, ONLY_RESULT) : this.#emit(undefined, Flag.LAST);
  }

  #emit(value: unknown, flags: number): PendingPost {
    const frame = this.#result;
    encode(defaultCodec, value, frame, this.#output.layout.maxBytes, 'the pipeline');
    const { label } = this.#input;
    frame.label[Label.SEQUENCE] = label[Label.SEQUENCE];
    frame.label[Label.INDEX_LOW] = label[Label.INDEX_LOW];
    frame.label[Label.INDEX_HIGH] = label[Label.INDEX_HIGH];
    return this.#post(frame, flags);
  }

  #post(frame: Frame, flags: number): PendingPost {
    frame.label[Label.FLAGS] = flags;
    if (this.#retryRing !== null && (flags & Flag.LAST) !== 0) {
      this.#workerSlot.words[WorkerSlotWord.RESULTS_END] = offset(this.#output.tail(), 1);
    }
    if (
      this.#tryPost(frame) ||
      this.#blockBriefly(this.#roomWait(frame), this.#output.postBackoff.beforeWait(this.#output.tail()))
    )
      return null;
    return this.#waitAsync(this.#roomWait(frame.snapshot()));
  }

  #tryPost(frame: Frame): boolean {
    if (this.#output.post(frame) !== Result.DONE) return false;
    if ((frame.label[Label.FLAGS] & Flag.HAS_VALUE) !== 0) this.#workerSlot.gauges[Gauge.EMITTED]++;
    return true;
  }

  #roomWait(frame: Frame): Wait<true> {
    return {
      attempt: () => this.#tryPost(frame) || PENDING,
      sets: [this.#output.room],
      exclusive: true,
      blocker: this.#roomBlocker,
    };
  }

  /**
   * Blocks for up to MAX_BLOCK_MS, and returns whether `wait` succeeded. It leaves the interrupt flag for the task to
   * handle.
   */
  #blockBriefly(wait: Wait<unknown>, backoff?: BlockOptions): boolean {
    this.#workerSlot.markIdle();
    const succeeded = this.#idleStrategy.block(wait, backoff?.firstPauseMs);
    this.#workerSlot.markBusy();
    return succeeded;
  }

  async #waitAsync(wait: Wait<unknown>): Promise<void> {
    this.#workerSlot.markIdle();
    await this.#idleStrategy.waitAsync({ ...wait, attempt: () => (this.#checkStop(), wait.attempt()) });
    this.#workerSlot.markBusy();
  }
}

function stopped(): RTInterrupted {
  return new RTInterrupted('The pipeline was stopped.');
}

export function notIterable(value: unknown): TypeError {
  return typeError(`A flatMap task must return an array or another iterable object, not ${show(value)}.`);
}

/** Every thread has already defined this task, so nothing ever loads a module named 'escapement:pipeline'. */
export const runStageWorker = task(
  'escapement:pipeline',
  async (config: WorkerConfig, args: readonly unknown[]) => {
    try {
      if (startedRecord!.isStopRequested()) throw stopped(); // Spares loading the user's module.
      const fn = await loadTask(config.task);
      await new StageWorker(config, args.length === 0 ? fn : (item) => fn(item, ...args)).run();
    } catch (error) {
      // After a stop, an item's error is dropped as its result would be. It is often an effect of the stop.
      throw startedRecord!.isStopRequested() ? stopped() : error;
    }
  },
);
