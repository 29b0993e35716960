/**
 * Waiting on buffers that have Locks, as a Java monitor does.
 *
 * MONITOR-1  An attempt is made only with every lock held. A call that must wait notes the rings' state before it lets go, and
 *            then waits, holding nothing, for that to change.
 * MONITOR-2  A caller that held a lock has all its holds back in the same step as the attempt that succeeds, and however else the
 *            call ends. So what it does next is of one piece with the operation.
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
  /** The last to be refused comes first, so that a call does not keep taking and leaving the others. */
  #locks: readonly LockState[];
  readonly #blockers = new Map<string, Blocker>();

  constructor(channels: readonly { readonly ring: Ring; readonly lock: Lock | null }[]) {
    const locks = channels.flatMap(({ lock }) => (lock === null ? [] : lockStateOf(lock)));
    this.#rings = channels.map(({ ring }) => ring);
    this.#locks = [...new Map(locks.map((lock) => [lock.key, lock])).values()];
  }

  /** An async call waits for the buffer and its lock at once, so a dump names the lock's holder, if that is in its way. */
  #withLock({ kind, names }: Blocker): Blocker {
    if (!this.#blockers.has(kind)) this.#blockers.set(kind, { kind, names, key: this.#locks[0].key });
    return this.#blockers.get(kind)!;
  }

  /** A death can free room without moving either end. */
  #fingerprint(): string {
    return `${load(control, ControlWord.DEATHS)} ${this.#rings.map((ring) => [ring.head(), ring.tail(), ring.isClosed()])}`;
  }

  /** Calls `action` if it can `enter` every lock. Returns null if it could not. */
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

  /** With a timeout of 0 or less it still waits for the locks, whatever interrupts come, since it has to look. */
  wait<R>(wait: Wait<R>, timeoutMs: number): R | Pending {
    // A wait that times out moves it, since an injected timeout comes before the clock's.
    let deadlineMs = performance.now() + timeoutMs;
    const leftMs = (): number => deadlineMs - performance.now();
    // It waits only for the first lock, holding none of the others, so two calls cannot hold each other up.
    const enter = (lock: LockState): boolean => {
      if (lock.isHeldAnonymously()) return lock.reenter();
      if (lock !== this.#locks[0]) return lock.enter(0, false);
      if (timeoutMs <= 0) return lock.enter(Infinity, false);
      const entered = lock.enter(leftMs(), true);
      if (!entered) deadlineMs = 0;
      return entered;
    };
    // The state is read first, since a buffer without a lock, or a close, may change it at any time.
    let seen = '';
    const attempt = (): R | Pending => (timeoutMs > 0 && (seen = this.#fingerprint()), wait.attempt());
    const change: Wait<true> = { ...wait, attempt: () => this.#fingerprint() !== seen || PENDING };
    let arrival: number | undefined;
    let unanswered = false;
    try {
      for (;;) {
        const outcome = this.#holdingAll(enter, attempt);
        unanswered &&= outcome === null;
        if (outcome !== null && outcome.result !== PENDING) return outcome.result;
        if (leftMs() <= 0 && (outcome !== null || timeoutMs > 0)) return PENDING;
        if (outcome === null) continue;
        [arrival, unanswered] = [arrival ?? nextArrival(), true];
        const absence = new SavedHolds(this.#locks, (lock) => lock.ownHolds());
        if (absence.during(() => block(change, leftMs(), { arrival })) === PENDING) deadlineMs = 0;
      }
    } finally {
      if (unanswered && wait.exclusive) wait.sets[0].wakeWithSpare();
    }
  }

  /**
   * Only `runAsync` shows that a hold is the caller's to give up. Any other hold of this thread may be another flow's: the
   * call may use it, but leaves it held.
   */
  async waitAsync<R>(wait: Wait<R>, options: AsyncOptions | undefined, what: string): Promise<R> {
    const { timeoutMs } = checkAsyncOptions(options, what);
    const shared = this.#locks.filter((lock) => lock.isHeldAnonymously());
    const absence = new SavedHolds(this.#locks, (lock) => (shared.includes(lock) ? null : lock.flowHolds()));
    const turns = new Map(this.#locks.map((lock) => [lock, lock.asyncTurn()]));
    const enter = (lock: LockState): boolean =>
      absence.has(lock) || (shared.includes(lock) && lock.isHeldAnonymously())
        ? lock.reenter()
        : turns.get(lock)!.tryTake();
    let [seen, done] = ['', false];
    const inside = (): R | Pending => {
      seen = this.#fingerprint();
      const result = wait.attempt();
      if (result !== PENDING) absence.restore(); // MONITOR-2
      return result;
    };
    const attempt = (): R | Pending => {
      // It leaves the locks alone until a ring has changed, or two such waiters would keep waking each other.
      if (this.#fingerprint() === seen) return PENDING;
      done = true; // Unless it returns PENDING.
      const { result } = this.#holdingAll(enter, inside) ?? { result: PENDING as Pending };
      done = result !== PENDING;
      return result;
    };
    // A holder's calls do not queue behind those that are waiting for its lock.
    const isHolder = absence.flows !== '' || shared.length > 0;
    const line = isHolder && wait.exclusive ? `${wait.sets[0].key} ${absence.flows}` : undefined;
    const sets = [...wait.sets, ...this.#locks.map(({ waiters }) => waiters)];
    const blocker = wait.blocker && this.#withLock(wait.blocker);
    const waiting = waitFor(
      { attempt, sets, exclusive: wait.exclusive, queueKey: line, blocker },
      options,
      what,
    ).finally(() => turns.forEach((turn) => turn.withdraw()));
    if (done || timeoutMs <= 0 || !isHolder) return waiting;
    const cancel = shared.length > 0 ? after(WARN_AFTER_MS, () => warnIfStillHeld(shared, what)) : null;
    try {
      return await absence.duringAsync(waiting, false);
    } finally {
      cancel?.();
    }
  }
}
