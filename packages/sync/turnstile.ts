/**
 * Taking turns at a Lock or a Semaphore.
 *
 * Nothing is handed to a waiter, since it may be suspended, dead or busy with its event loop. A thread that finds the thing
 * free takes it, which is far quicker than queueing. Order and fairness are kept by courtesy:
 *
 * FAIR-1  A waiter that has slept, and any async one, leaves the thing to one that is more urgent. A blocked one also leaves it
 *         to a blocked one that is as urgent and older.
 * FAIR-2  A waiter that has been passed over for a millisecond sets HEIR, and newcomers then queue too.
 * FAIR-3  Courtesy runs out. An async waiter's event loop may be busy for good, so it gets little. A blocked one is only slow,
 *         unless it has died with nobody to bury it; it loses its place until it next sleeps.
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
import { Patience } from './patience.ts';
import { addWish, dropWish, urgencyAt, wishesAbove } from './wishes.ts';

const STARVING_MS = 1;
const ASYNC_PATIENCE_MS = 20;
const BLOCKED_PATIENCE_MS = 1000;
/** In place of a slot, for any async waiter. */
const ANY = -1;

export interface Resource {
  readonly blocker: Blocker;
  /** May throw, which ends the wait. */
  isFree(): boolean;
  tryTake(): boolean;
  /** Told when an async waiter has been refused. Returning true says that it is more urgent than what it waits for. */
  onRefused?(turn: AsyncTurn): boolean;
  /** Told when one that was refused has taken the thing, or no longer wants it. */
  onSettled?(turn: AsyncTurn, taken: boolean): void;
}

export interface TurnOptions {
  readonly interruptible: boolean;
  /** As for `block`. Returning true says that the thread is more urgent than what it waits for. */
  beforeSleep?(): boolean;
}

/** One async call's place in line. */
export interface AsyncTurn {
  /** Takes the thing if it is free and nobody else should have it first. */
  tryTake(): boolean;
  /** Gives up the place, until the next `tryTake`. */
  withdraw(): void;
}

export class Turnstile {
  readonly waiters: WaitSet;
  readonly #words: Words;
  readonly #resource: Resource;

  constructor(words: Words, waiters: WaitSet, resource: Resource) {
    this.waiters = waiters;
    this.#words = words;
    this.#resource = resource;
  }

  /** Whether a newcomer may take the thing if it is free (FAIR-2). */
  isOpen(): boolean {
    return loadPlain(this.#words, SyncWord.HEIR) === 0;
  }

  /**
   * Whether to leave the thing to another for now (FAIR-1, FAIR-3). A sleeping one is woken, since this thread may have used up its
   * wake-up. An async waiter has no `arrival`.
   */
  #yields(arrival: number | null, patience: Patience): boolean {
    const slot = slotOf(selfId());
    for (let first; (first = this.waiters.firstExclusive(slot)) !== undefined;) {
      if (byWakeOrder(first, { urgency: urgencyAt(slot), arrival: arrival ?? first.arrival }) >= 0) break;
      if (patience.lastsFor(first.slot, BLOCKED_PATIENCE_MS)) return (unpark(first.slot), true);
      this.waiters.makeNonExclusive(first.slot);
    }
    if (!this.#isWished(arrival)) return false;
    if (patience.lastsFor(ANY, ASYNC_PATIENCE_MS)) return true;
    this.#forgetAbsent(true);
    return false;
  }

  /** Whether a more urgent async waiter is ahead, or an heir. */
  #isWished(arrival: number | null): boolean {
    const id = selfId();
    const urgency = urgencyAt(slotOf(id));
    if (wishesAbove(this.#words, urgency).length > 0) return true;
    // A blocked heir is in the line already, for one that has a place there.
    const named = load(this.#words, SyncWord.HEIR);
    const heir = arrival === null ? Math.abs(named) : -named;
    if (heir <= 0 || heir === id || !isAlive(heir) || urgencyAt(slotOf(heir)) < urgency) return false;
    if (named > 0) unpark(slotOf(named));
    return true;
  }

  /** Returns false if the time ran out. */
  block(timeoutMs: number, { interruptible, beforeSleep }: TurnOptions): boolean {
    const [words, resource, id] = [this.#words, this.#resource, selfId()];
    const [startMs, arrival] = [performance.now(), nextArrival()];
    let slept = false;
    const patience = new Patience();
    const attempt = (): true | Pending => {
      while (resource.isFree()) {
        if ((slept || !this.isOpen()) && this.#yields(arrival, patience)) return PENDING;
        if (resource.tryTake()) return (this.#forgetAbsent(false), true);
      }
      patience.renew();
      return PENDING;
    };
    const onSleep = (): void => {
      const urgent = beforeSleep?.() ?? false;
      if (urgent || (slept && performance.now() - startMs > STARVING_MS)) cas(words, SyncWord.HEIR, 0, id); // FAIR-2
      slept = true;
    };
    const wait: Wait<true> = { attempt, sets: [this.waiters], exclusive: true, blocker: resource.blocker };
    const options = { interruptible, arrival, beforeSleep: onSleep, wakeByMs: () => patience.endMs };
    try {
      if (attempt() === true || block(wait, startMs + timeoutMs - performance.now(), options) === true)
        return true;
      return resource.isFree() && resource.tryTake();
    } finally {
      cas(words, SyncWord.HEIR, id, 0);
      this.#passOn();
    }
  }

  #forgetAbsent(outOfPatience: boolean): void {
    const words = this.#words;
    const heir = load(words, SyncWord.HEIR);
    if (heir !== 0 && (outOfPatience || !isAlive(Math.abs(heir)))) cas(words, SyncWord.HEIR, heir, 0); // FAIR-3
    if (outOfPatience)
      for (const slot of wishesAbove(words, urgencyAt(slotOf(selfId())))) dropWish(words, slot);
  }

  /** Others may have been yielding to this thread. */
  #passOn(): void {
    try {
      if (!this.#resource.isFree()) return;
    } catch {
      // They must hear of that too.
    }
    this.waiters.wakeOne();
  }

  asyncTurn(): AsyncTurn {
    const [words, resource, id] = [this.#words, this.#resource, selfId()];
    const slot = slotOf(id);
    let refusedAtMs = Infinity;
    const patience = new Patience();
    let cancelAlarm: (() => void) | undefined;

    const mayTake = (): boolean => {
      if (!this.#yields(null, patience)) return true;
      cancelAlarm?.();
      cancelAlarm = after(patience.endMs - performance.now(), () => ringDoorbell(slot));
      return false;
    };
    const renewPatience = (): void => (cancelAlarm?.(), patience.renew());
    const settle = (taken: boolean): void => {
      renewPatience();
      if (refusedAtMs === Infinity) return;
      refusedAtMs = Infinity;
      dropWish(words, slot);
      cas(words, SyncWord.HEIR, -id, 0);
      resource.onSettled?.(turn, taken);
      this.#passOn();
    };
    const turn: AsyncTurn = {
      withdraw: () => settle(false),
      tryTake: () => {
        for (;;) {
          if (!resource.isFree()) renewPatience();
          else if (mayTake()) {
            if (resource.tryTake()) return (settle(true), true);
            continue;
          }
          refusedAtMs = Math.min(refusedAtMs, performance.now());
          addWish(words, slot);
          const urgent = resource.onRefused?.(turn) ?? false;
          if (urgent || performance.now() - refusedAtMs > STARVING_MS) cas(words, SyncWord.HEIR, 0, -id); // FAIR-2
          return false;
        }
      },
    };
    return turn;
  }

  /** `onTaken` runs in the same step as the taking. */
  async waitAsync(options: AsyncOptions | undefined, what: string, onTaken?: () => void): Promise<void> {
    const turn = this.asyncTurn();
    const attempt = (): true | Pending => (turn.tryTake() ? (onTaken?.(), true) : PENDING);
    try {
      const { blocker } = this.#resource;
      await waitFor({ attempt, sets: [this.waiters], exclusive: true, blocker }, options, what);
    } finally {
      turn.withdraw();
    }
  }
}
