/**
 * Waits for a resource, which is a Lock or a Semaphore's permit, and decides which waiter gets it.
 *
 * The resource is never handed to a waiter, because the waiter may be suspended, dead or busy with its event loop. A
 * thread that finds the resource free takes it (barging), which is far quicker than queueing. Order and fairness come
 * from waiters deferring to each other:
 *
 * FAIR-1  A blocked waiter that has parked, and any async waiter, defers to a more urgent waiter. Blocked waiters of
 *         equal priority acquire in FIFO order.
 * FAIR-2  A waiter that has been passed over for 1 ms starts starvation mode, by setting STARVING_WAITER. New callers
 *         then queue instead of barging. A waiter that is more urgent than a Lock's holder starts starvation mode at
 *         once.
 * FAIR-3  A thread defers to an async waiter for at most 20 ms, because that waiter's event loop may stay busy for
 *         ever. It defers to a blocked waiter for at most 1 s, because that waiter is only slow, unless it has died and
 *         no thread has reaped it. The blocked waiter then loses its position in the queue until it next parks.
 */
import { performance } from 'node:perf_hooks';
import { after, type AsyncOptions } from '../base/index.ts';
import {
  block,
  type Blocker,
  byWakeOrder,
  cas,
  isAlive,
  load,
  loadPlain,
  nextArrival,
  PENDING,
  type Pending,
  ringDoorbell,
  selfId,
  slotOf,
  unpark,
  type Wait,
  waitFor,
  type WaitSet,
  type Words,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';
import { DeferralTimer } from './deferral-timer.ts';
import { addAsyncWaiter, removeAsyncWaiter, urgencyAt, asyncWaitersAbove } from './async-waiter-bitmap.ts';

const STARVATION_MS = 1;
const MAX_ASYNC_DEFERRAL_MS = 20;
const MAX_BLOCKED_DEFERRAL_MS = 1000;
/** Takes the place of a thread slot as the target of a `DeferralTimer`, and means any async waiter. */
const ANY_ASYNC_WAITER = -1;

export interface Resource {
  readonly blocker: Blocker;
  /** May throw, which ends the wait. */
  isFree(): boolean;
  tryTake(): boolean;
  /** Called when an async waiter's attempt has failed. Returns true if the waiter is more urgent than the holder. */
  onRefused?(acquire: AsyncAcquire): boolean;
  /** Called when an async waiter whose attempt had failed takes the resource, or stops waiting for it. */
  onSettled?(acquire: AsyncAcquire, taken: boolean): void;
}

export interface BlockOptions {
  readonly interruptible: boolean;
  /** As for `block`. Returns true if the thread is more urgent than the holder. */
  beforeSleep?(): boolean;
}

/** One async call's position among the waiters. */
export interface AsyncAcquire {
  /** Takes the resource if it is free and no other waiter should have it first. */
  tryTake(): boolean;
  /** Gives up the position, until the next `tryTake`. */
  withdraw(): void;
}

export class FairAcquirer {
  readonly waiters: WaitSet;
  readonly #words: Words;
  readonly #resource: Resource;

  constructor(words: Words, waiters: WaitSet, resource: Resource) {
    this.waiters = waiters;
    this.#words = words;
    this.#resource = resource;
  }

  /** Whether a new caller may take a free resource without queueing (FAIR-2). */
  allowsBarging(): boolean {
    return loadPlain(this.#words, SyncWord.STARVING_WAITER) === 0;
  }

  /**
   * Whether to leave the resource to another waiter for now (FAIR-1, FAIR-3). If that waiter is parked, it is unparked,
   * because this thread may have used up its wake-up. `arrival` is null if the caller is an async waiter.
   */
  #shouldDefer(arrival: number | null, deferral: DeferralTimer): boolean {
    const slot = slotOf(selfId());
    for (let first; (first = this.waiters.firstExclusive(slot)) !== undefined;) {
      if (byWakeOrder(first, { urgency: urgencyAt(slot), arrival: arrival ?? first.arrival }) >= 0) break;
      if (deferral.hasTimeLeft(first.slot, MAX_BLOCKED_DEFERRAL_MS)) return (unpark(first.slot), true);
      this.waiters.makeNonExclusive(first.slot);
    }
    if (!this.#hasPreferredWaiter(arrival)) return false;
    if (deferral.hasTimeLeft(ANY_ASYNC_WAITER, MAX_ASYNC_DEFERRAL_MS)) return true;
    this.#clearStaleWaiters(true);
    return false;
  }

  /** Whether a more urgent async waiter, or the starving waiter, should go before this thread. */
  #hasPreferredWaiter(arrival: number | null): boolean {
    const id = selfId();
    const urgency = urgencyAt(slotOf(id));
    if (asyncWaitersAbove(this.#words, urgency).length > 0) return true;
    // A blocked caller heeds only an async starving waiter, because the wait set already orders the blocked waiters.
    const signedId = load(this.#words, SyncWord.STARVING_WAITER);
    const starving = arrival === null ? Math.abs(signedId) : -signedId;
    if (starving <= 0 || starving === id || !isAlive(starving) || urgencyAt(slotOf(starving)) < urgency)
      return false;
    if (signedId > 0) unpark(slotOf(signedId));
    return true;
  }

  /** Blocks until the resource has been taken. Returns false on a timeout. */
  block(timeoutMs: number, { interruptible, beforeSleep }: BlockOptions): boolean {
    const [words, resource, id] = [this.#words, this.#resource, selfId()];
    const [startMs, arrival] = [performance.now(), nextArrival()];
    let hasSlept = false;
    const deferral = new DeferralTimer();
    const attempt = (): true | Pending => {
      while (resource.isFree()) {
        if ((hasSlept || !this.allowsBarging()) && this.#shouldDefer(arrival, deferral)) return PENDING;
        if (resource.tryTake()) return (this.#clearStaleWaiters(false), true);
      }
      deferral.reset();
      return PENDING;
    };
    const onSleep = (): void => {
      const urgent = beforeSleep?.() ?? false;
      if (urgent || (hasSlept && performance.now() - startMs > STARVATION_MS))
        cas(words, SyncWord.STARVING_WAITER, 0, id); // FAIR-2
      hasSlept = true;
    };
    const wait: Wait<true> = { attempt, sets: [this.waiters], exclusive: true, blocker: resource.blocker };
    const options = { interruptible, arrival, beforeSleep: onSleep, wakeByMs: () => deferral.deadlineMs };
    try {
      if (attempt() === true || block(wait, startMs + timeoutMs - performance.now(), options) === true)
        return true;
      return resource.isFree() && resource.tryTake();
    } finally {
      cas(words, SyncWord.STARVING_WAITER, id, 0);
      this.#wakeNextIfFree();
    }
  }

  #clearStaleWaiters(deferralExpired: boolean): void {
    const words = this.#words;
    const starving = load(words, SyncWord.STARVING_WAITER);
    if (starving !== 0 && (deferralExpired || !isAlive(Math.abs(starving))))
      cas(words, SyncWord.STARVING_WAITER, starving, 0); // FAIR-3
    if (deferralExpired)
      for (const slot of asyncWaitersAbove(words, urgencyAt(slotOf(selfId()))))
        removeAsyncWaiter(words, slot);
  }

  /** Wakes the next waiter if the resource is free, because other waiters may have been deferring to this thread. */
  #wakeNextIfFree(): void {
    try {
      if (!this.#resource.isFree()) return;
    } catch {
      // The other waiters must be woken to get this error too.
    }
    this.waiters.wakeOne();
  }

  newAsyncAcquire(): AsyncAcquire {
    const [words, resource, id] = [this.#words, this.#resource, selfId()];
    const slot = slotOf(id);
    let refusedAtMs = Infinity;
    const deferral = new DeferralTimer();
    let cancelTimer: (() => void) | undefined;

    const mayTake = (): boolean => {
      if (!this.#shouldDefer(null, deferral)) return true;
      cancelTimer?.();
      cancelTimer = after(deferral.deadlineMs - performance.now(), () => ringDoorbell(slot));
      return false;
    };
    const resetDeferral = (): void => (cancelTimer?.(), deferral.reset());
    const settle = (taken: boolean): void => {
      resetDeferral();
      if (refusedAtMs === Infinity) return;
      refusedAtMs = Infinity;
      removeAsyncWaiter(words, slot);
      cas(words, SyncWord.STARVING_WAITER, -id, 0);
      resource.onSettled?.(acquire, taken);
      this.#wakeNextIfFree();
    };
    const acquire: AsyncAcquire = {
      withdraw: () => settle(false),
      tryTake: () => {
        for (;;) {
          if (!resource.isFree()) resetDeferral();
          else if (mayTake()) {
            if (resource.tryTake()) return (settle(true), true);
            continue;
          }
          refusedAtMs = Math.min(refusedAtMs, performance.now());
          addAsyncWaiter(words, slot);
          const urgent = resource.onRefused?.(acquire) ?? false;
          if (urgent || performance.now() - refusedAtMs > STARVATION_MS)
            cas(words, SyncWord.STARVING_WAITER, 0, -id); // FAIR-2
          return false;
        }
      },
    };
    return acquire;
  }

  /** `onTaken` runs synchronously with the acquisition. */
  async waitAsync(options: AsyncOptions | undefined, what: string, onTaken?: () => void): Promise<void> {
    const acquire = this.newAsyncAcquire();
    const attempt = (): true | Pending => (acquire.tryTake() ? (onTaken?.(), true) : PENDING);
    try {
      const { blocker } = this.#resource;
      await waitFor({ attempt, sets: [this.waiters], exclusive: true, blocker }, options, what);
    } finally {
      acquire.withdraw();
    }
  }
}
