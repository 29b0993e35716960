import { type AsyncOptions, checkType, type Duration, isThenable, show, typeError } from '../base/index.ts';
import { checkInterruptOnEntry, enterTimed } from '../memory/index.ts';
import { Flow } from './layout.ts';
import { LockState } from './lock-state.ts';
import { checkName, defineSync, Shared, type Sync } from './sync.ts';

export let lockStateOf: (lock: Lock) => LockState;

export function checkLock(lock: unknown): Lock {
  if (lock instanceof Lock) return lock;
  throw typeError(`lock must be a Lock, not ${show(lock)}.`);
}

/** The hold would end at the function's first await. */
function refuseAsync<T>(result: T, what: string): T {
  if (!isThenable(result)) return result;
  throw typeError(
    `${what}() was given a function that returns a promise, and cannot hold the lock for it. Use ${what}Async().`,
  );
}

/**
 * A re-entrant lock for any thread. Waiters get it most urgent first, and lend the holder their priority.
 *
 * Acquiring throws `OwnerDiedError` if a thread has ended while holding it, until `recover`. A blocking acquire that would
 * close a cycle of locks throws `DeadlockError`.
 */
export class Lock implements Sync {
  readonly #state: LockState;

  /** It starts free. Pass it in `args` to share it with a thread. */
  constructor(options?: {
    /** For error messages, dumps and traces. The default is a numbered one. */
    name?: string;
  }) {
    const shared: Shared<string | undefined> =
      options instanceof Shared ? options : Shared.create(checkName(options, 'Lock'));
    this.#state = new LockState(shared.words, shared.extra);
  }

  /** Blocks until it has the lock, or re-enters. Throws `RTInterrupted`, `OwnerDiedError` or `DeadlockError` without it. */
  acquire(): void {
    checkInterruptOnEntry();
    if (!this.#state.tryQuickly()) this.#state.enter(Infinity, true);
  }

  attempt(timeout: Duration = 0): boolean {
    return this.#state.enter(enterTimed(timeout), true);
  }

  /**
   * The hold belongs to the async flow that awaits this, and other flows of the thread wait for it. Only `runAsync` can tell
   * that flow from the others, so use that if the code re-enters.
   */
  acquireAsync(options?: AsyncOptions): Promise<void> {
    return this.#state.enterAsync(Flow.UNKNOWN, options, 'acquireAsync()');
  }

  /** Throws `IllegalStateError` if the caller does not hold it. */
  release(): void {
    this.#state.release();
  }

  /** Whether the caller holds it, and so may release it. */
  isHeld(): boolean {
    return this.#state.isReleasable();
  }

  /** The `name` option, or the numbered name that it got without one. */
  getName(): string {
    return this.#state.name;
  }

  /** Calls `fn` holding the lock, and returns its result. */
  run<T>(fn: () => T): T {
    checkType(fn, 'function', 'The argument of run()');
    this.acquire();
    return this.#holding(() => refuseAsync(fn(), 'run'));
  }

  /** Holds the lock until `fn` has settled. Calls inside it re-enter, and the thread's other flows wait. */
  async runAsync<T>(fn: () => T, options?: AsyncOptions): Promise<Awaited<T>> {
    checkType(fn, 'function', 'The argument of runAsync()');
    return await this.#state.runAsFlow(fn, options, 'runAsync()');
  }

  /**
   * Calls `fn` holding the lock, even if its owner has died. Once `fn` has returned, the lock can be acquired as before; if
   * it throws, that is not so yet. Several threads may each call this after one death.
   */
  recover<T>(fn: () => T): T {
    checkType(fn, 'function', 'The argument of recover()');
    checkInterruptOnEntry();
    this.#state.enter(Infinity, true, true);
    return this.#holding(() => {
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

  /** A wait inside may have failed to take the lock back, and its error is the one that matters. */
  #holding<T>(action: () => T): T {
    try {
      return action();
    } finally {
      if (this.#state.isHeldHere()) this.#state.exit();
    }
  }

  static {
    lockStateOf = (lock) => lock.#state;
    defineSync('Lock', Lock, (lock) => new Shared(lock.#state.words, lock.#state.name));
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
