/**
 * Arrivals, trips and breaks take turns under a mutex, which is held only for a pass over the parties.
 *
 * BARRIER-1  Each party is told its own outcome, in its entry of the roll, so it can look late: after the next trip, or a reset.
 * BARRIER-2  The last to arrive joins the roll too, and is called last. If it dies as it trips the barrier, it is a dead party like
 *            any other, and those that it had not called are told that the barrier is broken.
 */
import {
  type AsyncOptions,
  BrokenBarrierError,
  checkAsyncOptions,
  checkInteger,
  type Duration,
} from '../base/index.ts';
import {
  block,
  type Blocker,
  control,
  ControlWord,
  enterTimed,
  interrupt,
  isAlive,
  load,
  Mutex,
  newBlocker,
  numberedName,
  PENDING,
  type Pending,
  self,
  store,
  timedOut,
  type Wait,
  waitFor,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';
import { Mark, MAX_WAITERS, Roll } from './roll.ts';
import { defineSync, Shared } from './sync.ts';

const MAX_PARTIES = MAX_WAITERS / 16;

function brokenError(): BrokenBarrierError {
  return new BrokenBarrierError(
    'The barrier is broken: a party timed out, was interrupted or died while it waited, or reset() was called. Call reset() ' +
      'to use it again.',
  );
}

/**
 * A meeting point for `parties` callers, which can be used again and again. If one that is waiting times out, is interrupted,
 * is aborted or dies, the barrier breaks: the others, and any that come before `reset()`, get `BrokenBarrierError`.
 */
export class CyclicBarrier {
  readonly #shared: Shared<SharedArrayBuffer>;
  readonly #mutex: Mutex;
  readonly #roll: Roll;
  readonly #blocker: Blocker;

  /** `parties` is how many callers must be waiting for them all to go on: from 1 to 4,096. */
  constructor(parties: number) {
    const given: unknown = parties;
    const create = (count: number): Shared<SharedArrayBuffer> => Shared.create(Roll.allocate(), 0, count);
    this.#shared = given instanceof Shared ? given : create(checkInteger(parties, 'parties', 1, MAX_PARTIES));
    this.#mutex = new Mutex(this.#shared.words, SyncWord.MUTEX);
    this.#roll = new Roll(this.#shared.words, this.#shared.extra);
    this.#blocker = newBlocker('barrier', numberedName('barrier', this.#mutex.wait.sets[0].key));
  }

  /** First finishes any break, and breaks it for any dead party. */
  #inTurn<T>(action: () => T): T {
    this.#mutex.lock();
    try {
      if (this.#isDoomed()) this.#break();
      return action();
    } finally {
      this.#mutex.unlock();
    }
  }

  #isDoomed(): boolean {
    return (
      load(this.#shared.words, SyncWord.BROKEN) === 1 ||
      this.#roll.list(Mark.WAITING).some(({ thread }) => !isAlive(thread))
    );
  }

  #break(): void {
    store(this.#shared.words, SyncWord.BROKEN, 1);
    for (const entry of this.#roll.list(Mark.WAITING)) this.#roll.mark(entry, Mark.FAILED);
    for (const mark of [Mark.CALLED, Mark.FAILED]) this.#roll.sweep(mark);
  }

  /** Returns its entry, and how many parties are yet to come. */
  #arrive(async: boolean): [index: number, toCome: number] {
    return this.#inTurn(() => {
      if (load(this.#shared.words, SyncWord.BROKEN) === 1) throw brokenError();
      const others = this.#roll.list(Mark.WAITING);
      const [index, toCome] = [this.#roll.join(async), this.getParties() - others.length - 1];
      if (toCome > 0) return [index, toCome];
      for (const entry of others) this.#roll.mark(entry, Mark.CALLED);
      for (const entry of this.#roll.list(Mark.WAITING)) this.#roll.mark(entry, Mark.CALLED); // BARRIER-2
      return [index, toCome];
    });
  }

  /** Also succeeds when the barrier has to be broken, which `#depart` then does. */
  #outcome(index: number): Wait<true> {
    let burials = NaN;
    const attempt = (): true | Pending =>
      this.#roll.markOf(index) !== Mark.WAITING ||
      (burials !== (burials = load(control, ControlWord.DEATHS)) && this.#isDoomed()) ||
      PENDING;
    return { attempt, sets: [], exclusive: false, blocker: this.#blocker };
  }

  /** Returns what became of the party. WAITING means that it was the one to break the barrier, by leaving. */
  #depart(index: number): Mark {
    if (this.#roll.markOf(index) !== Mark.WAITING) return this.#roll.leave(index);
    return this.#inTurn(() => {
      const mark = this.#roll.markOf(index);
      if (mark === Mark.WAITING) this.#break();
      this.#roll.leave(index);
      return mark;
    });
  }

  /**
   * Blocks until all the parties have come, and returns how many came after this one: 0 for the last. Throws `TimeoutError`
   * after `timeout`, and `RTInterrupted` if the thread is interrupted. One that comes interrupted does not count as a party.
   */
  await(timeout: Duration = Infinity): number {
    const timeoutMs = enterTimed(timeout);
    const [index, toCome] = this.#arrive(false);
    let failure: unknown = null;
    try {
      if (toCome > 0) block(this.#outcome(index), timeoutMs);
    } catch (error) {
      failure = error;
    }
    const mark = this.#depart(index);
    // It has passed, or failed for another reason, so the interrupt is left for its next call.
    if (failure !== null && mark !== Mark.WAITING) interrupt(self.status);
    if (mark === Mark.CALLED) return toCome;
    throw mark === Mark.FAILED ? brokenError() : (failure ?? timedOut('await()', timeoutMs));
  }

  /** `await`, leaving the event loop free. A timeout or an abort while it waits breaks the barrier. */
  async awaitAsync(options?: AsyncOptions): Promise<number> {
    checkAsyncOptions(options, 'awaitAsync()');
    const [index, toCome] = this.#arrive(true);
    const failure = await waitFor(this.#outcome(index), options, 'awaitAsync()').then(
      () => null,
      (error) => ({ error }),
    );
    const mark = this.#depart(index);
    if (mark === Mark.CALLED) return toCome;
    throw mark === Mark.FAILED || failure === null ? brokenError() : failure.error;
  }

  /** Whether it has lost a party since it was made or reset. */
  isBroken(): boolean {
    return this.#inTurn(() => load(this.#shared.words, SyncWord.BROKEN) === 1);
  }

  /** Makes it as new. Parties that are waiting get `BrokenBarrierError`. */
  reset(): void {
    this.#inTurn(() => {
      this.#break();
      store(this.#shared.words, SyncWord.BROKEN, 0);
    });
  }

  /** How many callers it takes to trip it. */
  getParties(): number {
    return load(this.#shared.words, SyncWord.INITIAL);
  }

  /** How many parties have come since it last tripped, and still wait. */
  getNumberWaiting(): number {
    return this.#inTurn(() => this.#roll.list(Mark.WAITING).length);
  }

  static {
    defineSync('CyclicBarrier', CyclicBarrier, (barrier) => barrier.#shared);
  }
}
