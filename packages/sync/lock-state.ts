/**
 * The implementation of a Lock. The layout is `SyncWord`.
 *
 * LOCK-1  STATE is the owner's thread id. Acquiring and releasing are one atomic step each. So a thread that dies
 *         either holds the lock, and its id stays in STATE to show that, or does not hold the lock.
 * LOCK-2  While the owner lives, only the owner changes STATE. So a thread that reads its own id there, even with a
 *         plain read, is the owner.
 * LOCK-3  A waiter that has registered in the wait set reads STATE with a read-modify-write, and a release is an
 *         exchange. So either the waiter sees the release, or the release is ordered after the registration and finds
 *         the waiter with a plain read.
 */
import {
  type AsyncOptions,
  checkAsyncOptions,
  DeadlockError,
  IllegalStateError,
  onExplorerReset,
  OwnerDiedError,
} from '../base/index.ts';
import {
  add,
  announceDeath,
  cas,
  exchange,
  isAlive,
  load,
  loadPlain,
  newBlocker,
  numberedName,
  ownerIds,
  publishHolder,
  self,
  selfId,
  storePlain,
  WaitSet,
  type Words,
} from '../memory/index.ts';
import { joinGraph, leaveGraph, mustRejoin } from './deadlock.ts';
import { scopeOf, type Holds, holdsFor, newScope, runInScope } from './flows.ts';
import {
  hasLoan,
  lend,
  lendAsync,
  moveLoans,
  stopLending,
  stopLendingAsync,
} from './priority-inheritance.ts';
import { Flow, SyncWord } from './layout.ts';
import { type AsyncAcquire, type Resource, FairAcquirer } from './fair-acquirer.ts';

/** Thrown to end a wait whose thread must rejoin the wait-for graph. `enter` catches it. */
const REJOIN = Symbol('rejoin');

/** An owner that is never alive, since every thread id is smaller. */
const DEAD_OWNER = 1 << 30;

/** The first `heldCount` elements are the locks that this thread holds. */
const held: LockState[] = [];
let heldCount = 0;
onExplorerReset(() => (heldCount = 0));

/**
 * Treats a handler that ends a run while it holds locks as their dead owner, because a pooled handler's next run may be
 * on another lane.
 */
export function abandonLocks(ownerId: number): void {
  if (heldCount === 0 || !ownerIds.canBeHandlers) return;
  for (const lock of held.slice(0, heldCount)) lock.abandonFor(ownerId);
}

export class LockState {
  readonly words: Words;
  readonly key: number;
  readonly name: string;
  readonly waiters: WaitSet;
  readonly #acquirer: FairAcquirer;
  /** Like `#acquirer`, for callers that may take the lock from a dead owner. */
  readonly #recoveryAcquirer: FairAcquirer;

  constructor(words: Words, name: string | undefined) {
    this.words = words;
    this.waiters = new WaitSet(words, SyncWord.WAITERS);
    this.key = this.waiters.key;
    this.name = name ?? numberedName('lock', this.key);
    const common: Omit<Resource, 'isFree' | 'tryTake'> = {
      blocker: newBlocker('lock', this.name, this.key),
      onRefused: (acquire) => (this.#publishHolder(), lendAsync(acquire, this)),
      onSettled: (acquire, taken) => {
        stopLendingAsync(acquire);
        if (taken) this.#onAcquiredAfterWait();
        // With no waiters, the holder's release will not clear the published holder.
        else if (!this.waiters.hasWaiters()) publishHolder(this.key, 0);
      },
    };
    this.#acquirer = new FairAcquirer(words, this.waiters, {
      ...common,
      isFree: () => this.#isFree(),
      tryTake: () => this.#takeFrom(0),
    });
    this.#recoveryAcquirer = new FairAcquirer(words, this.waiters, {
      ...common,
      isFree: () => !this.#hasLiveOwner(),
      tryTake: () => this.tryTakeEvenIfOwnerDied(),
    });
  }

  get title(): string {
    return `lock ${JSON.stringify(this.name)}`;
  }

  holder(): number {
    return load(this.words, SyncWord.STATE);
  }

  /**
   * Publishes the holder for dumps. Repeats until STATE is stable, because the holder may have released the lock and
   * cleared the published value meanwhile.
   */
  #publishHolder(): void {
    for (let published = -1; published !== (published = loadPlain(this.words, SyncWord.STATE));)
      publishHolder(this.key, published);
  }

  /** Called by a thread that got the lock after waiting, since other threads may still be waiting. */
  #onAcquiredAfterWait(): void {
    // With no waiters, the release would not clear the published holder.
    if (this.waiters.hasWaiters()) this.#publishHolder();
    moveLoans(this.key, true);
  }

  /** Reads STATE, with a read-modify-write if there are waiters (LOCK-3). */
  #readOwner(): number {
    return this.waiters.hasWaiters() ? add(this.words, SyncWord.STATE, 0) : this.holder();
  }

  #hasLiveOwner(): boolean {
    const owner = this.#readOwner();
    return owner !== 0 && isAlive(owner);
  }

  /**
   * Returns the owner's id if the owner has died, or else 0. STATE is read twice, because an owner that releases the
   * lock and then exits has not died holding it.
   */
  deadOwner(): number {
    const owner = load(this.words, SyncWord.STATE);
    return owner !== 0 && !isAlive(owner) && load(this.words, SyncWord.STATE) === owner ? owner : 0;
  }

  ownerDied(): OwnerDiedError {
    return new OwnerDiedError(
      `The thread or handler that held ${this.title} ended without releasing it. Call recover(fn) to repair the state that it guards.`,
    );
  }

  #isFree(): boolean {
    if (this.#readOwner() === 0) return true;
    if (this.deadOwner() !== 0) throw this.ownerDied();
    return false;
  }

  #takeFrom(owner: number): boolean {
    // @fault lock-cas
    if (!cas(this.words, SyncWord.STATE, owner, selfId())) return false; // LOCK-1
    if (ownerIds.canBeHandlers) storePlain(this.words, SyncWord.OWNER_HANDLER, ownerIds.current());
    if (held[heldCount] !== this) held[heldCount] = this; // Storing an object costs more than comparing it.
    heldCount++;
    return true;
  }

  /** Takes the lock if it is free or its owner has died. */
  tryTakeEvenIfOwnerDied(): boolean {
    const dead = this.deadOwner();
    if (!this.#takeFrom(dead)) return false;
    if (dead === 0) return true;
    const isNewDeath = loadPlain(this.words, SyncWord.STATE_ON_RELEASE) !== dead;
    this.#recordDeath(dead);
    storePlain(this.words, SyncWord.FLOW, Flow.THREAD);
    // A CondVar's waiter may have just checked the lock, and seen this thread as a live owner.
    if (isNewDeath) announceDeath();
    return true;
  }

  #recordDeath(dead: number): void {
    add(this.words, SyncWord.DEATHS, 1);
    storePlain(this.words, SyncWord.STATE_ON_RELEASE, dead);
    storePlain(this.words, SyncWord.EXTRA_HOLDS, 0);
  }

  /**
   * Whether an owner has died since these holds were saved. STATE is read before DEATHS, because a thread that takes
   * the lock from a dead owner counts the death afterwards.
   */
  hasLostOwnerSince({ savedCount, wasConsistent, deaths }: Holds): boolean {
    return (
      savedCount > 0 &&
      wasConsistent &&
      (this.deadOwner() !== 0 || load(this.words, SyncWord.DEATHS) !== deaths)
    );
  }

  #isOwner(): boolean {
    return loadPlain(this.words, SyncWord.STATE) === self.id; // LOCK-2
  }

  isHeldBy({ flow }: Holds): boolean {
    return this.#isOwner() && loadPlain(this.words, SyncWord.FLOW) === flow;
  }

  /** Whether the calling code is inside the `runAsync` that holds the lock. */
  isHeldByFlow(): boolean {
    return this.#isOwner() && scopeOf(this.key)?.flow === loadPlain(this.words, SyncWord.FLOW);
  }

  #isHeldAs(flow: Flow): boolean {
    const { words } = this;
    return (
      this.#isOwner() &&
      loadPlain(words, SyncWord.FLOW) === flow &&
      (!ownerIds.canBeHandlers || loadPlain(words, SyncWord.OWNER_HANDLER) === ownerIds.current())
    );
  }

  /** Whether a blocking acquire would re-enter. */
  isHeldHere(): boolean {
    return this.#isHeldAs(Flow.THREAD) || this.isHeldByFlow();
  }

  /** Whether the lock is held here outside `runAsync`, so that any flow of this thread may have taken the hold. */
  isHeldAnonymously(): boolean {
    return this.#isHeldAs(Flow.THREAD) || this.#isHeldAs(Flow.UNKNOWN);
  }

  /** Whether the calling code may release the lock. */
  isReleasable(): boolean {
    return this.isHeldAnonymously() || this.isHeldByFlow();
  }

  /** The holds of the `runAsync` that the calling code is inside, whether they are in force or saved for a wait. */
  flowHolds(): Holds | null {
    const scope = scopeOf(this.key);
    return scope !== undefined && (scope.savedCount > 0 || this.isHeldBy(scope)) ? scope : null;
  }

  /** The holds that the calling code has now. */
  ownHolds(): Holds | null {
    if (this.isHeldAnonymously()) return holdsFor(loadPlain(this.words, SyncWord.FLOW));
    return this.isHeldByFlow() ? scopeOf(this.key)! : null;
  }

  #addHolds(count: number): true {
    storePlain(this.words, SyncWord.EXTRA_HOLDS, loadPlain(this.words, SyncWord.EXTRA_HOLDS) + count);
    return true;
  }

  /** Adds a hold. This thread must hold the lock already. */
  reenter(): true {
    return this.#addHolds(1);
  }

  /** The barging fast path: takes the lock if it is free and not in starvation mode. */
  tryQuickly(): boolean {
    return loadPlain(this.words, SyncWord.STARVING_WAITER) === 0 && this.#takeFrom(0);
  }

  /** For an async call that holds the lock only during each of its attempts. */
  newAsyncAcquire(): AsyncAcquire {
    return this.#acquirer.newAsyncAcquire();
  }

  /** Takes the lock even from a dead owner, and calls `onTaken` synchronously with the acquisition. */
  reacquireAsync(onTaken: () => void): Promise<void> {
    return this.#recoveryAcquirer.waitAsync(undefined, 'Taking a lock back', onTaken);
  }

  /** Acquires or re-enters the lock. Returns false on a timeout. For `mayFail`, see `joinGraph`. */
  enter(timeoutMs: number, interruptible: boolean, evenIfOwnerDied = false, mayFail = true): boolean {
    if (this.isHeldHere() ? this.reenter() : this.tryQuickly()) return true;
    if (this.#isOwner()) {
      if (timeoutMs <= 0) return false;
      throw new DeadlockError(
        `Blocking for ${this.title} would stop the event loop that its holder needs: another async flow of this thread ` +
          'has it. Use acquireAsync() or runAsync(). To re-enter from async code, hold it with runAsync().',
      );
    }
    if (timeoutMs <= 0) return this.#isFree() && this.#takeFrom(0);
    for (;;) {
      try {
        return this.#block(
          timeoutMs,
          interruptible,
          evenIfOwnerDied ? this.#recoveryAcquirer : this.#acquirer,
          mayFail,
        );
      } catch (error) {
        if (error !== REJOIN) throw error;
      }
    }
  }

  /** A wait with a timeout ends by itself, so it cannot be part of a deadlock and stays out of the wait-for graph. */
  #block(timeoutMs: number, interruptible: boolean, acquirer: FairAcquirer, mayFail: boolean): boolean {
    const inGraph = timeoutMs === Infinity && heldCount > 0;
    const beforeSleep = (): boolean => {
      if (inGraph && mustRejoin()) throw REJOIN;
      this.#publishHolder();
      return lend(this);
    };
    if (inGraph)
      joinGraph(
        this.key,
        this.name,
        held.slice(0, heldCount).map(({ key }) => key),
        { mayFail, interruptible },
      );
    let taken = false;
    try {
      return (taken = acquirer.block(timeoutMs, { interruptible, beforeSleep }));
    } finally {
      if (inGraph) leaveGraph();
      stopLending();
      if (taken && this.waiters.hasWaiters()) this.#onAcquiredAfterWait();
      // If this thread used up a wake-up, the other waiters may not be lending their priority to the new holder.
      else if (!taken) this.#wakeNext();
    }
  }

  /** Resolves with the lock held by `flow`. If the caller's flow holds the lock already, it re-enters instead. */
  async enterAsync(
    flow: number,
    options: AsyncOptions | undefined,
    what: string,
    evenIfOwnerDied = false,
  ): Promise<void> {
    checkAsyncOptions(options, what);
    if (this.isHeldByFlow()) return void this.#addHolds(1);
    const setFlow = (): void => storePlain(this.words, SyncWord.FLOW, flow);
    await (evenIfOwnerDied ? this.#recoveryAcquirer : this.#acquirer).waitAsync(options, what, setFlow);
  }

  /** Releases one hold. The caller must have a hold. */
  exit(): void {
    const { words } = this;
    if (loadPlain(words, SyncWord.EXTRA_HOLDS) !== 0) return void this.#addHolds(-1);
    storePlain(words, SyncWord.FLOW, Flow.THREAD);
    this.#unlock(loadPlain(words, SyncWord.STATE_ON_RELEASE));
  }

  #unlock(nextState: number): void {
    if (held[--heldCount] !== this) this.#removeFromHeld();
    exchange(this.words, SyncWord.STATE, nextState); // LOCK-1, LOCK-3
    // An async waiter whose event loop is busy may still lend its priority, although it no longer shows as a waiter.
    if (this.waiters.hasWaitersPlain() || hasLoan()) this.#onContendedRelease();
  }

  /** Removes the lock from `held` when it was not the last to be taken, or was taken through another object. */
  #removeFromHeld(): void {
    held[held.findIndex(({ key }) => key === this.key)] = held[heldCount];
  }

  /** Wakes the next waiter first, because this thread's priority may drop below other threads' when its loans end. */
  #onContendedRelease(): void {
    this.#wakeNext();
    moveLoans(this.key, false);
  }

  /** The woken waiter either takes the lock or publishes the new holder. */
  #wakeNext(): void {
    publishHolder(this.key, 0);
    this.waiters.wakeOne();
  }

  /**
   * Whether the caller's flow has saved its holds for a call that is still waiting, and they include a hold beyond that
   * of `runAsync` itself. The flow may release such a hold.
   */
  #hasSavedExtraHold(): boolean {
    return (scopeOf(this.key)?.savedCount ?? 0) > 1;
  }

  release(): void {
    const { words } = this;
    const slowPathBits =
      loadPlain(words, SyncWord.EXTRA_HOLDS) |
      loadPlain(words, SyncWord.FLOW) |
      loadPlain(words, SyncWord.STATE_ON_RELEASE);
    if (slowPathBits !== 0 || !this.#isOwner() || ownerIds.canBeHandlers) return this.#releaseSlow();
    this.#unlock(0);
  }

  #releaseSlow(): void {
    if (this.isReleasable()) return this.exit();
    this.checkReleasable();
    scopeOf(this.key)!.savedCount--;
  }

  checkReleasable(): void {
    if (!this.#hasSavedExtraHold()) this.checkHeld('release');
  }

  checkHeld(verb: string): void {
    if (this.isReleasable()) return;
    const reason = this.#isOwner()
      ? 'Another async flow of this thread holds it'
      : 'This thread does not hold it';
    throw new IllegalStateError(`Cannot ${verb} ${this.title}. ${reason}.`);
  }

  /** The caller must hold the lock. */
  markRecovered(): void {
    storePlain(this.words, SyncWord.STATE_ON_RELEASE, 0);
  }

  /** Runs `action` as a flow that holds the lock. */
  async runAsFlow<T>(
    action: () => T,
    options: AsyncOptions | undefined,
    what: string,
    evenIfOwnerDied = false,
  ): Promise<Awaited<T>> {
    const inside = this.isHeldByFlow();
    const scope = inside ? scopeOf(this.key)! : newScope(this.key);
    await this.enterAsync(scope.flow, options, what, evenIfOwnerDied);
    try {
      return await (inside ? action() : runInScope(scope, action));
    } finally {
      // A flow that ends while one of its calls waits does not reacquire its saved holds.
      if (scope.savedCount > 0) scope.savedCount--;
      else if (this.isHeldBy(scope)) this.exit();
    }
  }

  /** Releases all of `holds` for a wait, and saves their count. Does nothing if they are not in force. */
  releaseAndSave(holds: Holds): void {
    if (!this.isHeldBy(holds)) return;
    holds.wasConsistent = loadPlain(this.words, SyncWord.STATE_ON_RELEASE) === 0;
    holds.deaths = loadPlain(this.words, SyncWord.DEATHS);
    holds.savedCount = 1 + loadPlain(this.words, SyncWord.EXTRA_HOLDS);
    storePlain(this.words, SyncWord.EXTRA_HOLDS, 0);
    this.exit();
  }

  /**
   * Adds the saved holds to the one hold that the caller has just taken. Returns false if an owner has died since they
   * were saved, and the lock has not been recovered.
   */
  restore(holds: Holds): boolean {
    storePlain(this.words, SyncWord.FLOW, holds.flow);
    this.#addHolds(holds.savedCount);
    holds.savedCount = 0;
    return !holds.wasConsistent || loadPlain(this.words, SyncWord.STATE_ON_RELEASE) === 0;
  }

  /**
   * If `ownerId` holds the lock, releases it as if that owner had died. A hold of `runAsync` is kept, because
   * `runAsync` releases the hold itself.
   */
  abandonFor(ownerId: number): void {
    if (loadPlain(this.words, SyncWord.OWNER_HANDLER) !== ownerId || loadPlain(this.words, SyncWord.FLOW) > 0)
      return;
    this.#recordDeath(DEAD_OWNER);
    this.exit();
    announceDeath();
  }
}
