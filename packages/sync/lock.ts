import { type AsyncOptions, checkType, type Duration, isThenable, show, typeError } from '../base/index.ts';
import { checkInterruptOnEntry, enterTimed } from '../memory/index.ts';
import { Flow } from './layout.ts';
import { LockState } from './lock-state.ts';
import { checkName, defineSync, SharedState, type Sync } from './sync.ts';

export let lockStateOf: (lock: Lock) => LockState;

export function checkLock(lock: unknown): Lock {
  if (lock instanceof Lock) return lock;
  throw typeError(`lock must be a Lock, not ${show(lock)}.`);
}

/** Throws if the function returned a promise, because the hold would end at the function's first await. */
function refuseAsync<T>(result: T, what: string): T {
  if (!isThenable(result)) return result;
  throw typeError(
    `${what}() was given a function that returns a promise, and cannot hold the lock for it. Use ${what}Async().`,
  );
}

/**
 * A re-entrant lock that any thread can use. Waiters acquire it in order of priority, and the holder inherits the
 * priority of the most urgent waiter.
 *
 * If a thread ends while it holds the lock, acquiring throws `OwnerDiedError` until `recover` has been called. A
 * blocking acquire that would close a cycle of locks throws `DeadlockError`.
 */
export class Lock implements Sync {
  readonly #state: LockState;

  /** Creates a free lock. Pass the lock in `args` to share it with a thread. */
  constructor(options?: {
    /** The lock's name in error messages, dumps and traces. The default is a numbered name. */
    name?: string;
  }) {
    const shared: SharedState<string | undefined> =
      options instanceof SharedState ? options : SharedState.create(checkName(options, 'Lock'));
    this.#state = new LockState(shared.words, shared.extra);
  }

  /**
   * Blocks until the caller has the lock, or re-enters it. If this throws `RTInterrupted`, `OwnerDiedError` or
   * `DeadlockError`, the lock has not been acquired.
   */
  acquire(): void {
    checkInterruptOnEntry();
    if (!this.#state.tryQuickly()) this.#state.enter(Infinity, true);
  }

  attempt(timeout: Duration = 0): boolean {
    return this.#state.enter(enterTimed(timeout), true);
  }

  /**
   * Acquires the lock without blocking the event loop. The hold belongs to the async flow that awaits this call, and
   * the thread's other flows wait for its release. Only `runAsync` can tell one flow from another, so use `runAsync` if
   * the code re-enters the lock.
   */
  acquireAsync(options?: AsyncOptions): Promise<void> {
    return this.#state.enterAsync(Flow.UNKNOWN, options, 'acquireAsync()');
  }

  /** Releases one hold. Throws `IllegalStateError` if the caller does not hold the lock. */
  release(): void {
    this.#state.release();
  }

  /** Whether the caller holds the lock, and so may release it. */
  isHeld(): boolean {
    return this.#state.isReleasable();
  }

  /** The `name` option, or the default numbered name. */
  getName(): string {
    return this.#state.name;
  }

  /** Calls `fn` holding the lock, and returns its result. */
  run<T>(fn: () => T): T {
    checkType(fn, 'function', 'The argument of run()');
    this.acquire();
    return this.#runAndRelease(() => refuseAsync(fn(), 'run'));
  }

  /**
   * Calls `fn`, and holds the lock until its promise has settled. Calls inside `fn` re-enter the lock, and the thread's
   * other flows wait.
   */
  async runAsync<T>(fn: () => T, options?: AsyncOptions): Promise<Awaited<T>> {
    checkType(fn, 'function', 'The argument of runAsync()');
    return await this.#state.runAsFlow(fn, options, 'runAsync()');
  }

  /**
   * Calls `fn` holding the lock, even if the lock's owner has died. Once `fn` has returned, the lock can be acquired as
   * before. If `fn` throws, the lock still needs recovery. Several threads may each call `recover` after one death.
   */
  recover<T>(fn: () => T): T {
    checkType(fn, 'function', 'The argument of recover()');
    checkInterruptOnEntry();
    this.#state.enter(Infinity, true, true);
    return this.#runAndRelease(() => {
      const result = refuseAsync(fn(), 'recover');
      if (this.#state.isHeldHere()) this.#state.markRecovered();
      return result;
    });
  }

  /** `recover` for an async `fn`, holding the lock as `runAsync` does. */
  async recoverAsync<T>(fn: () => T, options?: AsyncOptions): Promise<Awaited<T>> {
    checkType(fn, 'function', 'The argument of recoverAsync()');
    const repair = async (): Promise<Awaited<T>> => {
      const result = await fn();
      if (this.#state.isHeldHere()) this.#state.markRecovered();
      return result;
    };
    return await this.#state.runAsFlow(repair, options, 'recoverAsync()', true);
  }

  /**
   * Runs `action`, and then releases a hold if the caller still has one. A wait inside `action` may have failed to
   * reacquire the lock, and a failed release must not hide that error.
   */
  #runAndRelease<T>(action: () => T): T {
    try {
      return action();
    } finally {
      if (this.#state.isHeldHere()) this.#state.exit();
    }
  }

  static {
    lockStateOf = (lock) => lock.#state;
    defineSync('Lock', Lock, (lock) => new SharedState(lock.#state.words, lock.#state.name));
  }
}

/** The name that Lund's classes have for a Lock. */
export const Synchronized = Object.freeze({
  /** The same class as the `Lock` export. */
  Lock,
});

// eslint-disable-next-line @typescript-eslint/no-namespace -- So that Synchronized.Lock is a type too.
export declare namespace Synchronized {
  /** The same type as the `Lock` export. */
  type Lock = import('./lock.ts').Lock;
}
