/**
 * Waiting on buffers that have Locks, as a Java monitor does.
 *
 * MONITOR-1  An attempt is made only with every lock held. A call that must wait records the rings' state before it
 *            releases the locks. It then waits, holding none of them, for that state to change.
 * MONITOR-2  A caller that held a lock gets all its holds back in the same step as the attempt that succeeds. It also
 *            gets them back if the call ends in any other way. So the operation and what the caller does next are one
 *            critical section.
 */
import { performance } from 'node:perf_hooks';
import { after, type AsyncOptions, checkAsyncOptions } from '../base/index.ts';
import {
  block,
  type Blocker,
  control,
  ControlWord,
  load,
  nextArrival,
  PENDING,
  type Pending,
  type Wait,
  waitFor,
} from '../memory/index.ts';
import { type Lock, type LockState, lockStateOf, SavedHolds } from '../sync/index.ts';
import type { Ring } from './ring/ring.ts';

const WARN_AFTER_MS = 1000;
let warned = false;

function warnIfStillHeld(locks: readonly LockState[], what: string): void {
  const lock = locks.find((each) => each.isHeldAnonymously());
  if (lock === undefined || warned) return;
  warned = true;
  process.emitWarning(
    `${what} is waiting while this thread holds ${lock.title}, which keeps other threads from the buffer. Hold it with ` +
      'runAsync(), and the call will give it up while it waits.',
    { code: 'ESCAPEMENT_LOCK_KEPT' },
  );
}

export class Monitor {
  readonly #rings: readonly Ring[];
  /**
   * The lock that last could not be acquired comes first, so that a call does not keep acquiring and releasing the
   * others.
   */
  #locks: readonly LockState[];
  readonly #blockers = new Map<string, Blocker>();

  constructor(channels: readonly { readonly ring: Ring; readonly lock: Lock | null }[]) {
    const locks = channels.flatMap(({ lock }) => (lock === null ? [] : lockStateOf(lock)));
    this.#rings = channels.map(({ ring }) => ring);
    this.#locks = [...new Map(locks.map((lock) => [lock.key, lock])).values()];
  }

  /**
   * Adds the first lock's key to a blocker. An async call waits for the buffer and its lock at once, and the key lets a
   * dump name the lock's holder if that holder is blocking the call.
   */
  #withLock({ kind, names }: Blocker): Blocker {
    if (!this.#blockers.has(kind)) this.#blockers.set(kind, { kind, names, key: this.#locks[0].key });
    return this.#blockers.get(kind)!;
  }

  /**
   * A summary of the rings' state. It includes the count of thread deaths, which can free room without moving either
   * end.
   */
  #fingerprint(): string {
    return `${load(control, ControlWord.DEATHS)} ${this.#rings.map((ring) => [ring.head(), ring.tail(), ring.isClosed()])}`;
  }

  /** Calls `action` with every lock held. Returns null, without calling it, if `enter` fails for any lock. */
  #holdingAll<R>(enter: (lock: LockState) => boolean, action: () => R): { result: R } | null {
    const entered: LockState[] = [];
    try {
      for (const lock of this.#locks) {
        if (!enter(lock)) {
          this.#locks = [lock, ...this.#locks.filter((other) => other !== lock)];
          return null;
        }
        entered.push(lock);
      }
      return { result: action() };
    } finally {
      for (const lock of entered) lock.exit();
    }
  }

  /**
   * With a timeout of 0 or less, the call still waits for the locks, and ignores interrupts, since it must make one
   * attempt.
   */
  wait<R>(wait: Wait<R>, timeoutMs: number): R | Pending {
    // A wait that times out sets the deadline to 0, because an injected timeout comes before the clock reaches the
    // deadline.
    let deadlineMs = performance.now() + timeoutMs;
    const leftMs = (): number => deadlineMs - performance.now();
    // The call blocks only for the first lock, while it holds none of the others, so two calls cannot deadlock.
    const enter = (lock: LockState): boolean => {
      if (lock.isHeldAnonymously()) return lock.reenter();
      if (lock !== this.#locks[0]) return lock.enter(0, false);
      if (timeoutMs <= 0) return lock.enter(Infinity, false);
      const entered = lock.enter(leftMs(), true);
      if (!entered) deadlineMs = 0;
      return entered;
    };
    // The state is read before the attempt, since a close, or a buffer with no lock, can change it at any time.
    let seen = '';
    const attempt = (): R | Pending => (timeoutMs > 0 && (seen = this.#fingerprint()), wait.attempt());
    const change: Wait<true> = { ...wait, attempt: () => this.#fingerprint() !== seen || PENDING };
    let arrival: number | undefined;
    let hasUnusedWakeUp = false;
    try {
      for (;;) {
        const outcome = this.#holdingAll(enter, attempt);
        hasUnusedWakeUp &&= outcome === null;
        if (outcome !== null && outcome.result !== PENDING) return outcome.result;
        if (leftMs() <= 0 && (outcome !== null || timeoutMs > 0)) return PENDING;
        if (outcome === null) continue;
        [arrival, hasUnusedWakeUp] = [arrival ?? nextArrival(), true];
        const savedHolds = new SavedHolds(this.#locks, (lock) => lock.ownHolds());
        if (savedHolds.during(() => block(change, leftMs(), { arrival })) === PENDING) deadlineMs = 0;
      }
    } finally {
      if (hasUnusedWakeUp && wait.exclusive) wait.sets[0].wakeWithSpare();
    }
  }

  /**
   * The call gives up only holds from `runAsync`, because only those are known to be the caller's. Any other hold of
   * this thread may belong to another async flow. The call may use such a hold, but does not release it.
   */
  async waitAsync<R>(wait: Wait<R>, options: AsyncOptions | undefined, what: string): Promise<R> {
    const { timeoutMs } = checkAsyncOptions(options, what);
    const anonymous = this.#locks.filter((lock) => lock.isHeldAnonymously());
    const savedHolds = new SavedHolds(this.#locks, (lock) =>
      anonymous.includes(lock) ? null : lock.flowHolds(),
    );
    const acquirers = new Map(this.#locks.map((lock) => [lock, lock.newAsyncAcquire()]));
    const enter = (lock: LockState): boolean =>
      savedHolds.has(lock) || (anonymous.includes(lock) && lock.isHeldAnonymously())
        ? lock.reenter()
        : acquirers.get(lock)!.tryTake();
    let [seen, done] = ['', false];
    const attemptLocked = (): R | Pending => {
      seen = this.#fingerprint();
      const result = wait.attempt();
      if (result !== PENDING) savedHolds.restore(); // MONITOR-2
      return result;
    };
    const attempt = (): R | Pending => {
      // Do not touch the locks until a ring has changed. Otherwise two async waiters would keep waking each other.
      if (this.#fingerprint() === seen) return PENDING;
      done = true; // Stays true if the attempt throws.
      const { result } = this.#holdingAll(enter, attemptLocked) ?? { result: PENDING as Pending };
      done = result !== PENDING;
      return result;
    };
    // A lock holder's calls get their own queue, so that they do not wait behind calls that need the lock.
    const isHolder = savedHolds.flows !== '' || anonymous.length > 0;
    const queueKey = isHolder && wait.exclusive ? `${wait.sets[0].key} ${savedHolds.flows}` : undefined;
    const sets = [...wait.sets, ...this.#locks.map(({ waiters }) => waiters)];
    const blocker = wait.blocker && this.#withLock(wait.blocker);
    const waiting = waitFor(
      { attempt, sets, exclusive: wait.exclusive, queueKey, blocker },
      options,
      what,
    ).finally(() => acquirers.forEach((acquirer) => acquirer.withdraw()));
    if (done || timeoutMs <= 0 || !isHolder) return waiting;
    const cancel = anonymous.length > 0 ? after(WARN_AFTER_MS, () => warnIfStillHeld(anonymous, what)) : null;
    try {
      return await savedHolds.duringAsync(waiting, false);
    } finally {
      cancel?.();
    }
  }
}
