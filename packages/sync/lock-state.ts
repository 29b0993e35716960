/**
 * A Lock's workings. The layout is `SyncWord`.
 *
 * LOCK-1  STATE is the owner's thread id. Taking and leaving are one step each, so a thread that dies either holds the lock, and
 *         its id says so for good, or does not.
 * LOCK-2  Only the owner changes STATE while it lives, so a thread that reads its own id there, even out of order, is the owner.
 * LOCK-3  A waiter that has announced itself looks at STATE by a step that also writes it, and a release is an exchange. So the
 *         waiter sees the release, or the release is ordered after the announcement and finds it with a plain read.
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
import { frameOf, type Holds, holdsFor, newFrame, runInFrame } from './flows.ts';
import { hasLoan, lend, lendAsync, moveLoans, stopLending, stopLendingAsync } from './inheritance.ts';
import { Flow, SyncWord } from './layout.ts';
import { type AsyncTurn, type Resource, Turnstile } from './turnstile.ts';

/** Thrown to get out of a wait, within this file. */
const REJOIN = Symbol('rejoin');

/** An owner that is never alive, since thread ids are smaller. */
const NOBODY = 1 << 30;

/** The locks that this thread holds, in the first `heldCount` places. */
const held: LockState[] = [];
let heldCount = 0;
onExplorerReset(() => (heldCount = 0));

/** A pooled handler's next run may be on another lane, so ending a run with a lock is dying with it. */
export function abandonLocks(actor: number): void {
  if (heldCount === 0 || !ownerIds.canBeHandlers) return;
  for (const lock of held.slice(0, heldCount)) lock.abandonFor(actor);
}

export class LockState {
  readonly words: Words;
  readonly key: number;
  readonly name: string;
  readonly waiters: WaitSet;
  readonly #turnstile: Turnstile;
  /** The same, for those who may take the lock from a dead owner. */
  readonly #salvage: Turnstile;

  constructor(words: Words, name: string | undefined) {
    this.words = words;
    this.waiters = new WaitSet(words, SyncWord.WAITERS);
    this.key = this.waiters.key;
    this.name = name ?? numberedName('lock', this.key);
    const lending: Omit<Resource, 'isFree' | 'tryTake'> = {
      blocker: newBlocker('lock', this.name, this.key),
      onRefused: (turn) => (this.#showHolder(), lendAsync(turn, this)),
      onSettled: (turn, taken) => {
        stopLendingAsync(turn);
        if (taken) this.#takeOver();
        else if (!this.waiters.hasWaiters()) publishHolder(this.key, 0); // The release will not.
      },
    };
    this.#turnstile = new Turnstile(words, this.waiters, {
      ...lending,
      isFree: () => this.#isFree(),
      tryTake: () => this.#takeFrom(0),
    });
    this.#salvage = new Turnstile(words, this.waiters, {
      ...lending,
      isFree: () => !this.#hasLiveOwner(),
      tryTake: () => this.trySalvage(),
    });
  }

  get title(): string {
    return `lock ${JSON.stringify(this.name)}`;
  }

  holder(): number {
    return load(this.words, SyncWord.STATE);
  }

  /** For dumps. It looks again, since the holder may have left, and said so, meanwhile. */
  #showHolder(): void {
    for (let shown = -1; shown !== (shown = loadPlain(this.words, SyncWord.STATE));)
      publishHolder(this.key, shown);
  }

  /** For a thread that has waited for it, and may have left others waiting. */
  #takeOver(): void {
    if (this.waiters.hasWaiters()) this.#showHolder(); // Otherwise its release would not take that back.
    moveLoans(this.key, true);
  }

  /** LOCK-3 */
  #look(): number {
    return this.waiters.hasWaiters() ? add(this.words, SyncWord.STATE, 0) : this.holder();
  }

  #hasLiveOwner(): boolean {
    const owner = this.#look();
    return owner !== 0 && isAlive(owner);
  }

  /** An owner that lets go and then ends has not died with it, so STATE is read again. */
  deadOwner(): number {
    const owner = load(this.words, SyncWord.STATE);
    return owner !== 0 && !isAlive(owner) && load(this.words, SyncWord.STATE) === owner ? owner : 0;
  }

  ownerDied(): OwnerDiedError {
    return new OwnerDiedError(
      `The thread or handler that held ${this.title} ended without releasing it. Call recover(fn) to put right what it guards.`,
    );
  }

  #isFree(): boolean {
    if (this.#look() === 0) return true;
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

  /** Takes it if it is free or its owner has died. */
  trySalvage(): boolean {
    const dead = this.deadOwner();
    if (!this.#takeFrom(dead)) return false;
    if (dead === 0) return true;
    const isNews = loadPlain(this.words, SyncWord.AFTER) !== dead;
    this.#noteDeath(dead);
    storePlain(this.words, SyncWord.FLOW, Flow.THREAD);
    if (isNews) announceDeath(); // A CondVar's waiter may have looked just now, and seen a live owner.
    return true;
  }

  #noteDeath(dead: number): void {
    add(this.words, SyncWord.DEATHS, 1);
    storePlain(this.words, SyncWord.AFTER, dead);
    storePlain(this.words, SyncWord.MORE_HOLDS, 0);
  }

  /** STATE is read first, since whoever takes the lock from the dead counts the death afterwards. */
  hasLostOwnerSince({ suspended, wasSound, deaths }: Holds): boolean {
    return (
      suspended > 0 && wasSound && (this.deadOwner() !== 0 || load(this.words, SyncWord.DEATHS) !== deaths)
    );
  }

  #isOwner(): boolean {
    return loadPlain(this.words, SyncWord.STATE) === self.id; // LOCK-2
  }

  isHeldBy({ flow }: Holds): boolean {
    return this.#isOwner() && loadPlain(this.words, SyncWord.FLOW) === flow;
  }

  /** Whether the calling code is inside the `runAsync` that holds it. */
  isHeldByFlow(): boolean {
    return this.#isOwner() && frameOf(this.key)?.flow === loadPlain(this.words, SyncWord.FLOW);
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

  /** Whether it is held here by a hold that any flow may be the one to have taken. */
  isHeldAnonymously(): boolean {
    return this.#isHeldAs(Flow.THREAD) || this.#isHeldAs(Flow.UNKNOWN);
  }

  /** Whether the calling code may release it. */
  isReleasable(): boolean {
    return this.isHeldAnonymously() || this.isHeldByFlow();
  }

  /** Those of the `runAsync` that the calling code is inside, whether it has them or has given them up. */
  flowHolds(): Holds | null {
    const frame = frameOf(this.key);
    return frame !== undefined && (frame.suspended > 0 || this.isHeldBy(frame)) ? frame : null;
  }

  /** Those that the calling code has now. */
  ownHolds(): Holds | null {
    if (this.isHeldAnonymously()) return holdsFor(loadPlain(this.words, SyncWord.FLOW));
    return this.isHeldByFlow() ? frameOf(this.key)! : null;
  }

  #addHolds(count: number): true {
    storePlain(this.words, SyncWord.MORE_HOLDS, loadPlain(this.words, SyncWord.MORE_HOLDS) + count);
    return true;
  }

  /** This thread holds it. */
  reenter(): true {
    return this.#addHolds(1);
  }

  /** Takes it if it is free and nobody has waited too long for it. */
  tryQuickly(): boolean {
    return loadPlain(this.words, SyncWord.HEIR) === 0 && this.#takeFrom(0);
  }

  /** For the attempts of an async call, which holds it only within each. */
  asyncTurn(): AsyncTurn {
    return this.#turnstile.asyncTurn();
  }

  /** Takes it even from a dead owner, and calls `onTaken` in the same step. */
  salvageAsync(onTaken: () => void): Promise<void> {
    return this.#salvage.waitAsync(undefined, 'Taking a lock back', onTaken);
  }

  /** Returns false if the time ran out. With `anyway`, it takes the lock even from a dead owner. */
  enter(timeoutMs: number, interruptible: boolean, anyway = false, mayFail = true): boolean {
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
        return this.#block(timeoutMs, interruptible, anyway ? this.#salvage : this.#turnstile, mayFail);
      } catch (error) {
        if (error !== REJOIN) throw error;
      }
    }
  }

  /** A wait with a timeout ends by itself, so it is no part of a deadlock. */
  #block(timeoutMs: number, interruptible: boolean, turnstile: Turnstile, mayFail: boolean): boolean {
    const inGraph = timeoutMs === Infinity && heldCount > 0;
    const beforeSleep = (): boolean => {
      if (inGraph && mustRejoin()) throw REJOIN;
      this.#showHolder();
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
      return (taken = turnstile.block(timeoutMs, { interruptible, beforeSleep }));
    } finally {
      if (inGraph) leaveGraph();
      stopLending();
      if (taken && this.waiters.hasWaiters()) this.#takeOver();
      // They may be lending to nobody, if this thread was woken in their place.
      else if (!taken) this.#wakeNext();
    }
  }

  /** Resolves with the lock held by `flow`, unless the caller's flow had it already. */
  async enterAsync(
    flow: number,
    options: AsyncOptions | undefined,
    what: string,
    anyway = false,
  ): Promise<void> {
    checkAsyncOptions(options, what);
    if (this.isHeldByFlow()) return void this.#addHolds(1);
    const claim = (): void => storePlain(this.words, SyncWord.FLOW, flow);
    await (anyway ? this.#salvage : this.#turnstile).waitAsync(options, what, claim);
  }

  /** Gives up one hold. The caller has one. */
  exit(): void {
    const { words } = this;
    if (loadPlain(words, SyncWord.MORE_HOLDS) !== 0) return void this.#addHolds(-1);
    storePlain(words, SyncWord.FLOW, Flow.THREAD);
    this.#leave(loadPlain(words, SyncWord.AFTER));
  }

  #leave(successor: number): void {
    if (held[--heldCount] !== this) this.#unlist();
    exchange(this.words, SyncWord.STATE, successor); // LOCK-1, LOCK-3
    // An async lender whose event loop is busy may no longer show as a waiter.
    if (this.waiters.hasWaitersPlain() || hasLoan()) this.#handOn();
  }

  /** For a lock that was not the last to be taken, or was taken through another object. */
  #unlist(): void {
    held[held.findIndex(({ key }) => key === this.key)] = held[heldCount];
  }

  /** The next is woken first, since this thread may drop below the others when its loans end. */
  #handOn(): void {
    this.#wakeNext();
    moveLoans(this.key, false);
  }

  /** Whoever is woken takes it, or says who has. */
  #wakeNext(): void {
    publishHolder(this.key, 0);
    this.waiters.wakeOne();
  }

  /** Whether its `runAsync` has more holds than its own, and has given them up for a call that is still waiting. */
  #isReleasableInAbsence(): boolean {
    return (frameOf(this.key)?.suspended ?? 0) > 1;
  }

  release(): void {
    const { words } = this;
    const special =
      loadPlain(words, SyncWord.MORE_HOLDS) |
      loadPlain(words, SyncWord.FLOW) |
      loadPlain(words, SyncWord.AFTER);
    if (special !== 0 || !this.#isOwner() || ownerIds.canBeHandlers) return this.#releaseSpecial();
    this.#leave(0);
  }

  #releaseSpecial(): void {
    if (this.isReleasable()) return this.exit();
    this.checkReleasable();
    frameOf(this.key)!.suspended--;
  }

  checkReleasable(): void {
    if (!this.#isReleasableInAbsence()) this.checkHeld('release');
  }

  checkHeld(verb: string): void {
    if (this.isReleasable()) return;
    const who = this.#isOwner()
      ? 'Another async flow of this thread holds it'
      : 'This thread does not hold it';
    throw new IllegalStateError(`Cannot ${verb} ${this.title}. ${who}.`);
  }

  /** The caller holds it. */
  markRecovered(): void {
    storePlain(this.words, SyncWord.AFTER, 0);
  }

  /** Runs `action` as a flow that holds the lock. */
  async runAsFlow<T>(
    action: () => T,
    options: AsyncOptions | undefined,
    what: string,
    anyway = false,
  ): Promise<Awaited<T>> {
    const inside = this.isHeldByFlow();
    const frame = inside ? frameOf(this.key)! : newFrame(this.key);
    await this.enterAsync(frame.flow, options, what, anyway);
    try {
      return await (inside ? action() : runInFrame(frame, action));
    } finally {
      // A flow that ends while one of its calls waits does not take its holds back.
      if (frame.suspended > 0) frame.suspended--;
      else if (this.isHeldBy(frame)) this.exit();
    }
  }

  /** Gives them all up, if they are held. */
  giveUp(holds: Holds): void {
    if (!this.isHeldBy(holds)) return;
    holds.wasSound = loadPlain(this.words, SyncWord.AFTER) === 0;
    holds.deaths = loadPlain(this.words, SyncWord.DEATHS);
    holds.suspended = 1 + loadPlain(this.words, SyncWord.MORE_HOLDS);
    storePlain(this.words, SyncWord.MORE_HOLDS, 0);
    this.exit();
  }

  /** Adds them to the one hold that the caller has just taken. Returns false if an owner has died since they were given up. */
  restore(holds: Holds): boolean {
    storePlain(this.words, SyncWord.FLOW, holds.flow);
    this.#addHolds(holds.suspended);
    holds.suspended = 0;
    return !holds.wasSound || loadPlain(this.words, SyncWord.AFTER) === 0;
  }

  /** A `runAsync` is left alone, since it will end by itself. */
  abandonFor(actor: number): void {
    if (loadPlain(this.words, SyncWord.OWNER_HANDLER) !== actor || loadPlain(this.words, SyncWord.FLOW) > 0)
      return;
    this.#noteDeath(NOBODY);
    this.exit();
    announceDeath();
  }
}
