/**
 * Arrivals, trips and breaks are serialised by a mutex, which is held only for one pass over the parties.
 *
 * BARRIER-1  Each party's outcome is written to its own entry in the wait queue. So a party can read its outcome late,
 *            even after the next trip or a reset.
 * BARRIER-2  The last party to arrive joins the wait queue too, and is signalled last. If it dies while it trips the
 *            barrier, it is a dead party like any other, and the parties that it had not signalled find the barrier
 *            broken.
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
import { WaiterStatus, MAX_WAITERS, WaitQueue } from './wait-queue.ts';
import { defineSync, SharedState } from './sync.ts';

const MAX_PARTIES = MAX_WAITERS / 16;

function brokenError(): BrokenBarrierError {
  return new BrokenBarrierError(
    'The barrier is broken: a party timed out, was interrupted or died while it waited, or reset() was called. Call reset() ' +
      'to use it again.',
  );
}

/**
 * A reusable barrier at which `parties` callers wait for each other. If a waiting party times out, is interrupted, is
 * aborted or dies, the barrier breaks: the other parties, and any that arrive before `reset()`, get
 * `BrokenBarrierError`.
 */
export class CyclicBarrier {
  readonly #shared: SharedState<SharedArrayBuffer>;
  readonly #mutex: Mutex;
  readonly #queue: WaitQueue;
  readonly #blocker: Blocker;

  /** `parties` is how many callers must arrive before they all continue: from 1 to 4,096. */
  constructor(parties: number) {
    const given: unknown = parties;
    const create = (count: number): SharedState<SharedArrayBuffer> =>
      SharedState.create(WaitQueue.allocate(), 0, count);
    this.#shared =
      given instanceof SharedState ? given : create(checkInteger(parties, 'parties', 1, MAX_PARTIES));
    this.#mutex = new Mutex(this.#shared.words, SyncWord.MUTEX);
    this.#queue = new WaitQueue(this.#shared.words, this.#shared.extra);
    this.#blocker = newBlocker('barrier', numberedName('barrier', this.#mutex.wait.sets[0].key));
  }

  /**
   * Runs `action` under the mutex. First completes any unfinished break, and breaks the barrier if a waiting party has
   * died.
   */
  #withMutex<T>(action: () => T): T {
    this.#mutex.lock();
    try {
      if (this.#mustBreak()) this.#break();
      return action();
    } finally {
      this.#mutex.unlock();
    }
  }

  #mustBreak(): boolean {
    return (
      load(this.#shared.words, SyncWord.BROKEN) === 1 ||
      this.#queue.list(WaiterStatus.WAITING).some(({ thread }) => !isAlive(thread))
    );
  }

  #break(): void {
    store(this.#shared.words, SyncWord.BROKEN, 1);
    for (const entry of this.#queue.list(WaiterStatus.WAITING))
      this.#queue.wakeWith(entry, WaiterStatus.FAILED);
    for (const status of [WaiterStatus.SIGNALLED, WaiterStatus.FAILED]) this.#queue.removeDead(status);
  }

  /** Returns the index of the caller's entry, and how many parties have yet to arrive. */
  #arrive(async: boolean): [index: number, remaining: number] {
    return this.#withMutex(() => {
      if (load(this.#shared.words, SyncWord.BROKEN) === 1) throw brokenError();
      const others = this.#queue.list(WaiterStatus.WAITING);
      const [index, remaining] = [this.#queue.join(async), this.getParties() - others.length - 1];
      if (remaining > 0) return [index, remaining];
      for (const entry of others) this.#queue.wakeWith(entry, WaiterStatus.SIGNALLED);
      for (const entry of this.#queue.list(WaiterStatus.WAITING))
        this.#queue.wakeWith(entry, WaiterStatus.SIGNALLED); // BARRIER-2
      return [index, remaining];
    });
  }

  /** Waits for the party's outcome. The wait also ends if the barrier has to be broken, which `#depart` then does. */
  #untilOutcome(index: number): Wait<true> {
    let deathsSeen = NaN;
    const attempt = (): true | Pending =>
      this.#queue.statusOf(index) !== WaiterStatus.WAITING ||
      (deathsSeen !== (deathsSeen = load(control, ControlWord.DEATHS)) && this.#mustBreak()) ||
      PENDING;
    return { attempt, sets: [], exclusive: false, blocker: this.#blocker };
  }

  /** Frees the party's entry, and returns its status. WAITING means that this party broke the barrier by leaving. */
  #depart(index: number): WaiterStatus {
    if (this.#queue.statusOf(index) !== WaiterStatus.WAITING) return this.#queue.leave(index);
    return this.#withMutex(() => {
      const status = this.#queue.statusOf(index);
      if (status === WaiterStatus.WAITING) this.#break();
      this.#queue.leave(index);
      return status;
    });
  }

  /**
   * Blocks until all the parties have arrived, and returns how many arrived after the caller: 0 for the last. Throws
   * `TimeoutError` after `timeout`, and `RTInterrupted` if the thread is interrupted. A thread that is already
   * interrupted when it calls does not count as a party.
   */
  await(timeout: Duration = Infinity): number {
    const timeoutMs = enterTimed(timeout);
    const [index, remaining] = this.#arrive(false);
    let failure: unknown = null;
    try {
      if (remaining > 0) block(this.#untilOutcome(index), timeoutMs);
    } catch (error) {
      failure = error;
    }
    const status = this.#depart(index);
    // The party has passed the barrier, or has failed for another reason, so the interrupt is kept for the thread's
    // next call.
    if (failure !== null && status !== WaiterStatus.WAITING) interrupt(self.status);
    if (status === WaiterStatus.SIGNALLED) return remaining;
    throw status === WaiterStatus.FAILED ? brokenError() : (failure ?? timedOut('await()', timeoutMs));
  }

  /** Like `await`, but does not block the event loop. A timeout or an abort during the wait breaks the barrier. */
  async awaitAsync(options?: AsyncOptions): Promise<number> {
    checkAsyncOptions(options, 'awaitAsync()');
    const [index, remaining] = this.#arrive(true);
    const failure = await waitFor(this.#untilOutcome(index), options, 'awaitAsync()').then(
      () => null,
      (error) => ({ error }),
    );
    const status = this.#depart(index);
    if (status === WaiterStatus.SIGNALLED) return remaining;
    throw status === WaiterStatus.FAILED || failure === null ? brokenError() : failure.error;
  }

  /** Whether a party has timed out, been interrupted, been aborted or died since the barrier was created or reset. */
  isBroken(): boolean {
    return this.#withMutex(() => load(this.#shared.words, SyncWord.BROKEN) === 1);
  }

  /** Returns the barrier to its initial state. Parties that are waiting get `BrokenBarrierError`. */
  reset(): void {
    this.#withMutex(() => {
      this.#break();
      store(this.#shared.words, SyncWord.BROKEN, 0);
    });
  }

  /** How many callers must arrive to trip the barrier. */
  getParties(): number {
    return load(this.#shared.words, SyncWord.INITIAL);
  }

  /** How many parties have arrived since the barrier last tripped, and are still waiting. */
  getNumberWaiting(): number {
    return this.#withMutex(() => this.#queue.list(WaiterStatus.WAITING).length);
  }

  static {
    defineSync('CyclicBarrier', CyclicBarrier, (barrier) => barrier.#shared);
  }
}
