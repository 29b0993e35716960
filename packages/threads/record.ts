/**
 * The shared record of one thread, which any thread can read. The layout is `ThreadRecordWord`.
 *
 * THREAD-1  Before a record reads ENDED, the thread's claims are void and its buffers are closed. So a thread that has
 *           joined it sees both effects.
 * THREAD-2  The supervisor ends a record. If the thread in PARENT dies first, no supervisor will end the record, so any
 *           thread that calls `hasEnded` ends it.
 */
import { rangeError, ThreadDiedError } from '../base/index.ts';
import { MAX_BYTES, openRing, type Ring, type RingMemory } from '../buffer/index.ts';
import { encodeError, Outcome } from '../codec/index.ts';
import {
  add,
  allocateWords,
  type Blocker,
  cas,
  control,
  ControlWord,
  interrupt,
  isAlive,
  isParked,
  load,
  loadPlain,
  newBlocker,
  PENDING,
  selfId,
  StatusWord,
  store,
  type Wait,
  WaitSet,
  type Words,
} from '../memory/index.ts';
import { ThreadRecordWord } from './layout.ts';
import { lifecycle } from './lifecycle.ts';
import { MAX_STARTED } from './limits.ts';

/** Identifies the thread's record in the scheduler. This layer only passes it along. */
interface SchedulableId {
  readonly index: number;
  readonly generation: number;
}

/** A record as it is sent to another thread. */
export interface RecordMemory {
  readonly name: string;
  readonly words: Words;
  /** The status block. It is the start of `words`, except for a plain thread, whose status block is older than its record. */
  readonly status: Words;
  readonly outcome: SharedArrayBuffer;
  readonly closes: readonly RingMemory[];
  readonly schedulable: readonly [index: number, generation: number];
}

type RecordFlag =
  | ThreadRecordWord.STOP
  | ThreadRecordWord.UNREF
  | ThreadRecordWord.DEPENDENT
  | ThreadRecordWord.SHUT_DOWN
  | ThreadRecordWord.REPORTED
  | ThreadRecordWord.TASK_FAILED
  | ThreadRecordWord.STOP_REQUESTED;

export class ThreadRecord {
  readonly memory: RecordMemory;
  /** How messages refer to the thread. */
  readonly title: string;
  readonly outcome: Outcome;
  readonly watchers: WaitSet;
  readonly #words: Words;
  readonly #blocker: Blocker;

  constructor(memory: RecordMemory) {
    this.memory = memory;
    this.title = `Thread ${JSON.stringify(memory.name)}`;
    this.outcome = new Outcome(memory.words, ThreadRecordWord.OUTCOME, memory.outcome);
    this.watchers = new WaitSet(memory.words, ThreadRecordWord.WATCHERS);
    this.#words = memory.words;
    this.#blocker = newBlocker('join', memory.name, this.watchers.key);
  }

  /** The caller must add the new thread to the count of closers of each ring in `closes`. */
  static create(name: string, closes: readonly Ring[], { index, generation }: SchedulableId): ThreadRecord {
    const words = allocateWords(ThreadRecordWord.SIZE);
    const outcome = Outcome.allocate(MAX_BYTES);

    return new ThreadRecord({
      name,
      words,
      status: words,
      outcome,
      closes: closes.map((ring) => ring.memory),
      schedulable: [index, generation],
    });
  }

  /** Creates a record for the calling thread, which Escapement did not start. The thread is its own PARENT, and has no result. */
  static forPlainThread(name: string, status: Words, { index, generation }: SchedulableId): ThreadRecord {
    const words = allocateWords(ThreadRecordWord.SIZE);
    const record = new ThreadRecord({
      name,
      words,
      status,
      outcome: Outcome.allocate(0),
      closes: [],
      schedulable: [index, generation],
    });
    record.outcome.set(null, false);
    record.claimStart();
    return record;
  }

  isPlain(): boolean {
    return this.memory.status.length !== ThreadRecordWord.SIZE;
  }

  /** Marks the thread as started by the caller. Returns false if it was already started. */
  claimStart(): boolean {
    return cas(this.#words, ThreadRecordWord.PARENT, 0, selfId());
  }

  /** Counts the thread towards `MAX_STARTED` until it ends. Throws if the limit has been reached. */
  addToStarted(): void {
    if (add(control, ControlWord.STARTED, 1) < MAX_STARTED)
      return store(this.#words, ThreadRecordWord.COUNTED, 1);
    add(control, ControlWord.STARTED, -1);
    const message = `At most ${MAX_STARTED} threads can run at once. Let some end before starting more.`;
    throw rangeError(message, 'ERR_TOO_MANY_THREADS');
  }

  /** Undoes `addToStarted`. A second call does nothing. */
  removeFromStarted(): void {
    if (cas(this.#words, ThreadRecordWord.COUNTED, 1, 0)) add(control, ControlWord.STARTED, -1);
  }

  setParent(id: number): void {
    store(this.#words, ThreadRecordWord.PARENT, id);
  }

  isStarted(): boolean {
    return load(this.#words, ThreadRecordWord.PARENT) !== 0;
  }

  hasEnded(): boolean {
    const parent = load(this.#words, ThreadRecordWord.PARENT);
    const orphaned =
      parent !== 0 && !isAlive(parent) && load(this.#words, ThreadRecordWord.PARENT) === parent;
    if (load(this.#words, ThreadRecordWord.ENDED) === 1) return true;
    if (orphaned) this.abandon();
    return orphaned;
  }

  /** A `Wait` that succeeds once the thread has ended. */
  endWait(): Wait<true> {
    return {
      attempt: () => this.hasEnded() || PENDING,
      sets: [this.watchers],
      exclusive: false,
      blocker: this.#blocker,
    };
  }

  /** Like `endWait`, but it also succeeds once the thread is being terminated, which a native call can delay for ever. */
  stopWait(): Wait<true> {
    return {
      ...this.endWait(),
      attempt: () => this.hasEnded() || this.get(ThreadRecordWord.STOP) || PENDING,
    };
  }

  /**
   * Ends the record in place of its supervisor (THREAD-2). Several threads may do this at once, so it closes the rings
   * without decrementing their counts of closers.
   */
  abandon(): void {
    if (load(this.#words, ThreadRecordWord.ENDED) === 1) return;
    const error = encodeError(
      new ThreadDiedError(`${this.title} ended along with the thread that started it.`),
    );
    this.outcome.set(error, true);
    for (const ring of this.memory.closes) openRing(ring).close(error);
    this.end();
  }

  isBlocked(): boolean {
    const id = load(this.memory.status, StatusWord.ID);
    return id !== 0 && isParked(id);
  }

  interrupt(): void {
    interrupt(this.memory.status);
  }

  isInterrupted(): boolean {
    return load(this.memory.status, StatusWord.INTERRUPTED) !== 0;
  }

  /** The longest grace is 24 days, which is as good as for ever. */
  setGrace(graceMs: number): void {
    store(this.#words, ThreadRecordWord.GRACE_MS, Math.min(Math.ceil(graceMs), 2 ** 31 - 1));
  }

  graceMs(): number {
    return load(this.#words, ThreadRecordWord.GRACE_MS);
  }

  /** Asks the thread to take no new work. Its supervisor interrupts it, and terminates it if it outlasts its grace. */
  requestStop(): void {
    this.set(this.graceMs() === 0 ? ThreadRecordWord.STOP : ThreadRecordWord.STOP_REQUESTED, true);
  }

  /** Cheap enough to call for each item. The read is unordered, but sees the request once its interrupt or wake-up has come. */
  isStopRequested(): boolean {
    return loadPlain(this.#words, ThreadRecordWord.STOP_REQUESTED) === 1;
  }

  get(flag: RecordFlag): boolean {
    return load(this.#words, flag) === 1;
  }

  set(flag: RecordFlag, value: boolean): void {
    store(this.#words, flag, Number(value));
    this.watchers.wakeAll();
  }

  /** Makes `error` the outcome, unless the thread already has one. Returns whether `error` became the outcome. */
  fail(error: unknown): boolean {
    return this.outcome.set(encodeError(error), true);
  }

  /**
   * Processes the `closes` list, once the outcome is set. A ring is closed if this thread failed or was its last
   * closer. Returns the rings that were closed with the thread's error.
   */
  closeBuffers(): RingMemory[] {
    const error = this.outcome.hasFailed() ? this.outcome.frame() : null;
    return this.memory.closes.filter((memory) => {
      const ring = openRing(memory);
      const last = ring.removeCloser();
      return (last || error !== null) && ring.close(error) && error !== null;
    });
  }

  end(): void {
    this.removeFromStarted();
    if (cas(this.#words, ThreadRecordWord.END_EMITTED, 0, 1))
      lifecycle.emit('threadEnded', this.memory.schedulable[0]);
    store(this.#words, ThreadRecordWord.ENDED, 1); // THREAD-1
    this.watchers.wakeAll();
  }
}
